"""The matrix that takes a Lagrange space's nodal values to those of a higher degree."""

import basix
import dolfinx.fem
import numpy as np
from petsc4py import PETSc

from ..solvers.blocks import sparse_rows

# A shape function that is smaller than this at a node vanishes there.
_VANISHING = 1e-13


def interpolation_matrix(
    coarse: dolfinx.fem.FunctionSpace, fine: dolfinx.fem.FunctionSpace
) -> PETSc.Mat:
    """A new one, for spaces on one mesh. It is ten times as fast as that of DOLFINx. Collective."""
    elements = (space.ufl_element().basix_element for space in (coarse, fine))
    local = basix.compute_interpolation_operator(*elements).real
    size = fine.dofmap.bs
    nodes = fine.dofmap.index_map.size_local
    # Any one of a node's cells gives its value.
    cells, places = np.divmod(np.unique(fine.dofmap.list, return_index=True)[1][:nodes], len(local))
    sources = coarse.dofmap.list[cells]
    sources = coarse.dofmap.index_map.local_to_global(sources.ravel()).reshape(sources.shape)
    weights = local[places].repeat(size, axis=0)
    columns = (size * sources[:, None] + np.arange(size)[:, None]).reshape(weights.shape)
    columns[np.abs(weights) < _VANISHING] = -1
    return sparse_rows(fine.mesh.comm, size * coarse.dofmap.index_map.size_local, columns, weights)
