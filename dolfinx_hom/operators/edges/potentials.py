"""The Bloch scalars whose gradients edge elements hold exactly.

A potential is zero on an endless conductor, and has one unknown on each separate one.
"""

from functools import cached_property

from mpi4py import MPI

import dolfinx.fem
import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...parallel import first_of, joined
from ...solvers.blocks import apply, sparse_rows
from ..bloch_matrix import BlochMatrix
from ..constraints import bloch_phases
from ..continuum import Continuum
from ..rigid_modes import is_in_phase
from ..wall_matching import match_walls
from .conductors import Conductors
from .edge_basis import EdgeBasis


class Potentials:
    """How the nodes of a Lagrange space follow from the unknown potentials. Collective.

    Attributes:
        gradient: The matrix from its nodal values to the edge elements'.
        steps: For each node, the lattice steps from its unknown to it.
        is_open: Whether the crystal has a space, between its conductors, that no conductor holds
            to zero. The potential 1 there has next to no gradient near Γ, and needs care.
        open_unknowns: Which of this rank's unknowns lie in that space.
    """

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        basis: EdgeBasis,
        continuum: Continuum,
        conductors: Conductors,
    ) -> None:
        comm = space.mesh.comm
        self.gradient = basis.gradient_matrix(space)
        self._basis = basis
        self._comm = comm
        self._lattice = continuum.enclosure.inner
        self._has_kz = bool(basis.phases.imag.any())

        plain = match_walls(space, continuum.enclosure, continuum.clamped)
        self.steps = plain.steps.copy()
        self._unknown = plain.unknown.copy()
        # The conductors' unknowns follow all others, on the last rank.
        floating = np.flatnonzero(conductors.is_floating)
        first = comm.allreduce(int(plain.free.sum()))
        surfaces = conductors.surfaces
        is_on = np.isin(surfaces.labels, floating)
        self._unknown[is_on] = first + np.searchsorted(floating, surfaces.labels[is_on])
        self.steps[is_on] = -surfaces.places[is_on]
        spaces = conductors.spaces.labels[plain.free]
        if comm.rank == comm.size - 1:
            spaces = np.append(spaces, conductors.owners[floating])
        self._width = len(spaces)

        is_island = conductors.spaces.is_island
        open_spaces = np.flatnonzero(~conductors.is_grounded & ~is_island)
        self.is_open = len(open_spaces) > 0
        self.open_unknowns = np.isin(spaces, open_spaces)
        self._open_nodes = np.isin(conductors.spaces.labels, open_spaces)

        # Where a uniform potential has no gradient, one unknown is left out.
        is_loose = ~conductors.is_grounded & ~(is_island & self._has_kz)
        pinned = _first_unknowns(comm, spaces, is_loose)
        self._independent = self._unknown - np.searchsorted(pinned, self._unknown)
        self._independent[np.isin(self._unknown, pinned)] = -1
        is_mine = np.isin(pinned - first_of(comm, self._width), range(self._width))
        self._independent_width = self._width - int(is_mine.sum())

    @cached_property
    def distinct_steps(self) -> Array:
        """The few steps that occur on any rank."""
        return np.unique(joined(self._comm, np.unique(self.steps, axis=0)), axis=0)

    def copying(self, factors: Array) -> PETSc.Mat:
        """A new matrix that gives each node its unknown, times the node's own factor."""
        columns = np.where(factors != 0, self._unknown, -1)
        return sparse_rows(self._comm, self._width, columns[:, None], factors[:, None])

    def independent(self, k: Array) -> PETSc.Mat:
        """A new matrix from unknowns to Bloch potentials, whose gradients are far from dependent.

        With `uniform_gradient` they span all gradients.
        """
        columns = self._independent[:, None]
        return sparse_rows(self._comm, self._independent_width, columns, self.phases(k)[:, None])

    def between_independent(self, matrix: PETSc.Mat) -> BlochMatrix:
        """A nodal matrix between those unknowns, at any k."""
        translations = self.steps @ self._lattice.vectors
        return BlochMatrix(matrix, self._independent, translations, self._independent_width)

    def phases(self, k: Array) -> Array:
        """The Bloch factor of each node. Not collective."""
        return bloch_phases(self.steps @ self._lattice.vectors, k)

    def uniform_gradient(self, k: Array) -> Array:
        """The nodal gradient of the open space's potential with all unknowns 1, as a column.

        At Γ that is zero, and its limit along x takes its place. So a long wave's longitudinal
        field is a gradient at Γ too, and two bands start from ω = 0.
        """
        if is_in_phase(self._lattice.vectors, k) and not self._has_kz:
            return self.uniform_slopes()[:, :1]
        angles = self.steps @ self._lattice.vectors @ self._lattice.fold(k)
        # The constant part is left out, since its gradient would be all rounding.
        gradient = apply(self.gradient, (np.expm1(1j * angles) * self._open_nodes)[:, None])
        if self._has_kz:
            along_z = apply(self.gradient, 1.0 * self._open_nodes[:, None])
            gradient = gradient + along_z * self._basis.is_along_z[:, None]
        return np.asarray(gradient)

    def uniform_slopes(self) -> Array:
        """Periodic nodal fields without curl in the open space, whose means are the axes.

        They are the gradients of potentials that jump by x, y or z across the walls.
        """
        jumps = self.steps @ self._lattice.vectors * self._open_nodes[:, None]
        return np.asarray(apply(self.gradient, jumps).real)


def _first_unknowns(comm: MPI.Comm, spaces: Array, is_wanted: Array) -> Array:
    """The lowest global unknown of each wanted space, from the space of each of this rank's."""
    labels, rows = np.unique(spaces, return_index=True)
    numbers = joined(comm, first_of(comm, len(spaces)) + rows)
    labels, first = np.unique(joined(comm, labels), return_index=True)
    return np.sort(numbers[first][is_wanted[labels]])
