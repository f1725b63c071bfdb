"""Laws that are made of independent ones: monotone maps, sums and products."""
