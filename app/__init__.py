"""The service: store, API and settings. Private: use the command line or the HTTP API."""
