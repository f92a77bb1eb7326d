"""Expected deaths: population, ensemble members, shocks, weights and scores."""
