"""The reader's language, for pages, reports and messages."""
