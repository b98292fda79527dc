"""`python -m dolfinx_hom` is the `dolfinx-hom` command."""

from .cli.main import console

console()
