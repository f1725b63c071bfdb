"""Estimators for a variable that is normal once a threshold is subtracted and the logarithm taken.

Everything is measured from the smallest observation, in units of the range. The threshold lies a
distance exp(u) below that origin, and y = log1p(distance / exp(u)) is normal. Neither the data's units
nor their offset enter, and nothing cancels as the threshold recedes and the law becomes normal.
"""
