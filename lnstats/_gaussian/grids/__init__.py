"""Sums of a few lognormals: one root on each of many lines, and a grid that averages over the lines."""
