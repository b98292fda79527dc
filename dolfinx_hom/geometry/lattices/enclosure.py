"""Plates, beams and ducts, which are periodic in fewer directions than they have."""

from functools import cached_property
from typing import override

import numpy as np

from ...arrays import Array
from .lattice import Lattice

# The empty space on each side of the body, as a share of the cell's size.
_MARGIN = 0.2


class Enclosure(Lattice):
    """A body's lattice, with a further vector along each axis across it.

    These are too long for the body to meet its copies. So meshes, walls and corners are handled
    as those of a crystal with a void, while wavevectors belong to the `inner` lattice.

    Attributes:
        across: The body's extent along each further axis, (axes, 2).
        start: Where the enclosing cell begins along each.
    """

    def __init__(self, inner: Lattice, across: Array) -> None:
        margin = _MARGIN * inner.length
        count = inner.dimension
        vectors = np.diag(np.append(np.zeros(count), np.ptp(across, axis=1) + 2 * margin))
        vectors[:count, :count] = inner.vectors
        super().__init__(vectors)
        self._inner = inner
        self.across = across
        self.start = across[:, 0] - margin

    @override
    def __repr__(self) -> str:
        return f"{self._inner} across {self.across.round(12).tolist()}"

    @property
    @override
    def inner(self) -> Lattice:
        return self._inner

    @property
    @override
    def body_vectors(self) -> Array:
        widths = np.append(np.zeros(self._inner.dimension), np.ptp(self.across, axis=1))
        return np.where(self.periodic[:, None], self.vectors, np.diag(widths))

    @override
    def body_points(self, fractions: Array) -> Array:
        corner = np.append(np.zeros(self._inner.dimension), self.across[:, 0])
        return np.asarray(corner + fractions @ self.body_vectors)

    @cached_property
    @override
    def compact(self) -> "Enclosure":
        return Enclosure(self._inner.compact, self.across)


def enclose(lattice: Lattice, points: Array) -> Lattice:
    """The enclosure of a body with these points, or the lattice itself if it spans their space."""
    further = points[:, lattice.dimension :]
    if not further.shape[1]:
        return lattice
    return Enclosure(lattice, np.column_stack([further.min(axis=0), further.max(axis=0)]))
