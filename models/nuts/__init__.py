"""The reference engine: declared models compiled to PyMC, and sampled by nutpie."""
