"""The forecast of deaths: how it is kept, summed, served and scored."""
