"""Starter cases, installed as `dolfinx_hom.gallery` for `dolfinx-hom new`."""
