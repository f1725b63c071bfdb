"""Models, their search and profile, and the fitters that families choose. Takes a distribution as an argument."""
