"""What a crystal's wall does to the envelope of a band edge, and to the field beside it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.lattices.layer import Layer
from ..operators.bloch import BlochOperator


@dataclass(frozen=True, eq=False)
class BoundaryLayer:
    """The waves that die out from a wall, for the envelope sin(angle) + cos(angle)·d/spacing.

    Attributes:
        operator: The mesh of one layer.
        layer: Where that is meshed.
        nodal: The field in each layer from the wall on, as a column, without that layer's phase.
        strength: Its size in the first layer, over that of φ.
    """

    operator: BlochOperator
    layer: Layer
    nodal: Array
    strength: float

    def sample(self, x: Array, start: float, inward: int, k: Array) -> Array:
        """The field (points, components) beside a wall at the reduced coordinate `start`."""
        layer = self.layer
        depths = inward * (layer.depth(x) + layer.start - start)
        values = np.zeros((len(x), self.operator.components), dtype=complex)
        near = np.flatnonzero(depths < self.nodal.shape[1])
        if not len(near):
            return values
        # A point on a face is sampled just inside, since the other face has its image.
        numbers = np.floor(np.maximum(depths[near], 0)).astype(int)
        inset = np.clip(depths[near] - numbers, 1e-8, 1 - 1e-8) - (depths[near] - numbers)
        planes = round(start - layer.start) + (numbers if inward > 0 else -1 - numbers)
        places = x[near] + np.outer(inward * inset - planes, layer.step)
        with self.operator.sampler(places) as sampler:
            found = sampler.bloch_values(self.nodal, k).reshape(len(near), values.shape[1], -1)
        phases = np.exp(1j * planes * (layer.step[: len(k)] @ k))
        values[near] = np.nan_to_num(found[np.arange(len(near)), :, numbers]) * phases[:, None]
        return values


@dataclass(frozen=True, eq=False)
class WallCondition:
    """What a wall does to the envelope.

    Attributes:
        angle: Its tangent is ℓ over the spacing of the planes: 0 for U = 0, and ±π/2 for no slope.
        error: The estimated error of the angle.
        boundary_layer: The waves that die out from it. A chain has none.
        by_eigenvalue: The angle's derivative by λ.
        by_wavevector: The matrix Θ with which it grows by q·Θq, for a wavevector q along the wall.
        has_own_waves: Whether the wall guides short waves at the edge's frequency.
    """

    angle: float
    error: float
    boundary_layer: BoundaryLayer | None = None
    by_eigenvalue: float = 0.0
    by_wavevector: Array | None = None
    has_own_waves: bool = False


def angle_of(value: complex, slope: complex) -> float:
    """The angle in [−π/2, π/2] whose tangent is the real ratio of two numbers."""
    twice = np.arctan2(2 * np.real(value * np.conj(slope)), abs(slope) ** 2 - abs(value) ** 2)
    return float(twice / 2)
