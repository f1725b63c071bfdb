"""The distributions: one adapter to SciPy, then a package of mathematics for each family."""

# `Frozen` imports this on first use, but a pickle may need the kinds that it registers before then.
from lnstats._distributions import approximation_errors as approximation_errors
