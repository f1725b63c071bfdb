"""Data intake, likelihoods and estimators. Takes a distribution as an argument."""
