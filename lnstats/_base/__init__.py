"""Array types, input checks, warnings, the pickle format and SciPy's private names."""
