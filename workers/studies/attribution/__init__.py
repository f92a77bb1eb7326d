"""The attribution study: deaths due to heat, cold and influenza."""
