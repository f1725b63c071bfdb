"""Fits by numerical search, for families whose likelihood has no special structure."""
