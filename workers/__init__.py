"""Feeds, jobs and the command line. Private: use the command line or the HTTP API."""
