"""A meshed cell and its coefficients: what a finite element operator is built from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.unmatched_walls import UnmatchedWalls
from ..physics.physics import Physics, lagrange_element
from ..solvers.blocks import sparse_rows


@dataclass(frozen=True, eq=False)
class Continuum:
    """A meshed cell. Its coefficients must not change, since matrices are assembled lazily.

    Attributes:
        mesh: One cell of the crystal.
        enclosure: Its lattice, or the `Enclosure` of a plate, a beam or a duct.
        physics: The kind of wave.
        G: The modulus, as a scalar or matrix UFL expression.
        rho: The density, as a UFL expression.
        clamped: The local facets on which u = 0.
        slowest_speed: The least speed of a bulk wave.
        contrast: The ratio of the largest modulus to the smallest.
        piecewise_constant: Whether the coefficients are constant on each cell.
        real: Whether the coefficients are real.
        regions: For the materials of a case, which one fills each local cell.
        copies: For a user's Constants and Functions, the copies that G and rho are made of.
        centre: The point on which pictures are centred, or None to show the mesh as it lies.
        unmatched: The walls that a mortar must tie, if there are any.
        pictured: If G and rho have values at quadrature points only, their means on each cell.
        is_fluid: If the physics has fluids, whether one fills each local cell.
    """

    mesh: dolfinx.mesh.Mesh
    enclosure: Lattice
    physics: Physics
    G: Any
    rho: Any
    clamped: Array
    slowest_speed: float
    contrast: float
    piecewise_constant: bool
    real: bool = True
    regions: Array | None = None
    copies: dict[Any, Any] = field(default_factory=dict)
    centre: Array | None = None
    unmatched: UnmatchedWalls | None = None
    pictured: tuple[Any, Any] | None = None
    is_fluid: Array | None = None

    @cached_property
    def phases(self) -> Any:
        """A UFL factor that makes a density into what the physics' mass form takes."""
        if self.is_fluid is None:
            return 1
        return by_region(self.mesh, self.is_fluid.astype(int), np.eye(2))

    @property
    def carried(self) -> Array | None:
        """Which components of the field each local cell has, unless they all have every one."""
        if self.is_fluid is None:
            return None
        dimension = self.enclosure.dimension
        return np.asarray(self.is_fluid[:, None] == (np.arange(dimension + 1) == dimension))


def lagrange_space(
    mesh: dolfinx.mesh.Mesh, degree: int, shape: tuple[int, ...]
) -> dolfinx.fem.FunctionSpace:
    """Continuous elements with values of this shape, on nodes that suit high degrees."""
    return function_space(mesh, lagrange_element(mesh.basix_cell(), degree, shape))


def broken_space(
    mesh: dolfinx.mesh.Mesh, degree: int, shape: tuple[int, ...]
) -> dolfinx.fem.FunctionSpace:
    """Discontinuous elements on the nodes of `lagrange_space`."""
    element = lagrange_element(mesh.basix_cell(), degree, shape, discontinuous=True)
    return dolfinx.fem.functionspace(mesh, element)


def function_space(mesh: dolfinx.mesh.Mesh, element: Any) -> dolfinx.fem.FunctionSpace:
    """The space of a UFL element, unless its matrices are too large for PETSc. Collective."""
    degree = element.degree
    cells = mesh.comm.allreduce(mesh.topology.index_map(mesh.topology.dim).size_local, MPI.MAX)
    # Beyond this, PETSc's indices would overflow without a word.
    if (entries := cells * element.dim**2) > (most := np.iinfo(PETSc.IntType).max):
        raise InputError(
            f"at degree {degree}, one rank's part of a matrix has up to {entries:.1e} entries, and "
            f"this PETSc's indices end at {most:.1e}. Use more ranks, a coarser mesh, or a PETSc "
            "with 64-bit indices"
        )
    return dolfinx.fem.functionspace(mesh, element)


def by_region(mesh: dolfinx.mesh.Mesh, regions: Array, values: Array) -> dolfinx.fem.Function:
    """The piecewise constant function with one of these values in each cell."""
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
    function = dolfinx.fem.Function(space)
    function.x.array.reshape(-1, *values.shape[1:])[space.dofmap.list[:, 0]] = values[regions]
    return function


def cell_gather(space: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
    """A new matrix from nodal values to rows (owned cell, node, component). Collective."""
    dofmap = space.dofmap
    topology = space.mesh.topology
    cells = topology.index_map(topology.dim).size_local
    nodes = dofmap.index_map.local_to_global(dofmap.list[:cells].ravel())
    columns = (dofmap.bs * nodes[:, None] + np.arange(dofmap.bs)).reshape(-1, 1)
    owned = dofmap.bs * dofmap.index_map.size_local
    return sparse_rows(space.mesh.comm, owned, columns, np.ones(columns.shape))
