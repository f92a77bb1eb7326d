"""Heatwaves, their thresholds, and exposure-response curves."""
