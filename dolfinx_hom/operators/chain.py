"""A periodic chain of masses and springs, behind the same operator as a continuum."""

from collections.abc import Iterator
from functools import cached_property
from math import factorial
from typing import Any, override

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .. import limits
from ..arrays import Array, finite_array, positive_number
from ..errors import InputError
from ..geometry.lattice import Lattice
from ..solvers.blocks import sparse_rows
from .bloch import BlochOperator, Term
from .constraints import Constraints
from .medium import Demand, Medium, Rung
from .sampler import Sampler


class Chain(Medium):
    """N masses per period. Mass j sits at (j − 1)·length/N, and spring j joins it to the next.

    Args:
        masses: The N masses.
        springs: The N stiffnesses. The last spring reaches into the next cell.
        length: The period.
        comm: The ranks that share out wavenumbers.
    """

    def __init__(
        self, masses: Any, springs: Any, length: float = 1.0, *, comm: MPI.Comm = MPI.COMM_WORLD
    ) -> None:
        self.masses, self.springs = finite_array(masses, "masses"), finite_array(springs, "springs")
        for name, values in (("masses", self.masses), ("springs", self.springs)):
            if values.ndim != 1 or not values.size or values.min() <= 0:
                raise InputError(
                    f"{name} must be a list of positive numbers, got {values.tolist()}"
                )
        if len(self.masses) != len(self.springs):
            raise InputError(
                f"{len(self.masses)} masses need as many springs, got {len(self.springs)}"
            )
        limits.enforce("masses", len(self.masses), limits.MASSES)
        self.lattice = Lattice([[positive_number(length, "length")]])
        self.comm, self.band_count = comm, len(self.masses)

    @override
    def ladder(self, demand: Demand) -> Iterator[Rung]:
        yield Rung(_ChainOperator(self), exact=True)


class _ChainOperator(BlochOperator):
    """The nodes are the N masses and the next cell's first. Every rank holds them all."""

    # exp(iqa) to this order is exact to rounding across the whole zone.
    order = 30

    def __init__(self, chain: Chain) -> None:
        count, length = len(chain.masses), chain.lattice.volume
        self._masses, self._springs = chain.masses / length, chain.springs / length
        self._spacing, self._nodes = length / count, np.arange(count + 1)
        last = self._nodes == count
        points = self._nodes[:, None] * self._spacing
        constraints = Constraints(
            MPI.COMM_SELF, points, self._nodes % count, length * last[:, None], ~last
        )
        speed = self._spacing / np.sqrt(chain.masses.mean() * (1 / chain.springs).mean())
        super().__init__(chain.lattice, constraints, speed)
        self.label = f"{count} masses"
        self._terms: list[Term] = []

    def _tridiagonal(self, below: Array, diagonal: Array, above: Array) -> PETSc.Mat:
        columns = self._nodes[:, None] + [-1, 0, 1]
        columns[-1, -1] = -1
        values = np.column_stack([np.append(0, below), diagonal, np.append(above, 0)])
        return sparse_rows(self.comm, len(self._nodes), columns, values)

    @cached_property
    def stiffness(self) -> PETSc.Mat:
        springs = self._springs
        return self._tridiagonal(-springs, np.append(springs, 0) + np.append(0, springs), -springs)

    @cached_property
    def mass(self) -> PETSc.Mat:
        return self._tridiagonal(0 * self._masses, np.append(self._masses, 0), 0 * self._masses)

    @cached_property
    def unit_mass(self) -> PETSc.Mat:
        shares = np.full(len(self._masses), 1 / len(self._masses))
        return self._tridiagonal(0 * shares, np.append(shares, 0), 0 * shares)

    def terms(self, order: int) -> list[Term]:
        """A(q) has the entries K_ij exp(iq(x_j − x_i)), so its series has every order."""
        for n in range(len(self._terms) + 1, order + 1):
            above = -self._springs * self._spacing**n / float(factorial(n))
            matrix = self._tridiagonal((-1) ** n * above, 0.0 * self._nodes, above)
            self._terms.append(Term(matrix, ((n,),)))
        return self._terms[:order]

    def sampler(self, points: Array) -> Sampler:
        """Between two masses, a spring stretches uniformly."""
        left, part = np.divmod(points[:, 0] / self._spacing + 1e-12, 1)
        cells, left = np.divmod(left.astype(int), len(self._masses))
        weights = np.column_stack([1 - part, part])
        matrix = sparse_rows(self.comm, len(self._nodes), left[:, None] + [0, 1], weights)
        rows = np.arange(len(points))
        return Sampler(matrix, rows, cells[:, None] * self.lattice.vectors[0], rows >= 0)

    def field(self, nodal: Array, name: str) -> Array:
        return nodal[:-1].copy()
