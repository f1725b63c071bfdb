"""Approximations to a law. Each method takes the law and returns a `Recipe` for a distribution."""

from lnstats._approximations.matching import LOGNORMAL_METHODS

__all__ = ["LOGNORMAL_METHODS"]
