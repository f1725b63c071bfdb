"""Regression: its inputs and design, and the models that are fitted to them."""
