"""Regression with any family: the covariates move its scale or its loc."""
