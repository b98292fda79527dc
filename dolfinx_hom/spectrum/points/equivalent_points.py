"""Wavevectors that must have the same bands, so that one of them is enough to solve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, distinct_rows
from ...geometry.lattices.lattice import Lattice
from ...operators.bloch import BlochOperator
from .band_table import BandTable


@dataclass(frozen=True, eq=False)
class BandSymmetry:
    """The lattice's translations, and a group of matrices R (n, d, d) with ω(Rk) = ω(k)."""

    lattice: Lattice
    rotations: Array

    @classmethod
    def of(cls, operator: BlochOperator) -> "BandSymmetry":
        """What holds whatever the cell's shape: time reversal, if the operator has it."""
        identity = np.eye(operator.lattice.dimension)
        return cls(
            operator.lattice, np.array([identity, -identity][: 1 + operator.has_time_reversal])
        )

    def reduce(self, k: Array) -> tuple[Array, Array, Array]:
        """Choose one point of the first zone for each family of equivalent ones.

        Returns:
            The chosen points, each k's index among them, and the rotation from k to its own.
        """
        lattice = self.lattice
        folded = lattice.fold(k)
        # No symmetry maps this direction onto itself, so one image lies farthest along it.
        direction = np.pi ** -(3.0 * np.arange(lattice.dimension))
        turns = (folded @ (direction @ self.rotations).T).argmax(axis=1)
        chosen = np.einsum("pij,pj->pi", self.rotations[turns], folded) + 0.0
        first, which = distinct_rows(np.round(chosen / lattice.zone_radius, 12) + 0.0)
        return chosen[first], which, self.rotations[turns]

    def solve(self, solve: Callable[[Array], BandTable], k: Array) -> BandTable:
        """The bands at any wavevectors (points, d), from `solve` at the distinct ones."""
        distinct, which, rotations = self.reduce(k)
        bands = BandTable(solve(distinct).table[which])
        # A kink along one axis must not spread to the others through a zero of the rotation.
        parts = bands.slopes[..., None] * rotations[:, None]
        bands.slopes[...] = np.where(np.abs(rotations[:, None]) > 1e-9, parts, 0).sum(axis=2)
        if np.abs(self.rotations + np.eye(k.shape[1])).max(axis=(1, 2)).min() < 1e-9:
            apexes = self.lattice.is_apex(k)
            bands.slopes[apexes] = 0 * bands.slopes[apexes] + 0.0
            bands.sensitivities[apexes] = 0
        return bands
