"""Correctors, and the effective models built from them."""
