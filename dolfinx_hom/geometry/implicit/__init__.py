"""Shapes that are given by the sign of a function, and the meshes that are fitted to them."""
