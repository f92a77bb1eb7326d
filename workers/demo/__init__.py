"""The demo: a simulated Switzerland, from its files to its results."""
