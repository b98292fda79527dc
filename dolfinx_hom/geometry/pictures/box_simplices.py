"""Cutting boxes of different sizes into simplices that fit together, across the walls too.

Each side of a box is split at every vertex that lies on it. A rectangle or a box with no such
vertex is cut along its diagonal. Any other is a fan of simplices from its middle.
"""

from itertools import permutations, product

import numpy as np

from ...arrays import Array
from .box_tree import Grid


def cut_boxes(grid: Grid, low: Array, high: Array) -> tuple[Array, Array]:
    """The simplices' vertices in reduced coordinates, (n, d + 1, d), and the box of each."""
    return _Cutter(grid, low, high).simplices()


class _Cutter:
    """Boxes, rectangles and segments are all given by the lines of their two extreme corners."""

    def __init__(self, grid: Grid, low: Array, high: Array) -> None:
        self._grid = grid
        self._shape = np.array(grid.labels.shape)
        self._low = low
        self._high = high
        self._is_vertex = np.zeros(grid.labels.shape, dtype=bool)
        self._faces = None
        if len(self._shape) == 3:
            self._faces = self._common_faces()
        for start, end in [(low, high), *([self._faces[:2]] if self._faces else [])]:
            for corner in product((False, True), repeat=len(self._shape)):
                self._is_vertex[tuple((np.where(corner, end, start) % self._shape).T)] = True

    def simplices(self) -> tuple[Array, Array]:
        """All simplices, and the box of each."""
        low = self._low
        high = self._high
        if len(self._shape) == 1:
            return self._grid.fractions(np.stack([low, high], axis=1)), np.arange(len(low))
        if self._faces is None:
            return self._cut_rectangles(low, high)
        start, end, boxes = self._faces
        triangles, faces = self._cut_rectangles(start, end)
        return self._filled(low, high, triangles, boxes[faces], plain=12)

    def _cut_rectangles(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The triangles of some rectangles, and the rectangle of each."""
        segments = []
        owners = []
        for along, across in permutations(range(len(self._shape)), 2):
            own = np.flatnonzero((high > low)[:, [along, across]].all(axis=1))
            for level in (low, high):
                start = low[own]
                start[:, across] = level[own, across]
                pieces, sides = self._cut_sides(start, high[own, along], along)
                segments.append(self._grid.fractions(pieces))
                owners.append(own[sides])
        return self._filled(low, high, np.concatenate(segments), np.concatenate(owners), plain=4)

    def _cut_sides(self, start: Array, ends: Array, axis: int) -> tuple[Array, Array]:
        """The segments (n, 2, d) between the vertices on some sides, and the side of each."""
        counts = ends - start[:, axis] + 1
        sides = np.arange(len(start)).repeat(counts)
        points = start[sides]
        points[:, axis] += np.arange(len(sides)) - (np.cumsum(counts) - counts)[sides]
        is_vertex = self._is_vertex[tuple((points % self._shape).T)]
        points = points[is_vertex]
        sides = sides[is_vertex]
        is_joined = sides[1:] == sides[:-1]
        return np.stack([points[:-1], points[1:]], axis=1)[is_joined], sides[1:][is_joined]

    def _filled(
        self, low: Array, high: Array, rims: Array, owners: Array, plain: int
    ) -> tuple[Array, Array]:
        """Fill shapes, given the simplices of their rims. One with `plain` of those has no more.

        Such a shape is a fan from its low corner, which gives every diagonal the same direction.
        """
        start = self._grid.fractions(low)
        is_plain = np.bincount(owners) == plain
        apexes = np.where(is_plain[:, None], start, (start + self._grid.fractions(high)) / 2)
        touches_apex = (rims == apexes[owners, None]).all(axis=2).any(axis=1)
        simplices = np.concatenate([apexes[owners, None], rims], axis=1)
        return simplices[~touches_apex], owners[~touches_apex]

    def _common_faces(self) -> tuple[Array, Array, Array]:
        """For each box and each of its neighbours, the rectangle where they meet, and that box."""
        low = self._low
        high = self._high
        box_at = np.empty(self._shape, dtype=np.int32)
        for number, corners in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
            box_at[tuple(map(slice, *corners))] = number
        found = []
        for axis in range(3):
            beyond = np.roll(box_at, -1, axis)
            meets = box_at != beyond
            pairs = np.unique(box_at[meets].astype(np.int64) * len(low) + beyond[meets])
            before, after = np.divmod(pairs, len(low))
            for box, level in ((before, high), (after, low)):
                start = np.maximum(low[before], low[after])
                end = np.minimum(high[before], high[after])
                start[:, axis] = level[box, axis]
                end[:, axis] = level[box, axis]
                found.append((start, end, box))
        start, end, boxes = map(np.concatenate, zip(*found, strict=True))
        return start, end, boxes
