"""One module per source: download, and parse into tidy rows."""
