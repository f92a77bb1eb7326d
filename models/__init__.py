"""Pure statistics: arrays and a seed in, arrays out. Private to excesswatch."""
