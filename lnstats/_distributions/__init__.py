"""The distributions: one adapter to SciPy, then a package of mathematics for each family."""
