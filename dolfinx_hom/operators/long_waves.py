"""How the branches that start from ω = 0 behave next to Γ.

Sound has ω ∝ k. The bending of a free plate or beam has ω ∝ k², so its λ ∝ k⁴ is what is left of
far larger terms, and needs care wherever k is small.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice


@dataclass(frozen=True, eq=False)
class LongWaves:
    """The acoustic branches of a medium.

    Attributes:
        lattice: The medium's lattice.
        bending: How many of them start as ω ∝ k².
    """

    lattice: Lattice
    bending: int = 0

    @property
    def drown_in_rounding(self) -> bool:
        """Whether the rounding of some λ grows faster than 1/k² toward Γ."""
        return self.bending > 0

    def are_drowned(self, k: Array, share: float) -> Array:
        """Whether such a branch is asked for within a `share` of the zone's radius from Γ.

        `k` are wavevectors (..., d) of the first zone. Γ itself is exact, and does not count.
        """
        lengths = np.linalg.norm(k, axis=-1) / self.lattice.zone_radius
        return np.asarray((lengths > 0) & (lengths < share) & self.drown_in_rounding)

    def coupling_powers(self, count: int) -> Array:
        """The least power of q that couples each two of `count` rigid motions, translations first.

        It is 2, and 1 more for each of the two that bends.
        """
        first = self.lattice.dimension
        motions = np.arange(count)
        bends = (motions >= first) & (motions < first + self.bending)
        return 2 + np.add.outer(bends, bends, dtype=int)
