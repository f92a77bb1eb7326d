"""The pandemic study."""
