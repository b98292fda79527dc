"""Shapes, and the meshes generated from them."""
