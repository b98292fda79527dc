"""Wavevectors, and tables of what is found at them."""
