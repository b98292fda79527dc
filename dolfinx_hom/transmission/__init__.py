"""Transmission and reflection of a finite slab of a crystal."""
