"""One module per job: load from the store, call models/, save."""
