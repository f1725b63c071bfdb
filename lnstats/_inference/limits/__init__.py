"""Confidence, tolerance and prediction limits.

A limit is asked for by a normal score z, and lies above the truth with probability ndtr(z). So a lower limit has
a negative z, and an interval is two limits.
"""
