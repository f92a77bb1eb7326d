"""Split a weekly run's excess with the newest attribution study."""
