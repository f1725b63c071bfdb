"""Products of any number of jointly normal factors."""
