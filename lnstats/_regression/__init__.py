"""Lognormal regression: log(y - threshold) is normal, and its mean and the log of its deviation are linear."""
