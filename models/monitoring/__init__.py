"""Late registrations, and the FSO's monitoring method."""
