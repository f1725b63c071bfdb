"""Approximations to a law. Each method takes the law and returns a `Recipe` for a distribution."""
