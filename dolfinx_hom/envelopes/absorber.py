"""An open boundary: a layer around the box in which the crystal slowly grows lossy.

That suits every model, also one whose waves run backward. The loss grows as the fourth power of the
depth, so a layer of R radians reflects about 4/R⁴.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..homogenization.model import EffectiveModel
from .band_edge import crossings, wavenumbers_at

# The loss of λ at the layer's far side, as a multiple of the frequency's distance from the model's.
_STRENGTH = 10
# A thinner layer, in radians, would let waves come back from its far side.
_THINNEST = 7
# Its echo is this share of the error that is allowed.
_ECHO_SHARE = 0.2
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
        radians = max((4 / (_ECHO_SHARE * allowed)) ** 0.25, _THINNEST)
        thickness = radians / wavenumbers_at(model, least, axes).min()
        return cls(box, float(thickness), _STRENGTH * (distance + depth))

    @property
    def outer_box(self) -> Array:
        """The corners of the box with its layer."""
        return self.box + self.thickness * np.array([[-1], [1]])

    def loss(self, x: Array) -> Array:
        """The imaginary part that it adds to ω² at points (n, axes)."""
        return np.asarray(self.strength * (self._depths(x) ** 4).sum(axis=1))

    def covers(self, x: Array) -> Array:
        """Whether each of some points lies outside the box."""
        return np.asarray(self._depths(x).max(axis=1) > 1e-10)

    def _depths(self, x: Array) -> Array:
        x = x[:, : self.box.shape[1]]
        return np.asarray(
            np.maximum(np.maximum(self.box[0] - x, x - self.box[1]), 0) / self.thickness
        )
