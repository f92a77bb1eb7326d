"""Pages that change something. They need a write key, and act through the API."""
