"""Areas, their tree, neighbours and holidays."""
