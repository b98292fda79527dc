"""Bravais lattices, their Brillouin zones, and points modulo a lattice."""
