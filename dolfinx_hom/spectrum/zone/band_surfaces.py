"""Bands between the points of a grid, by cubic interpolation of λ from its values and slopes."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class BandSurfaces:
    """Bands on a periodic grid. λ is smooth at Γ, where ω has a cone.

    Attributes:
        basis: The reciprocal vectors along which the grid runs, (m, d).
        values: λ, (N, ..., N, bands).
        slopes: ∇λ, (N, ..., N, bands, d). NaN at a kink.
    """

    basis: Array
    values: Array
    slopes: Array

    @property
    def count(self) -> int:
        """The number of points along each axis."""
        return len(self.values)

    def rougher(self) -> "BandSurfaces":
        """A poorer interpolant, whose distance from this one bounds the error."""
        if self.count % 2 or self.count < 4:
            return BandSurfaces(self.basis, self.values, np.nan * self.slopes)
        every_other = (slice(None, None, 2),) * len(self.basis)
        return BandSurfaces(self.basis, self.values[every_other], self.slopes[every_other])

    def omega(self, fractions: Array, band: int) -> Array:
        """ω of one band (from 0) at points (..., m), in units of the basis."""
        cells, t = np.divmod(fractions * self.count, 1)
        values = self.values[..., band]
        axes = range(len(self.basis))
        slopes = self.slopes[..., band, :] @ self.basis.T / self.count
        bends = [_end_bends(values, slopes[..., axis], axis) for axis in axes]
        result = np.zeros(fractions.shape[:-1])
        for corner in product((0, 1), repeat=len(axes)):
            index = tuple(np.moveaxis((cells.astype(int) + corner) % self.count, -1, 0))
            weights = np.where(corner, t, 1 - t)
            # Each edge adds its cubic to the multilinear interpolant: Adini's element.
            cubics = sum(
                t[..., a] * ((1 - t[..., a]) * bends[a][0][index] + t[..., a] * bends[a][1][index])
                for a in axes
                if not corner[a]
            )
            result += weights.prod(axis=-1) * (values[index] + cubics)
        return np.sqrt(np.maximum(result, 0))


def _end_bends(values: Array, slopes: Array, axis: int) -> tuple[Array, Array]:
    """How far the slopes at the two ends of each edge of the grid depart from its chord."""
    chord = np.roll(values, -1, axis) - values
    start = slopes - chord
    end = chord - np.roll(slopes, -1, axis)
    # Without a slope at one end the edge is a parabola, and without both it is straight.
    at_start = np.where(np.isnan(start), end, start)
    at_end = np.where(np.isnan(end), start, end)
    return np.nan_to_num(at_start), np.nan_to_num(at_end)
