"""How a discretisation's error grows with the frequency, from the few modes that measured it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# A mode may have the error of one whose λ is this many times its own.
_REACH = 1.3


@dataclass(frozen=True, eq=False)
class ErrorProfile:
    """Some modes' eigenvalues λ, and their relative errors of ω, in arrays of one shape."""

    values: Array
    errors: Array

    @classmethod
    def flat(cls, error: float) -> "ErrorProfile":
        """The same error at every frequency."""
        return cls(np.zeros(1), np.array([error]))

    @property
    def largest(self) -> float:
        """The error of the worst mode."""
        return float(self.errors.max())

    def scaled_to(self, largest: float, least: float = 0.0) -> "ErrorProfile":
        """One of the same shape, which rises from `least` to `largest`."""
        if not 0 < self.largest < np.inf:
            return self.flat(largest)
        rise = max(largest - least, 0)
        return ErrorProfile(self.values, least + rise * self.errors / self.largest)

    def at(self, values: Array) -> Array:
        """The errors of other modes: the largest that was seen up to a little above their λ."""
        order = np.argsort(self.values, axis=None)
        above = np.searchsorted(self.values.ravel()[order], _REACH * values)
        worst_so_far = np.maximum.accumulate(self.errors.ravel()[order])
        return np.asarray(worst_so_far[np.minimum(above, len(order) - 1)])
