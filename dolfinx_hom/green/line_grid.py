"""Where the lines of a damped sum over the zone lie: evenly, or crowded about Γ.

Long waves make the integrand peak in a tiny part of the zone. The map κ = 2 atan(ε tan(s/2)) draws
an even grid in s toward κ = 0. It is analytic and periodic, so the trapezoid rule still converges
exponentially, and a field that lasts N cells needs about √N lines.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class LineGrid:
    """Lines along the zone's last axis.

    Attributes:
        counts: How many there are along each of the other axes.
        squeezes: The ε of each of those. It is 1 for an even grid.
        is_staggered: Whether they lie halfway between the usual ones, so that none meets Γ.
    """

    counts: Array
    squeezes: Array
    is_staggered: bool = False

    def steps(self) -> Array:
        """The integer coordinates of every line, (lines, axes)."""
        return np.indices(tuple(self.counts)).reshape(len(self.counts), int(self.counts.prod())).T

    def starts(self, steps: Array) -> Array:
        """Where lines lie, in reduced coordinates."""
        return np.asarray(np.arctan(self.squeezes * np.tan(self._angles(steps))) / np.pi)

    def weights(self, steps: Array) -> Array:
        """The spacing about lines, over that of an even grid."""
        angles = self._angles(steps)
        slopes = self.squeezes / (np.cos(angles) ** 2 + (self.squeezes * np.sin(angles)) ** 2)
        return np.asarray(slopes.prod(axis=1))

    def opposite(self, steps: Array) -> Array:
        """The lines at −k."""
        return np.asarray((-steps - self.is_staggered) % self.counts)

    def _angles(self, steps: Array) -> Array:
        return np.asarray(np.pi * (steps + self.is_staggered / 2) / self.counts)


def convergence_rate(poles: Array, squeeze: float) -> float:
    """The nepers that each further line takes off the error, if the integrand has these poles κ."""
    tangents = np.tan(poles / 2)
    on_circle = (squeeze + 1j * tangents) / (squeeze - 1j * tangents)
    slowest = np.abs(np.log(np.abs(on_circle))).min(initial=np.inf)
    # The map has a pole of its own, unless it is the identity.
    return float(slowest if squeeze == 1 else min(slowest, 2 * np.arctanh(squeeze)))
