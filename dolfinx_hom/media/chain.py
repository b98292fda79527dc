"""A periodic chain of masses and springs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, override

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .. import limits
from ..arrays import Array, finite_array, positive_number
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..geometry.materials import Law
from ..operators.bloch import BlochOperator
from ..operators.chain import ChainOperator
from ..operators.terms import Power
from ..physics.physics import Physics
from ..physics.scalar import SCALAR
from ..solvers.blocks import combine
from .discretisation import Discretisation
from .medium import Medium
from .parametric import Variation
from .resolution import Resolution


@dataclass(frozen=True, eq=False)
class _RolledLaw:
    """The law of a chain's springs and masses, counted from another mass."""

    law: Law
    first: int
    reason: str
    dispersive: bool

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        springs, masses = self.law(omega)
        return np.roll(springs, -self.first), np.roll(masses, -self.first)


class Chain(Medium):
    """N masses per period. Mass j sits at (j − 1)·length/N, and spring j joins it to the next.

    Args:
        masses: The N masses.
        springs: The N stiffnesses. The last spring reaches into the next cell.
        length: The period.
        loss: η, by which each spring is c(1 − iη).
        comm: The ranks that share out wavenumbers.
    """

    is_exact = True

    def __init__(
        self,
        masses: Any,
        springs: Any,
        length: float = 1.0,
        *,
        loss: float = 0.0,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self.masses = finite_array(masses, "masses")
        self.springs = finite_array(springs, "springs")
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
        self.enclosure = Lattice([[positive_number(length, "length")]])
        self.comm = comm
        self.band_count = len(self.masses)
        if finite_array(loss, "loss").ndim or loss < 0:
            raise InputError(f"loss must be a number from 0, got {loss!r}")
        self.loss = float(loss)
        self.law: Law | None = None  # If the masses and springs only stand in for it.
        self.case = {
            "chain": {
                "masses": self.masses.tolist(),
                "springs": self.springs.tolist(),
                "length": float(length),
            }
            | ({"loss": self.loss} if loss else {})
        }

    def __repr__(self) -> str:
        return f"<Chain: {len(self.masses)} masses in a period of {self.lattice.volume:g}>"

    @property
    @override
    def physics(self) -> Physics:
        return SCALAR

    @property
    @override
    def has_loss(self) -> bool:
        return bool(self.loss)

    @property
    @override
    def laws(self) -> list[Law]:
        return [self.law] if self.law else []

    @override
    def tuned(self, omegas: Array) -> "Chain":
        if self.law is None:
            return self
        springs, masses = self.law(omegas[np.abs(omegas).argmax()])
        # A mass may vanish at one frequency, but its stand-in must be positive.
        masses = np.abs(masses) + 1e-9 * np.abs(masses).max(initial=1e-30)
        tuned = Chain(masses, np.abs(springs), self.lattice.volume, loss=self.loss, comm=self.comm)
        tuned.law = self.law
        return tuned

    def from_mass(self, first: int) -> "Chain":
        """The same chain, with a cell that begins at another of its masses."""
        masses, springs = (np.roll(each, -first) for each in (self.masses, self.springs))
        chain = Chain(masses, springs, self.lattice.volume, loss=self.loss, comm=self.comm)
        if self.law is not None:
            chain.law = _RolledLaw(self.law, first, self.law.reason, self.law.dispersive)
        return chain

    @override
    def true_operators(self, operator: BlochOperator) -> Callable[[complex], BlochOperator]:
        def at(omega: complex) -> BlochOperator:
            springs, masses = self.law(omega) if self.law else (self.springs, self.masses)
            return ChainOperator(masses, springs * (1 - 1j * self.loss), self.lattice)

        dispersive = self.law is not None and self.law.dispersive
        fixed = None if dispersive else at(1.0) if self.law or self.loss else operator
        return lambda omega: fixed or at(omega)

    @override
    def differentiate(
        self, operator: BlochOperator, variations: list[Variation]
    ) -> list[tuple[PETSc.Mat, ...]]:
        return [self._rates(variation, 1.0, 1.0) for variation in variations]

    @override
    def moments(
        self, operator: BlochOperator, variation: Variation, centre: Array, powers: list[Power]
    ) -> Iterator[tuple[PETSc.Mat, PETSc.Mat]]:
        # A spring counts as lying midway between its masses.
        x = operator.points[:, 0] - centre
        length = self.lattice.volume
        places = x[:-1] / length, (x[:-1] + x[1:]) / (2 * length)
        for (power,) in powers:
            matrices = self._rates(variation, places[0] ** power, places[1] ** power)
            for matrix in matrices:
                matrix.scale(length**power)
            yield matrices

    def _rates(
        self, variation: Variation, of_masses: Array | float, of_springs: Array | float
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        """dK and dM, with the change of each mass and each spring times a weight."""
        below = variation.below
        above = variation.above
        masses = below.masses + of_masses * (above.masses - below.masses)
        springs = below.springs + of_springs * (above.springs - below.springs)
        before = ChainOperator(below.masses, below.springs, self.lattice)
        after = ChainOperator(masses, springs, self.lattice)
        rate = 1 / variation.step
        return (
            combine([(rate, after.stiffness), (-rate, before.stiffness)]),
            combine([(rate, after.mass), (-rate, before.mass)]),
        )

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        yield Discretisation(ChainOperator(self.masses, self.springs, self.lattice), exact=True)
