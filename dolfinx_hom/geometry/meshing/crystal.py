"""A crystal described by shapes, and the window of it that is meshed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ... import limits
from ...arrays import Array
from ..lattices.enclosure import Enclosure, enclose
from ..lattices.lattice import Lattice
from ..materials import Filling, Material
from .implicit_shape import Implicit
from .shapes import Cylinder, Shape, Slab


def middle_of(shapes: list[Shape], lattice: Lattice) -> Array:
    """The middle of the smallest cell that holds some shapes, or of the cell at the origin.

    Across a plate, a beam or a duct, it is the middle of the body.
    """
    cell = lattice.compact
    fractions = np.full(cell.dimension, 0.5)
    if bounded := [shape for shape in shapes if not isinstance(shape, Slab)]:
        for axis, normal in enumerate(cell.reciprocal / (2 * np.pi)):
            levels = np.concatenate([shape.levels(normal) for shape in bounded])
            fractions[axis] = (levels.min() + levels.max()) / 2
    middle = fractions @ cell.vectors
    if isinstance(lattice, Enclosure):
        middle[~lattice.periodic] = lattice.across.mean(axis=1)
    return np.asarray(middle)


@dataclass(frozen=True, eq=False)
class Crystal:
    """Shapes that repeat with a lattice. Later shapes cover earlier ones.

    `fillings[0]` is the background, and `fillings[i + 1]` fills `shapes[i]`. If there is a `start`,
    the meshed window begins at that first reduced coordinate.
    """

    lattice: Lattice
    shapes: list[Shape]
    fillings: list[Filling]
    start: float | None = None

    def enclosed(self) -> "Crystal":
        """This crystal, in an enclosure that holds all the material of a plate, beam or duct."""
        axes = np.eye(self.lattice.dimension)
        ends = [
            [[shape.levels(axis).min() for axis in axes], [shape.levels(a).max() for a in axes]]
            for shape, filling in zip(self.shapes, self.fillings[1:], strict=True)
            if isinstance(filling, Material)
        ]
        if self.lattice.periodic.all():
            return self
        return replace(self, lattice=enclose(self.lattice.inner, np.concatenate(ends)))

    @property
    def has_implicit_shapes(self) -> bool:
        """Whether some shape is given by functions, which gmsh cannot mesh."""
        return any(isinstance(shape, Implicit) for shape in self.shapes)

    def has_shapes_of(self, other: "Crystal") -> bool:
        """Whether a crystal with shapes of the same kinds has them in the same sizes and places."""
        pairs = zip(self.shapes, other.shapes, strict=True)
        return all(np.array_equal(vars(a)[key], vars(b)[key]) for a, b in pairs for key in vars(a))

    def regions_at(self, x: Array, origin: Array) -> Array:
        """The index of the filling at points (n, d) in or near the cell at `origin`."""
        regions = np.zeros(len(x), dtype=int)
        for index, shift in self.copies(origin, margin=0.05):
            regions[self.shapes[index].contains(x - shift)] = index + 1
        return regions

    def regions_anywhere(self, x: Array) -> Array:
        """The index of the filling at any points (n, d) of the crystal."""
        lattice = self.lattice.compact
        return self.regions_at(lattice.wrap(x), lattice.body_points(np.zeros(lattice.dimension)))

    def copies(self, origin: Array, margin: float = 0.0) -> Iterator[tuple[int, Array]]:
        """The (shape index, translation) of each copy that may reach the cell at `origin`."""
        lattice = self.lattice.compact
        start = lattice.fractions(origin)
        count = 0.0
        for index, shape in enumerate(self.shapes):
            levels = np.array([shape.levels(b / (2 * np.pi)) for b in lattice.reciprocal])
            repeats = lattice.periodic & shape.repeats
            first = repeats * np.ceil(start - levels.max(axis=1) - margin + 1e-9)
            last = repeats * np.floor(start + 1 - levels.min(axis=1) + margin - 1e-9)
            count += (last - first + 1).prod()
            limits.enforce("periodic copies of shapes near the cell", count, 27 * limits.SHAPES)
            steps = np.array(list(product(*map(np.arange, first, last + 1))))
            shifts = steps.reshape(-1, lattice.dimension) @ lattice.vectors
            if isinstance(shape, Cylinder) and shape.endless:
                lines = np.round(np.cross(shifts, shape.axis) / lattice.length, 6) + 0.0
                shifts = shifts[np.sort(np.unique(lines, axis=0, return_index=True)[1])]
            yield from ((index, shift) for shift in shifts)

    def windows(self) -> list[Array]:
        """Origins for the meshed cell, best first.

        Every window of a crystal has the same spectrum. A wall that grazes a shape leaves slivers,
        so the walls go where they cut nothing, or else cut squarely.
        """
        lattice = self.lattice.compact
        corner = np.zeros(lattice.dimension)
        scored = []
        if isinstance(lattice, Enclosure):
            corner[~lattice.periodic] = lattice.start
        if all(isinstance(shape, Slab) for shape in self.shapes):
            return [corner + (self.start or 0) * lattice.vectors[0]]
        choices = [self._walls(b / (2 * np.pi)) for b in lattice.reciprocal[lattice.periodic]]
        if self.start is not None:
            choices[0] = [(0.0, self.start)]
        for walls in product(*choices):
            scores, positions = np.array(walls).T
            origin = corner + positions @ lattice.vectors[lattice.periodic]
            scored.append((round(scores.sum() - 0.01 / self._clearance(origin), 6), origin))
        return [origin for _, origin in sorted(scored, key=lambda pair: -pair[0])]

    def _walls(self, normal: Array) -> list[tuple[float, float]]:
        """The best (score, position) of a wall across one lattice direction."""
        levels = [shape.levels(normal) for shape in self.shapes if not isinstance(shape, Slab)]
        spans = np.array([(values.min(), np.ptp(values)) for values in levels])
        # Measuring from the first shape moves the window along with a shifted crystal.
        anchor = spans[0, 0]
        marks = np.unique(np.round(np.concatenate(levels) - anchor, 12) % 1)
        walls = []
        for mark, width in zip(marks + anchor - 1, np.diff(marks, append=1), strict=True):
            cuts = ((mark + width / 2 - spans[:, 0]) % 1 < spans[:, 1]).any()
            if cuts or width < 0.1:
                # Off the middle, where symmetric shapes tend to cross each other.
                walls += [(width * 0.3, mark + width * part) for part in (0.43, 0.66)]
            else:
                walls.append((width + 0.3, mark + width / 2))
        return sorted(walls, key=lambda wall: -round(wall[0], 6))[:2]

    def _clearance(self, origin: Array) -> float:
        """How far the cell's corner, and in 3D its edges, stay from grazing a shape."""
        lattice = self.lattice.compact
        steps = np.linspace(-0.5, 0.5, 41)[:, None, None]
        origin = origin + lattice.vectors[~lattice.periodic].sum(axis=0) / 2
        edges = origin + (steps * lattice.vectors if lattice.dimension == 3 else 0 * steps[:1])
        gaps = [lattice.length]
        for index, shift in self.copies(origin - lattice.vectors.sum(axis=0) / 2):
            if isinstance(shape := self.shapes[index], Slab):
                continue
            gaps.append(abs(shape.distance((origin - shift)[None])[0]))
            along = shape.distance((edges - shift).reshape(-1, lattice.dimension))
            gaps.extend(np.abs(along.reshape(len(edges), -1).min(axis=0)))
        return max(min(gaps) / lattice.length, 1e-9)
