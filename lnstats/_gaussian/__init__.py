"""Functions of a correlated normal vector, and their engines. They know no family."""
