"""Weighted sums of any number of jointly lognormal terms."""
