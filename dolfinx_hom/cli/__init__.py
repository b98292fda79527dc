"""The `dolfinx-hom` command."""
