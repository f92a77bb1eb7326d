"""The Tuesday report and its files."""
