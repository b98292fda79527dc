"""An open boundary: a layer around the box in which the crystal slowly grows lossy.

That suits every model, also one whose waves run backward. The loss grows as the cube of the
depth. Up to 45° from its normal, a layer of R radians then reflects exp(−0.38 R), or at least 2/R³.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..homogenization.model import EffectiveModel
from .band_edge import crossings, wavenumbers_at

# The loss of λ at the layer's far side, as a multiple of the frequency's distance from the model's.
_STRENGTH = 2
# Its echo is this share of the error that is allowed, and no more than that in any case.
_ECHO_SHARE = 0.5
_MOST_ECHO = 0.03
# Where a profile brings the band to the frequency, waves count as no longer than so many times.
_LONGEST = 8


@dataclass(frozen=True, eq=False)
class Absorber:
    """The layer around a box.

    Attributes:
        box: The box's two corners.
        thickness: The layer's.
        strength: The imaginary part that it adds to ω² at its far side.
    """

    box: Array
    thickness: float
    strength: float

    @classmethod
    def around(
        cls, box: Array, model: EffectiveModel, eigenvalue: float, depth: float, allowed: float
    ) -> "Absorber":
        """The layer for ω² = `eigenvalue`. A profile may shift the bands there by `depth`."""
        axes = box.shape[1]
        distance = float(np.abs(eigenvalue - model.eigenvalues).min())
        if np.ptp(crossings(model, eigenvalue, axes)) or distance <= 1e-12 * eigenvalue:
            raise InputError(
                "open walls need a frequency beside a band edge or a cone, where waves leave in "
                f"all directions or in none. For this {model.feature}, give a damping instead"
            )
        least = max(distance - depth, (distance + depth) / _LONGEST**2)
        echo = min(_ECHO_SHARE * allowed, _MOST_ECHO)
        radians = max(-np.log(echo) / 0.38, (2 / echo) ** (1 / 3))
        thickness = radians / wavenumbers_at(model, least, axes).min()
        return cls(box, float(thickness), _STRENGTH * (distance + depth))

    @property
    def outer_box(self) -> Array:
        """The corners of the box with its layer."""
        return self.box + self.thickness * np.array([[-1], [1]])

    def loss(self, x: Array) -> Array:
        """The imaginary part that it adds to ω² at points (n, axes)."""
        return np.asarray(self.strength * (self._depths(x) ** 3).sum(axis=1))

    def covers(self, x: Array) -> Array:
        """Whether each of some points lies outside the box."""
        return np.asarray(self._depths(x).max(axis=1) > 1e-10)

    def _depths(self, x: Array) -> Array:
        x = x[:, : self.box.shape[1]]
        return np.asarray(
            np.maximum(np.maximum(self.box[0] - x, x - self.box[1]), 0) / self.thickness
        )
