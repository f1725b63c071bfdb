"""Arrays in, arrays out: special functions, roots, quadrature, tables, inversion and ascent. Knows no law."""
