"""Whether a new release looks damaged beside those that are already accepted."""
