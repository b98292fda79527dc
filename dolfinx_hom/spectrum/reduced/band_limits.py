"""The error that each band of a reduced basis may have.

The wanted bands share one tight limit. A few *guard bands* above them are followed roughly, so that
none of them can dip among the wanted ones unseen.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# With more bands than this, each point samples an error many times over, and fewer points do.
MANY_BANDS = 30
# The fewest guard bands. Many wanted bands get one for every twelve.
_GUARD_BANDS = 2
_WANTED_PER_GUARD = 12
_GUARD_TOL = 3e-3
# A guard band's limit loosens by a factor e with each such share of λ above the wanted bands.
_CLEARANCE = 0.03


def with_guard_bands(wanted: int) -> int:
    """How many bands a basis must follow, to give the `wanted` lowest."""
    return wanted + max(_GUARD_BANDS, wanted // _WANTED_PER_GUARD)


@dataclass(frozen=True)
class BandLimits:
    """The relative errors of ω that are allowed.

    Attributes:
        wanted: How many of the lowest bands are wanted.
        count: How many are followed, with the guard bands.
        tight: The limit of the wanted bands.
    """

    wanted: int
    count: int
    tight: float

    @property
    def held_tightly(self) -> int:
        """How many bands have the tight limit. At a loose tolerance the guard bands do too."""
        return self.wanted if self.tight < _GUARD_TOL else self.count

    @property
    def are_many(self) -> bool:
        """Whether fewer points sample the errors well enough."""
        return self.count > MANY_BANDS

    def at(self, values: Array) -> Array:
        """The limits for eigenvalues (..., count).

        A guard band just above the wanted ones is held tightly, since at the next point it may be
        one of them.
        """
        loosest = np.full(self.count, _GUARD_TOL)
        loosest[: self.held_tightly] = self.tight
        top = values[..., : self.held_tightly].max()
        clearances = 1 - top / np.maximum(values, top + 1e-300)
        allowed = np.minimum(self.tight * np.exp(clearances / _CLEARANCE), clearances / 4)
        return np.clip(allowed, self.tight, loosest)
