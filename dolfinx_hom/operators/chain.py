"""The Bloch operator of a chain of masses and springs."""

from functools import cached_property
from math import factorial
from typing import override

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..geometry.lattices.lattice import Lattice
from ..physics.scalar import SCALAR
from ..solvers.blocks import sparse_rows
from .bloch import BlochOperator, StiffnessProduct
from .constraints import Constraints
from .rigid_modes import RigidModes
from .sampler import Sampler
from .terms import Term
from .tessellation import Tessellation

# A position that differs from a mass's by this share of itself differs only by rounding.
_ON_MASS = 1e-12


class ChainOperator(BlochOperator):
    """A chain's operator. The nodes are the N masses and the next cell's first, on every rank."""

    # exp(iqa) to this order is exact to rounding across the whole zone.
    order = 30

    def __init__(self, masses: Array, springs: Array, lattice: Lattice) -> None:
        count = len(masses)
        length = lattice.volume
        self._masses = masses / length
        self._springs = springs / length
        self._spacing = length / count
        self._nodes = np.arange(count + 1)
        last = self._nodes == count
        points = self._nodes[:, None] * self._spacing
        constraints = Constraints(
            comm=MPI.COMM_SELF,
            lattice=lattice,
            positions=points,
            free=~last,
            unknown=self._nodes % count,
            steps=last[:, None].astype(int),
        )
        self.has_time_reversal = np.isrealobj(masses) and np.isrealobj(springs)
        masses = np.abs(masses)
        springs = np.abs(springs)
        speed = self._spacing / np.sqrt(masses.mean() * (1 / springs).mean())
        super().__init__(SCALAR, constraints, speed)
        self.contrast = float(springs.max() / springs.min())
        self.label = f"{count} masses"
        self._terms: list[Term] = []

    @property
    @override
    def rigid_modes(self) -> RigidModes:
        return RigidModes([self.lattice.vectors], [1])

    def _tridiagonal(self, below: Array, diagonal: Array, above: Array) -> PETSc.Mat:
        columns = self._nodes[:, None] + [-1, 0, 1]
        columns[-1, -1] = -1
        values = np.column_stack([np.append(0, below), diagonal, np.append(above, 0)])
        return sparse_rows(self.comm, len(self._nodes), columns, values)

    @cached_property
    @override
    def stiffness(self) -> PETSc.Mat:
        springs = self._springs
        return self._tridiagonal(-springs, np.append(springs, 0) + np.append(0, springs), -springs)

    @cached_property
    @override
    def mass(self) -> PETSc.Mat:
        return self._tridiagonal(0 * self._masses, np.append(self._masses, 0), 0 * self._masses)

    @cached_property
    @override
    def unit_mass(self) -> PETSc.Mat:
        shares = np.full(len(self._masses), 1 / len(self._masses))
        return self._tridiagonal(0 * shares, np.append(shares, 0), 0 * shares)

    @override
    def accurate_stiffness(self) -> StiffnessProduct:
        def multiply(block: Array, with_energies: bool = True) -> tuple[Array, Array]:
            stretches = np.diff(block, axis=0)
            tensions = self._springs[:, None] * stretches
            forces = -np.diff(tensions, axis=0, prepend=0, append=0)
            return forces, hermitian(adjoint(stretches) @ tensions)

        return multiply

    def terms(self, order: int) -> list[Term]:
        """A(q) has the entries K_ij exp(iq(x_j − x_i)), so its series has every order."""
        for n in range(len(self._terms) + 1, order + 1):
            above = -self._springs * self._spacing**n / float(factorial(n))
            matrix = self._tridiagonal((-1) ** n * above, 0.0 * self._nodes, above)
            self._terms.append(Term(matrix, ((n,),)))
        return self._terms[:order]

    def sampler(self, points: Array) -> Sampler:
        """Between two masses, a spring stretches uniformly."""
        places = points[:, 0] / self._spacing
        # A mass may move far less than its neighbour, so a point on it takes nothing from that.
        is_on_mass = np.abs(places - np.rint(places)) <= _ON_MASS * np.maximum(np.abs(places), 1)
        left, part = np.divmod(np.where(is_on_mass, np.rint(places), places), 1)
        cells, left = np.divmod(left.astype(int), len(self._masses))
        weights = np.column_stack([1 - part, part])
        matrix = sparse_rows(self.comm, len(self._nodes), left[:, None] + [0, 1], weights)
        rows = np.arange(len(points))
        return Sampler(matrix, rows, cells[:, None] * self.lattice.vectors[0], rows >= 0)

    @override
    def field(self, nodal: Array, name: str) -> Array:
        return nodal[:-1].copy()

    @override
    def tessellate(self, nodal: Array, k: Array | None = None) -> Tessellation:
        ends = np.column_stack([self._nodes[:-1], self._nodes[1:]])[:, None]
        length = self.lattice.volume
        return Tessellation(
            SCALAR,
            self.points[ends],
            nodal[ends],
            length * self._springs,
            length * self._masses,
            is_chain=True,
        )
