"""What the distributions for NumPyro and PyMC share: formulas for either array library, and the exact kernel."""
