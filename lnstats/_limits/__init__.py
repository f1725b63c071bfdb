"""Confidence, tolerance and prediction limits, for any `Fit`.

A limit is asked for by its side, 1 for upper or -1 for lower, and by the normal score z of its confidence. An
interval is two limits. Until it is complete, values are measured from the problem's origin.
"""
