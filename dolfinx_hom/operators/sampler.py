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
        matrix: One row of shape function values per point that this rank found, and component.
        rows: The indices of those points.
        translations: For every point, the lattice vector from the meshed cell to it.
        found: For every point, whether it lies in material.
        shape: That of the field's value: () or (components,).
    """

    matrix: PETSc.Mat
    rows: Array
    translations: Array
    found: Array
    shape: tuple[int, ...] = ()

    def values(self, nodal: Array) -> Array:
        """A block's values (points, *shape, vectors) in the cell, NaN in voids. Collective."""
        comm = self.matrix.comm.tompi4py()
        each = (*self.shape, nodal.shape[1])
        values = np.full((len(self.found), *each), np.nan, dtype=complex)
        mine = apply(self.matrix, nodal).reshape(len(self.rows), *each)
        values[joined(comm, self.rows)] = joined(comm, mine)
        return values

    def bloch_values(self, nodal: Array, k: Array) -> Array:
        """The values of Bloch fields at the points themselves, with their phases. Collective."""
        return np.asarray((np.exp(1j * self.translations @ k) * self.values(nodal).T).T)

    def point_load(self) -> Array:
        """The nodal load of a unit source at every point, one column per component. Collective."""
        strengths = np.tile(np.eye(*self.shape or [1]), (len(self.rows), 1))
        transpose = self.matrix.transpose(PETSc.Mat())
        load = apply(transpose, strengths)
        transpose.destroy()
        return load

    def __enter__(self) -> "Sampler":
        return self

    def __exit__(self, *_: object) -> None:
        self.matrix.destroy()


def sample_space(
    space: dolfinx.fem.FunctionSpace, lattice: Lattice, points: Array, carried: Array | None = None
) -> Sampler:
    """A sampler of a Lagrange space at points (n, d) that every rank gives alike. Collective.

    If `carried` says which components each local cell has, the others are zero there.
    """
    located = locate_points(space.mesh, lattice, points)
    index_map = space.dofmap.index_map
    dofs = space.dofmap.list[located.cells]
    columns = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
    weights = np.zeros(dofs.shape)
    if len(dofs):
        weights = space.element.basix_element.tabulate(0, located.reference)[0, :, :, 0]
    size = space.dofmap.bs
    columns = (size * columns[:, None] + np.arange(size)[:, None]).reshape(-1, dofs.shape[1])
    weights = weights.repeat(size, axis=0)
    if carried is not None:
        weights *= carried[located.cells].reshape(-1, 1)
    matrix = sparse_rows(space.mesh.comm, size * index_map.size_local, columns, weights)
    translations = located.translations[:, lattice.periodic]
    return Sampler(matrix, located.rows, translations, located.found, tuple(space.value_shape))
