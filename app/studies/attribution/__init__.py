"""The attribution study: its options, stored results and routes."""
