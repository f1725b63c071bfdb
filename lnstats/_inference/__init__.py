"""Fit results, intervals, tests and plots."""
