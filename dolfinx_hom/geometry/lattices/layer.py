"""One layer of a crystal, between two planes of its lattice."""

from dataclasses import dataclass
from functools import cached_property
from typing import override

import numpy as np

from ...arrays import Array
from .enclosure import Enclosure
from .lattice import Lattice, integer_box, shortest_basis
from .matching import equivalent

# In periods: a point this near a face lies on it, and two points this near each other are one.
ON_FACE = 1e-10
_SAME_PLACE = 1e-11


class _KeptBasis(Lattice):
    """A lattice whose cell is meshed along its own vectors, though shorter ones may exist."""

    @cached_property
    @override
    def compact(self) -> Lattice:
        return self


@dataclass(frozen=True, eq=False)
class Layer:
    """The points whose first reduced coordinate lies between `start` and `start` + 1.

    Attributes:
        lattice: The crystal's lattice, or the `Enclosure` of a duct or a strip.
        start: Where the first face is.
    """

    lattice: Lattice
    start: float

    @classmethod
    def across(cls, enclosure: Lattice, reciprocal: Array, point: Array) -> "Layer":
        """The layer that begins at a point, between the planes of a shortest reciprocal vector.

        Its normal is along that vector, or opposite to it.
        """
        vectors = enclosure.inner.vectors.copy()
        planes = np.rint(vectors @ reciprocal / (2 * np.pi)).astype(int)
        # Euclid's algorithm leaves one vector that crosses a plane, and the others along them.
        while np.count_nonzero(planes) > 1:
            small, large = sorted(np.flatnonzero(planes), key=lambda row: abs(planes[row]))[:2]
            times = planes[large] // planes[small]
            planes[large] -= times * planes[small]
            vectors[large] -= times * vectors[small]
        lattice = Lattice(vectors[np.argsort(planes == 0, kind="stable")])
        start = float(lattice.fractions(point)[0])
        if isinstance(enclosure, Enclosure):
            return cls(Enclosure(lattice, enclosure.across), start)
        return cls(lattice, start)

    @cached_property
    def normal(self) -> Array:
        """The faces' unit normal, from the first toward the last."""
        first = self.lattice.reciprocal[0]
        return np.asarray(first / np.linalg.norm(first) + 0.0)

    @cached_property
    def spacing(self) -> float:
        """The distance between the faces."""
        return float(self.lattice.vectors[0] @ self.normal)

    @cached_property
    def periods(self) -> Array:
        """The shortest lattice vectors along the faces, as rows. A duct or a strip has none."""
        return shortest_basis(self.lattice.vectors[1 : self.lattice.inner.dimension])

    @cached_property
    def step(self) -> Array:
        """The shortest lattice vector from the first face to the last."""
        first = self.lattice.vectors[0]
        if not len(self.periods):
            return np.asarray(first)
        nearest = np.rint(np.linalg.lstsq(self.periods.T, first)[0])
        trials = first - (nearest + integer_box(len(self.periods))) @ self.periods
        return np.asarray(
            trials[np.round(np.linalg.norm(trials, axis=1) / self.spacing, 9).argmin()]
        )

    @property
    def is_guide(self) -> bool:
        """Whether it is a piece of a duct or a strip, whose faces have an edge."""
        return not self.lattice.periodic.all()

    @property
    def along_faces(self) -> Lattice:
        """The same lattice, with a cell that has the two faces among its walls."""
        return self.lattice if self.is_guide else _KeptBasis([self.step, *self.periods])

    def depth(self, x: Array) -> Array:
        """How many periods beyond the first face points (..., d) lie."""
        return np.asarray(x @ self.normal / self.spacing - self.start)

    def are_in_faces(self, facets: Array) -> Array:
        """Whether each of some facets (..., vertices, d) lies in one face of a layer like this."""
        depths = self.depth(facets)
        return np.asarray((np.abs(depths - np.rint(depths[..., :1])) < ON_FACE).all(axis=-1))

    def places(self, x: Array) -> Array:
        """Labels for points (n, d), which are equal where they stand at one place on a face."""
        return equivalent(
            x - np.outer(self.depth(x), self.spacing * self.normal), self.lattice, _SAME_PLACE
        )
