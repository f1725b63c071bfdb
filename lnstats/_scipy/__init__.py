"""The one face to SciPy: a family, a frozen distribution, and a call."""
