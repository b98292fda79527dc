"""Eigenpairs and linear solves. Knows matrices, not meshes."""
