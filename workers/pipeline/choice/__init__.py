"""Choose the years, level, grain and strata that the data can carry."""
