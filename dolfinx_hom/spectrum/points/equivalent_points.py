"""Wavevectors that must have the same bands, so that one of them is enough to solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, distinct_rows
from ...geometry.lattices.lattice import Lattice
from ...operators.bloch import BlochOperator
from .band_table import BandTable


class Families(NamedTuple):
    """Wavevectors, sorted into families of equivalent ones.

    Attributes:
        distinct: One point of the first zone for each family.
        family: For each wavevector, its index among those.
        rotations: For each wavevector, the rotation that takes it there.
    """

    distinct: Array
    family: Array
    rotations: Array


@dataclass(frozen=True, eq=False)
class BandSymmetry:
    """The lattice's translations, and a group of matrices R (n, d, d) with ω(Rk) = ω(k)."""

    lattice: Lattice
    rotations: Array

    @classmethod
    def of(cls, operator: BlochOperator) -> "BandSymmetry":
        """What holds whatever the cell's shape: k → −k, if the operator has time reversal."""
        identity = np.eye(operator.lattice.dimension)
        rotations = [identity, -identity] if operator.has_time_reversal else [identity]
        return cls(operator.lattice, np.array(rotations))

    def reduce(self, k: Array) -> Families:
        """Sort wavevectors (points, d) into families, and choose one point for each."""
        lattice = self.lattice
        folded = lattice.fold(k)
        # No symmetry maps this direction onto itself, so one image lies farthest along it.
        direction = np.pi ** -(3.0 * np.arange(lattice.dimension))
        rotations = self.rotations[(folded @ (direction @ self.rotations).T).argmax(axis=1)]
        images = np.einsum("pij,pj->pi", rotations, folded) + 0.0
        first, family = distinct_rows(np.round(images / lattice.zone_radius, 12) + 0.0)
        return Families(images[first], family, rotations)

    def solve(self, solve: Callable[[Array], BandTable], k: Array) -> BandTable:
        """The bands at any wavevectors (points, d), from `solve` at the distinct ones."""
        families = self.reduce(k)
        bands = BandTable(solve(families.distinct).table[families.family])

        # The slopes are turned back. The NaN of a kink must not spread through a rotation's zeros.
        rotations = families.rotations[:, None]
        parts = bands.slopes[..., None] * rotations
        bands.slopes[...] = np.where(np.abs(rotations) > 1e-9, parts, 0).sum(axis=2)
        bands.sensitivities[...] = bands.sensitivities @ np.abs(families.rotations)

        # With ω(−k) = ω(k), a smooth band has exactly no slope at an apex. A kink stays NaN.
        has_inversion = np.abs(self.rotations + np.eye(k.shape[1])).max(axis=(1, 2)).min() < 1e-9
        if has_inversion:
            apexes = self.lattice.is_apex(k)
            bands.slopes[apexes] = np.where(np.isnan(bands.slopes[apexes]), np.nan, 0.0)
            bands.sensitivities[apexes] = 0
        return bands
