"""A periodic chain of masses and springs."""

from collections.abc import Iterator
from typing import Any, override

from mpi4py import MPI

from petsc4py import PETSc

from .. import limits
from ..arrays import finite_array, positive_number
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..operators.bloch import BlochOperator
from ..operators.chain import ChainOperator
from ..solvers.blocks import combine
from .medium import Discretisation, Medium, Resolution, Variation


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
        self.enclosure = Lattice([[positive_number(length, "length")]])
        self.comm, self.band_count = comm, len(self.masses)
        self.case = {
            "chain": {
                "masses": self.masses.tolist(),
                "springs": self.springs.tolist(),
                "length": float(length),
            }
        }

    def __repr__(self) -> str:
        return f"<Chain: {len(self.masses)} masses in a period of {self.lattice.volume:g}>"

    @override
    def differentiate(
        self, operator: BlochOperator, variations: list[Variation]
    ) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        found = []
        for variation in variations:
            sides = variation.below, variation.above
            below, above = (ChainOperator(c.masses, c.springs, self.lattice) for c in sides)
            rate = 1 / variation.step
            found.append(
                (
                    combine([(rate, above.stiffness), (-rate, below.stiffness)]),
                    combine([(rate, above.mass), (-rate, below.mass)]),
                )
            )
        return found

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        yield Discretisation(ChainOperator(self.masses, self.springs, self.lattice), exact=True)
