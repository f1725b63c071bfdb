"""The law of a smooth function of many normals: one direction exactly, the others by Sobol points."""
