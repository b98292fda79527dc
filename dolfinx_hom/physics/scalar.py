"""Scalar waves: antiplane shear, membranes, sound, and TM or TE light in two dimensions."""

from typing import Any, override

import numpy as np

from ..arrays import Array
from .physics import Physics


class ScalarWaves(Physics):
    """−ω²ρu − ∇·(G∇u) = f for a scalar u. G is a number or a Hermitian d × d matrix."""

    name = "scalar"
    modulus_name = "G"
    modulus_label = "G ="
    takes_number = True
    acts_as_springs = True
    shifts_by_phase = True

    @override
    def strain_map(self, dimension: int) -> Array:
        return np.eye(dimension)[:, None]

    @override
    def strain(self, gradient: Any) -> Any:
        return gradient

    @override
    def softest_modulus(self, G: Array, dimension: int) -> float:
        return float(np.linalg.eigvalsh(G)[0])

    @override
    def default_bands(self, dimension: int) -> int:
        return 4 if dimension == 3 else 8


SCALAR = ScalarWaves()
