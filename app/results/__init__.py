"""What a run found, and any sum of it."""
