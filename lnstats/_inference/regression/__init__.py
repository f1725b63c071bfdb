"""`lnstats.regress`: its input, its result, and that result's limits and pictures."""
