"""The three-parameter lognormal."""
