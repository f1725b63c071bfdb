"""Products of any number of jointly normal factors."""

from lnstats._distributions.many_factors.constructors import ManyFactors

__all__ = ["ManyFactors"]
