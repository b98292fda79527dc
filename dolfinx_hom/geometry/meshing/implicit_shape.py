"""A shape that is given by periodic functions, and other shapes in that form."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self, override

import numpy as np

from ...arrays import Array
from ..implicit.level_sets import (
    LevelSet,
    Solid,
    combine,
    crossing,
    distance,
    gradient,
    level_sets_of,
)
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from .shapes import ENDLESS, Box, Shape, Slab

# Samples of a formula along a typical side of its cell, by dimension. Finer details can be missed.
_SAMPLES = {1: 20_000, 2: 512, 3: 64}
# As a share of the cell's size: a point this near two surfaces lies on their common edge.
_ON_EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _Turned:
    """A level set after a rotation (d, d)."""

    level_set: LevelSet
    rotation: Array

    def __call__(self, x: Array) -> Array:
        return self.level_set(x @ self.rotation)


@dataclass(frozen=True, eq=False)
class Implicit(Shape):
    """Where periodic functions are negative. It is its own copy in every cell.

    Attributes:
        solid: The functions.
        lattice: The lattice with which they repeat. A supercell's is larger.
        counts: How many samples along each of its vectors show every detail.
        rotation: The matrix by which it was turned, with its lattice, if it was.
        within: In a plate, a duct or a ribbon, the body that it is cut to.
    """

    solid: Solid
    lattice: Lattice
    counts: tuple[int, ...]
    rotation: Array | None = None
    within: Slab | None = None

    repeats = False

    @property
    @override
    def is_curved(self) -> bool:
        return True

    @classmethod
    def of_formula(cls, solid: Solid, lattice: Lattice) -> "Implicit":
        """The shape of functions that have no resolution of their own, in a cell's body."""
        lengths = np.linalg.norm(lattice.body_vectors, axis=1)
        typical = np.exp(np.log(lengths).mean())
        counts = np.maximum(np.ceil(_SAMPLES[lattice.dimension] * lengths / typical), 8)
        body = None
        if isinstance(lattice, Enclosure):
            body = Slab.across(lattice.across, lattice.inner.dimension)
        return cls(solid, lattice, tuple(counts.astype(int).tolist()), within=body)

    @property
    def level_sets(self) -> list[LevelSet]:
        """Its smooth surfaces."""
        level_sets = level_sets_of(self.solid)
        if self.rotation is None:
            return level_sets
        return [_Turned(level_set, self.rotation) for level_set in level_sets]

    def unturned(self) -> "Implicit":
        """The shape as it stands on its own lattice."""
        return Implicit(self.solid, self.lattice, self.counts)

    def intervals(self) -> list[Shape]:
        """On a line, the boxes that it consists of."""
        period = self.lattice.volume
        x = period * np.arange(self.counts[0] + 1)[:, None] / self.counts[0]
        is_inside = self.contains(x[:-1])
        steps = np.flatnonzero(is_inside != np.roll(is_inside, -1))
        if not len(steps):
            return [Box(x[0], x[-1])] * bool(is_inside[0])
        ends = crossing(lambda at: 0.5 - self.contains(at), x[steps], x[steps + 1])
        if is_inside[0]:
            ends = np.vstack([ends[1:], ends[0] + period])
        return [Box(low, high) for low, high in ends.reshape(-1, 2, 1)]

    @override
    def contains(self, x: Array) -> Array:
        inside = combine(self.solid, (level_set(x) for level_set in self.level_sets)) < 0
        return inside & self.within.contains(x) if self.within else inside

    @override
    def distance(self, x: Array) -> Array:
        """Exact to first order near the boundary, which is where it is used."""
        found = combine(self.solid, iter(self._distances(x)))
        return np.maximum(found, self.within.distance(x)) if self.within else found

    @override
    def levels(self, normal: Array) -> Array:
        """The values at the corners of its own cell, which spans the body that it is cut to."""
        unit = np.array(list(product((0.0, 1.0), repeat=self.lattice.dimension)))
        corners = self.lattice.body_points(unit)
        if self.rotation is not None:
            corners = corners @ self.rotation.T
        if self.within:
            sides = np.where(unit, self.within.high, self.within.low)
            corners = np.where(np.abs(sides) < ENDLESS, sides, corners)
        return corners @ normal

    @override
    def moves(self, x: Array, other: "Implicit") -> Array:
        length = self.lattice.length
        distances = np.array(self._distances(x))
        is_on = np.abs(distances - combine(self.solid, iter(distances))) < _ON_EDGE * length
        slopes = []
        changes = []
        for own, theirs, on in zip(self.level_sets, other.level_sets, is_on, strict=True):
            slopes.append(gradient(own, x, length) * on[:, None])
            changes.append((own(x) - theirs(x)) * on)
        inverse = np.linalg.pinv(np.stack(slopes, axis=1), 1e-3)
        return np.vecdot(inverse, np.stack(changes, axis=1)[:, None])

    @override
    def moved(self, shift: Array) -> Self:
        """The shape itself, since it is only ever moved by a lattice vector."""
        return self

    @override
    def turned(self, rotation: Array) -> Shape:
        before = np.eye(len(rotation)) if self.rotation is None else self.rotation
        return replace(self, rotation=rotation @ before)

    def _distances(self, x: Array) -> list[Array]:
        return [distance(level_set, x, self.lattice.length) for level_set in self.level_sets]
