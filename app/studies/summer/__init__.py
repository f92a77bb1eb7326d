"""The summer study."""
