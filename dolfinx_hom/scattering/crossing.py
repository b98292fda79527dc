"""The way in which waves cross a crystal: the planes that they pass, and their slant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, unit_vector, vector
from ..errors import InputError, show_point
from ..geometry.lattices.lattice import SAME_LENGTH, Lattice, integer_box

# A direction is a sum of the shortest reciprocal vectors, each taken at most this many times.
_MOST_STEPS = 4


@dataclass(frozen=True, eq=False)
class Crossing:
    """The wavevectors transverse + k·direction, for complex k.

    Attributes:
        normal: The shortest reciprocal vector along the direction.
        transverse: The real part of the wavevector that is held fixed, at right angles to it.
    """

    normal: Array
    transverse: Array

    @classmethod
    def through(cls, wavevector: Array, normal: Array) -> "Crossing":
        """The line along a reciprocal vector that passes through a real wavevector."""
        return cls(normal, wavevector - (wavevector @ normal) / (normal @ normal) * normal)

    @classmethod
    def checked(cls, lattice: Lattice, direction: Any, transverse: Any) -> "Crossing":
        """The crossing that a user asks for. Either argument may be None, for its default."""
        normal = lattice.reciprocal[0] if direction is None else _normal_along(lattice, direction)
        if transverse is None:
            return cls(normal, np.zeros(lattice.dimension))
        transverse = vector(transverse, lattice.dimension, "the transverse wavevector")
        crossing = cls.through(transverse, normal)
        if abs(transverse @ crossing.direction) > SAME_LENGTH * np.linalg.norm(transverse):
            raise InputError(
                f"the transverse wavevector must lie across the direction "
                f"{show_point(crossing.direction.round(6))}. Its part that does is "
                f"{show_point(crossing.transverse.round(12))}"
            )
        return crossing

    @property
    def period(self) -> float:
        """The spacing a of the lattice's planes."""
        return float(2 * np.pi / np.linalg.norm(self.normal))

    @property
    def direction(self) -> Array:
        """The unit normal of the planes."""
        return np.asarray(self.normal / np.linalg.norm(self.normal) + 0.0)

    def depth(self, points: Array) -> Array:
        """How many periods along the direction points (..., d) lie."""
        return np.asarray(points @ self.normal / (2 * np.pi))


def _normal_along(lattice: Lattice, direction: Any) -> Array:
    """The shortest reciprocal vector along a direction."""
    unit = unit_vector(direction, lattice.dimension, "the direction")
    vectors = integer_box(lattice.dimension, _MOST_STEPS)[1:] @ lattice.short_reciprocal
    lengths = np.linalg.norm(vectors, axis=1)
    misses = np.linalg.norm(vectors / lengths[:, None] - unit, axis=1)
    if misses.min() > SAME_LENGTH:
        nearest = vectors[(misses * lengths**2).argmin()]
        raise InputError(
            "the direction must be that of a short reciprocal vector, across planes of the "
            "lattice, or wavenumbers have no period. Try "
            f"{show_point((nearest / np.abs(nearest).max()).round(6))}"
        )
    return np.asarray(vectors[np.where(misses <= SAME_LENGTH, lengths, np.inf).argmin()])
