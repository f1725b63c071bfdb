"""Arithmetic on independent variables, by tables of the density of their log magnitudes."""
