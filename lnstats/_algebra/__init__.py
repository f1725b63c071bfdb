"""Laws that are made of independent ones: maps, sums, products, extremes and mixtures."""
