"""Values of nodal fields at given points anywhere in the crystal."""

from dataclasses import dataclass

import dolfinx.fem
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.point_location import locate_points
from ..parallel import joined
from ..solvers.blocks import apply, sparse_rows


@dataclass(frozen=True, eq=False)
class Sampler:
    """Interpolation at points, each moved into the meshed cell by a lattice vector.

    Attributes:
        matrix: One row of shape function values per point that this rank found.
        rows: The indices of those points.
        translations: For every point, the lattice vector from the meshed cell to it.
        found: For every point, whether it lies in material.
    """

    matrix: PETSc.Mat
    rows: Array
    translations: Array
    found: Array

    def values(self, nodal: Array) -> Array:
        """A block's values (points, vectors) in the meshed cell, NaN in voids. Collective."""
        comm = self.matrix.comm.tompi4py()
        values = np.full((len(self.found), nodal.shape[1]), np.nan, dtype=complex)
        values[joined(comm, self.rows)] = joined(comm, apply(self.matrix, nodal))
        return values

    def point_load(self) -> Array:
        """The nodal load of a unit source at each point, summed, as one column. Collective."""
        load, strengths = self.matrix.createVecs()
        strengths.set(1)
        self.matrix.multTranspose(strengths, load)
        column = load.array_r[:, None].copy()
        load.destroy()
        strengths.destroy()
        return column

    def __enter__(self) -> "Sampler":
        return self

    def __exit__(self, *_: object) -> None:
        self.matrix.destroy()


def sample_space(space: dolfinx.fem.FunctionSpace, lattice: Lattice, points: Array) -> Sampler:
    """A sampler of a Lagrange space at points (n, d) that every rank gives alike. Collective."""
    located, index_map = locate_points(space.mesh, lattice, points), space.dofmap.index_map
    dofs = space.dofmap.list[located.cells]
    columns = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
    weights = np.zeros(dofs.shape)
    if len(dofs):
        weights = space.element.basix_element.tabulate(0, located.reference)[0, :, :, 0]
    matrix = sparse_rows(space.mesh.comm, index_map.size_local, columns, weights)
    return Sampler(matrix, located.rows, located.translations, located.found)
