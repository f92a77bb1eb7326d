"""The forecast of deaths in the weeks after the newest count."""

HORIZONS = 4
"""How many weeks are forecast."""
