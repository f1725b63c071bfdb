"""The product of two correlated normals, and sums of such products."""
