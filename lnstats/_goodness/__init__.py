"""Tests of fit: their statistics, the bootstrap that calibrates them, and ways to combine p-values."""
