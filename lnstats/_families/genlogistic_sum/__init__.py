"""Sums of generalized logistic variables."""
