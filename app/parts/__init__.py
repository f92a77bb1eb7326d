"""The parts of a weekly run's excess: how they are stored, summed and served."""
