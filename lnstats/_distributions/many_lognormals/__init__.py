"""Weighted sums of any number of jointly lognormal terms."""

from lnstats._distributions.many_lognormals.constructors import ManyLognormals

__all__ = ["ManyLognormals"]
