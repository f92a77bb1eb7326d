"""Deaths attributable to heat, cold and influenza, all year round."""
