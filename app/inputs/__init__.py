"""Imported data: its tidy form, and the dense arrays that it resolves to."""
