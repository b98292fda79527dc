"""What a sweep knows at each k, and the interface of the ways to get it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice
from ...operators.bloch import BlochOperator


@dataclass(frozen=True, eq=False)
class BandTable:
    """One array of records (points, bands), so that rows are easy to send, save and replace."""

    table: Array

    @classmethod
    def from_modes(
        cls,
        values: Array,
        couplings: Array,
        bounds: Array,
        split: float,
        lattice: Lattice,
        observed: dict[str, Array],
    ) -> "BandTable":
        """The table of eigenvalues, the matrices ∂A/∂q_j between their modes, and error bounds.

        Bands closer than the relative distance `split` touch. If they part again along an axis,
        they have no slope along it.
        """
        slopes = np.einsum("pjnn->pjn", couplings).real
        distances = np.abs(values[:, :, None] - values[:, None])
        resolved = 2 * split * values[:, None]
        touching = distances <= resolved

        # How strongly each two bands couple along each axis, and how fast they part.
        coupled = np.abs(couplings) * (1 - np.eye(values.shape[1]))
        parting = coupled + np.abs(slopes[..., None] - slopes[:, :, None])
        steepest = np.abs(couplings).max(axis=(1, 2, 3))
        typical = np.maximum(steepest, values.max(axis=1) / lattice.zone_radius)
        clearly_part = parting > np.sqrt(split) * typical[:, None, None, None]
        has_kink = (touching[:, None] & clearly_part).any(axis=-1)

        # An error of λ mixes two modes by its ratio to their distance, which adds twice that share
        # of their coupling to a slope.
        apart = np.where(touching, resolved, distances)
        mixing = 2 * coupled / np.where(apart > 0, apart, np.inf)[:, None]
        sensitivities = 2 * values[:, None] * mixing.max(axis=-1) + 2 * np.abs(slopes)

        columns = {
            "value": values,
            "bound": bounds,
            "sensitivity": sensitivities.transpose(0, 2, 1),
            "slope": np.where(has_kink, np.nan, slopes).transpose(0, 2, 1),
            **observed,
        }
        record = [(name, float, column.shape[2:]) for name, column in columns.items()]
        table = np.empty(values.shape, record)
        for name, column in columns.items():
            table[name] = column
        return cls(table)

    @classmethod
    def gather(cls, pieces: list[tuple[Array, "BandTable"]]) -> "BandTable":
        """One table from several, each of which comes with the rows that it is to have."""
        rows = np.concatenate([rows for rows, _ in pieces])
        table = np.concatenate([piece.table for _, piece in pieces])
        return cls(table[np.argsort(rows)])

    def lowest(self, count: int) -> "BandTable":
        """A view of the `count` lowest bands."""
        return BandTable(self.table[:, :count])

    def observed(self, name: str) -> Array | None:
        """The values (points, bands, ...) of an observable, if it was among those asked for."""
        return self.table[name].copy() if name in (self.table.dtype.names or ()) else None

    @property
    def values(self) -> Array:
        """The eigenvalues λ, (points, bands)."""
        return self.table["value"]

    @property
    def omega(self) -> Array:
        """The frequencies, (points, bands)."""
        return np.sqrt(self.values)

    @property
    def velocities(self) -> Array:
        """The gradients ∇ω = ∇λ/2ω, (points, bands, d). They have no value at ω = 0."""
        omega = self.omega
        return np.asarray(self.slopes / (2 * np.where(omega > 0, omega, np.nan))[..., None])

    @property
    def bounds(self) -> Array:
        """The relative error of ω from rounding and from a reduced basis, (points, bands)."""
        return self.table["bound"]

    @property
    def sensitivities(self) -> Array:
        """The error of ∇λ per relative error of ω, if that is steady in k, (points, bands, d)."""
        return self.table["sensitivity"]

    @property
    def slopes(self) -> Array:
        """The gradients ∇λ, (points, bands, d)."""
        return self.table["slope"]


class BandSolver(Protocol):
    """Gives the lowest bands of one operator at any wavevectors."""

    @property
    def operator(self) -> BlochOperator:
        """The operator."""

    def solve(self, k: Array) -> BandTable:
        """The bands at a few wavevectors (points, d) of the first zone. Collective."""

    def train_and_solve(self, k: Array) -> BandTable:
        """The bands all along a path or a grid, which the solver may learn from. Collective."""
