"""Arithmetic on frozen distributions: the operators, `variable` and `compound`."""
