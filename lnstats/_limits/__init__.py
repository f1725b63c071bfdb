"""Confidence, tolerance and prediction limits, for anything that has a `Likelihood`.

A limit is asked for by its side, 1 for upper or -1 for lower, and by the normal score z of its confidence. An
interval is two limits.
"""
