"""Arrays in, arrays out: quadrature, transform inversion, tables and roots."""
