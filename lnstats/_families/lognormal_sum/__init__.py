"""The sum of two correlated lognormals, and its logarithm."""
