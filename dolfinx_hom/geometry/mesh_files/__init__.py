"""Mesh files in, and gmsh files out."""
