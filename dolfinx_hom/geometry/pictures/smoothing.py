"""The smooth outline of a picture of two materials."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..meshing.implicit_shape import Implicit

# In pixels. A narrower blur leaves the staircase as ripples, and a wider one loses thin lines.
_BLUR = 1.2
# A small picture is sampled at least this finely along each side, by dimension.
_LEAST_SAMPLES = {1: 2000, 2: 256, 3: 48}


@dataclass(frozen=True, eq=False)
class Shade:
    """The periodic cubic spline through the middles of a picture's pixels."""

    coefficients: Array
    lattice: Lattice

    def __call__(self, x: Array) -> Array:
        """Its values at points (n, d)."""
        pixels = self.lattice.fractions(x) % 1 * self.coefficients.shape - 0.5
        values = ndimage.map_coordinates(
            self.coefficients, pixels.T, mode="grid-wrap", prefilter=False
        )
        return np.asarray(values)


def smooth_shape(shade: Array, lattice: Lattice) -> tuple[Implicit, Array]:
    """The shape where a picture's shade is negative, and the pixels whose details it has lost."""
    # With equal ranges on both sides, the blur leaves a sharp edge where it is.
    bound = min(-shade.min(), shade.max())
    blurred = np.clip(shade, -bound, bound).astype(float) / bound
    blurred = ndimage.gaussian_filter(blurred, _BLUR, mode="wrap")
    # A plain blur would shrink every disc. Adding back what a second one takes cancels that.
    blurred = 2 * blurred - ndimage.gaussian_filter(blurred, _BLUR, mode="wrap")
    spline = Shade(ndimage.spline_filter(blurred, mode="grid-wrap"), lattice)
    counts = tuple(max(count, _LEAST_SAMPLES[shade.ndim]) for count in shade.shape)

    is_lost = np.zeros(shade.shape, dtype=bool)
    for side in (-1, 1):
        is_near = ndimage.maximum_filter(side * blurred > 0, 5, mode="wrap")
        is_lost |= (side * shade > 0) & ~is_near
    return Implicit(spline, lattice, counts), is_lost
