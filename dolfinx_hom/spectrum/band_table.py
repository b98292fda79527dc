"""What a sweep knows at each k, and the interface of the two ways to get it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..operators.bloch import BlochOperator


@dataclass(frozen=True, eq=False)
class BandTable:
    """One table (points, bands, 2 + d), so that rows are easy to send, save and replace."""

    table: Array

    @classmethod
    def from_modes(
        cls, values: Array, couplings: Array, bounds: Array, split: float, lattice: Lattice
    ) -> "BandTable":
        """BandTable from eigenvalues, the matrices ∂A/∂q_j between their modes, and error bounds.

        Bands closer than the relative distance `split` touch. If they part again along an axis,
        they have no slope along it.
        """
        slopes = np.einsum("pjnn->pjn", couplings).real
        touching = np.abs(values[:, :, None] - values[:, None]) <= 2 * split * values[:, None]
        parting = np.abs(couplings) * (1 - np.eye(values.shape[1]))
        parting += np.abs(slopes[..., None] - slopes[:, :, None])
        size = np.abs(couplings).max(axis=(1, 2, 3), keepdims=True)
        size = np.maximum(size, values.max(axis=1)[:, None, None, None] / lattice.zone_radius)
        kinked = (touching[:, None] & (parting > np.sqrt(split) * size)).any(axis=-1)
        slopes = np.where(kinked, np.nan, slopes).transpose(0, 2, 1)
        return cls(np.concatenate([values[..., None], bounds[..., None], slopes], axis=-1))

    @property
    def values(self) -> Array:
        """The eigenvalues λ, (points, bands)."""
        return self.table[..., 0]

    @property
    def bounds(self) -> Array:
        """The relative error of ω that a reduced basis may have added, (points, bands)."""
        return self.table[..., 1]

    @property
    def slopes(self) -> Array:
        """The gradients ∇λ, (points, bands, d)."""
        return self.table[..., 2:]


class BandSolver(Protocol):
    """Gives the lowest bands of one operator at any wavevectors."""

    @property
    def operator(self) -> BlochOperator:
        """The operator."""

    def solve(self, k: Array) -> BandTable:
        """The rows at wavevectors (points, d) of the first zone. Collective."""

    def close(self) -> None:
        """Free the solver's factorization."""
