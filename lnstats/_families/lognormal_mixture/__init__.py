"""A finite mixture of lognormals."""
