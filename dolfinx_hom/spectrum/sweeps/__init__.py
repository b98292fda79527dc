"""Bands at a set of wavevectors, on a mesh and by a route that are chosen for them."""
