"""The heat study."""
