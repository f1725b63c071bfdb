"""Observations, row by row, and the sorted, merged and condensed forms that a fitter may take."""
