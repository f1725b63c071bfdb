"""A module for each family, or a small package where it is long. None imports another."""
