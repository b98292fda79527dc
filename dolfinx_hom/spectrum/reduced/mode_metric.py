"""A distance between wavevectors that says how much their modes differ.

Training and checks should sample unlike modes. Points that are evenly spread in k would not do:
most of what the modes do can happen in a small region round Γ.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...operators.long_waves import LongWaves
from ..points.kpoints import farthest_points

# Long waves lie within this share of the zone's radius, and of the top band's frequency.
_LONG_WAVE = 0.15
# In radii of the zone: the acoustic branch's rise through all bands, and a long wave's direction.
_ACOUSTIC_WEIGHT = 2.0
_DIRECTION_WEIGHT = 0.7
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ModeMetric:
    """Maps wavevectors to coordinates in which near points have like modes. Not collective.

    Attributes:
        long_waves: The medium's acoustic branches.
        to_acoustic: The matrix (d, d) that maps k to a vector as long as the acoustic branch's
            frequency, over that of the top band. It need only be rough.
    """

    long_waves: LongWaves
    to_acoustic: Array

    @classmethod
    def of(cls, long_waves: LongWaves, sound: Array, top: float) -> "ModeMetric":
        """The metric of bands up to λ = `top`, whose long waves have λ ≈ k·sound·k."""
        squared_speeds, axes = np.linalg.eigh(sound)
        squared_speeds = np.maximum(squared_speeds, 1e-6 * squared_speeds[-1])
        return cls(long_waves, axes * np.sqrt(squared_speeds / top))

    def most_unlike(self, k: Array, count: int, seen: Array | None = None) -> Array:
        """Up to `count` of the points k whose modes differ most, also from those already `seen`."""
        seen = k[:0] if seen is None else seen
        points = np.vstack([seen, k])
        chosen = farthest_points(self._coordinates(points), len(seen) + count, len(seen))
        return np.asarray(points[chosen[len(seen) :]])

    def _coordinates(self, k: Array) -> Array:
        plain = k / self.long_waves.lattice.zone_radius
        lengths = np.linalg.norm(plain, axis=1, keepdims=True) + _TINY

        # In a stiff matrix the acoustic branch crosses all the bands very near Γ, which needs as
        # many points as the rest of the zone.
        acoustic = k @ self.to_acoustic
        heights = np.linalg.norm(acoustic, axis=1, keepdims=True)
        crossings = _ACOUSTIC_WEIGHT * acoustic / np.hypot(1, heights)

        # Long waves differ by their direction, however near they are.
        nearness = np.exp(-np.maximum(heights, lengths) / _LONG_WAVE)
        directions = _DIRECTION_WEIGHT * nearness * acoustic / np.maximum(heights, _TINY)

        # Where rounding grows toward Γ, each halving of k needs a better basis.
        if self.long_waves.drown_in_rounding:
            halvings = np.log(np.maximum(_LONG_WAVE / lengths, 1))
            plain = plain * (1 + halvings / lengths)
        return np.hstack([plain, crossings, directions])
