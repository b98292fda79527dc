"""Bands on paths and grids, and what follows from them."""
