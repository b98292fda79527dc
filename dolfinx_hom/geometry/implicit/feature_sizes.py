"""How small elements must be to follow an implicit surface: by its curvature, and by its gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array, distinct_rows
from ...errors import InputError, show_point
from ..lattices.lattice import Lattice
from ..meshing.implicit_shape import Implicit
from .level_sets import LevelSet, distance, gradient, project

# How fast element sizes may grow with the distance from a small one.
_GROWTH = 0.8
# Sizes are rounded down to powers of this, and one search tree serves each.
_SIZE_STEP = 1.2
# Images of points are kept this many cells beyond the walls.
_MARGIN = 0.35
_SHRINKING_STEPS = 6
# The grid starts off the planes of symmetry, on which surfaces tend to lie.
_OFFSET = 0.377
# If more of a surface's samples than this share cannot be projected onto it, it is a jump.
_MOST_LOST = 0.3


class SizeField:
    """Element sizes that are given at some points of a lattice's cell, and grow away from them.

    With a `rotation`, the field is then turned by that matrix.
    """

    def __init__(
        self, points: Array, sizes: Array, lattice: Lattice, rotation: Array | None = None
    ) -> None:
        self._rotation = np.eye(lattice.dimension) if rotation is None else rotation
        self._lattice = lattice.compact
        powers = np.floor(np.log(sizes) / np.log(_SIZE_STEP))
        self._trees = [
            (_SIZE_STEP**power, KDTree(_with_images(points[powers == power], self._lattice)))
            for power in np.unique(powers)
        ]

    def __call__(self, x: Array) -> Array:
        """The sizes at points (n, d) anywhere in the crystal."""
        x = self._lattice.wrap(x @ self._rotation)
        sizes = np.full(len(x), self._lattice.length)
        for size, tree in self._trees:
            open_ = np.flatnonzero(sizes > size)
            reach = (sizes.max(initial=size) - size) / _GROWTH
            distances = tree.query(x[open_], eps=0.2, distance_upper_bound=reach)[0]
            sizes[open_] = np.minimum(sizes[open_], size + _GROWTH * distances)
        return sizes


@dataclass(frozen=True, eq=False)
class SurfaceSamples:
    """Points on an implicit shape's boundary, in its own unturned cell.

    Attributes:
        points: Their positions, (n, d).
        radii: The least radius of curvature at each.
        gaps: The width of the gap or the neck that each one's own level set has beside it.
    """

    points: Array
    radii: Array
    gaps: Array

    def sizes(self, shape: Implicit, turn: float, across_gap: float) -> SizeField:
        """The sizes around a shape that are these multiples of the radii, and of the gaps."""
        sizes = np.minimum(turn * self.radii, across_gap * self.gaps)
        return SizeField(self.points, sizes, shape.lattice, shape.rotation)


def sample_surface(shape: Implicit) -> SurfaceSamples:
    """Find the boundary on a grid, and measure it."""
    shape = shape.unturned()
    lattice = shape.lattice
    spacing = float((np.linalg.norm(lattice.body_vectors, axis=1) / shape.counts).min())
    found = []
    for level_set in shape.level_sets:
        points = _points_on(level_set, shape, spacing)
        visible = points[np.abs(shape.distance(points)) < spacing / 2]
        radii = np.maximum(_radii(level_set, visible, spacing, lattice.length), spacing)
        # A few points for each element are enough.
        boxes = 2.0 ** np.floor(np.log2(np.minimum(radii / 4, lattice.length / 24)))
        kept = distinct_rows(np.column_stack([np.floor(visible / boxes[:, None]), boxes]))[0]
        gaps = _gaps(level_set, visible[kept], points, lattice)
        found.append((visible[kept], radii[kept], np.maximum(gaps, spacing)))
    return SurfaceSamples(*map(np.concatenate, zip(*found, strict=True)))


def _points_on(level_set: LevelSet, shape: Implicit, spacing: float) -> Array:
    """A point of the surface for each edge of the shape's grid that crosses it."""
    lattice = shape.lattice
    lines = [
        (np.arange(count + 1) + _OFFSET * repeats) / count
        for count, repeats in zip(shape.counts, lattice.periodic, strict=True)
    ]
    rest = np.stack(np.meshgrid([0.0], *lines[1:], indexing="ij"), axis=-1)[0]
    first = np.eye(lattice.dimension)[0]
    # One plane at a time, since a scan has millions of points.
    planes = (lattice.body_points(rest.reshape(-1, len(first)) + x * first) for x in lines[0])
    values = np.array([level_set(plane) for plane in planes]).reshape(*map(len, lines))

    crossings = []
    for axis, count in enumerate(shape.counts):
        low = np.delete(values, -1, axis)
        high = np.delete(values, 0, axis)
        edges = np.nonzero((low < 0) != (high < 0))
        fractions = np.column_stack([line[at] for line, at in zip(lines, edges, strict=True)])
        fractions[:, axis] += low[edges] / (low[edges] - high[edges]) / count
        crossings.append(lattice.body_points(fractions))
    points = np.concatenate(crossings)
    reach = np.full(len(points), 2 * spacing)
    points = project([level_set], points, np.ones((len(points), 1), bool), reach, lattice.length)
    is_lost = np.abs(distance(level_set, points, lattice.length)) > 1e-3 * spacing
    if is_lost.sum() > _MOST_LOST * len(points):
        place = show_point(points[is_lost.argmax()].round(3))
        raise InputError(
            f"an implicit shape's formula jumps or has no slope where it changes sign, as near "
            f"{place}. It must pass through zero smoothly: join shapes with min and max"
        )
    return np.asarray(points[~is_lost])


def _normals(level_set: LevelSet, x: Array, length: float) -> Array:
    slopes = gradient(level_set, x, length)
    return np.asarray(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300))


def _radii(level_set: LevelSet, x: Array, spacing: float, length: float) -> Array:
    """The least radii of curvature, from how the normal turns over one step of the grid."""
    tangents = np.linalg.svd(_normals(level_set, x, length)[:, None])[2][:, 1:]
    turns = [
        _normals(level_set, x + step, length) - _normals(level_set, x - step, length)
        for step in spacing / 2 * tangents.swapaxes(0, 1)
    ]
    if not turns:
        return np.full(len(x), length)
    curvatures = np.linalg.svd(np.stack(turns, axis=1), compute_uv=False)[:, 0] / spacing
    return np.asarray(1 / np.maximum(curvatures, 1 / length))


def _gaps(level_set: LevelSet, x: Array, surface: Array, lattice: Lattice) -> Array:
    """The diameter of the largest ball that fits on both sides of points, by shrinking it."""
    cell = lattice.compact
    x = cell.wrap(x)
    normals = _normals(level_set, x, cell.length)
    tree = KDTree(_with_images(surface, cell))
    radii = np.full(len(x), _MARGIN / 2 * cell.length)
    for side in (-1, 1):
        active = np.arange(len(x))
        for _ in range(_SHRINKING_STEPS):
            centres = x[active] + side * radii[active, None] * normals[active]
            distances, nearest = tree.query(centres, eps=0.05)
            is_inside = distances < 0.9 * radii[active]
            active = active[is_inside]
            chords = tree.data[nearest[is_inside]] - x[active]
            radii[active] = np.vecdot(chords, chords / 2) / abs(np.vecdot(chords, normals[active]))
    return 2 * radii


def _with_images(points: Array, lattice: Lattice) -> Array:
    """The images of some points in the cell at the origin and just around it."""
    fractions = lattice.fractions(lattice.wrap(points))
    images = []
    for step in lattice.neighbours:
        is_near = (np.abs(fractions + step - 0.5) < 0.5 + _MARGIN) | ~lattice.periodic
        images.append((fractions[is_near.all(axis=1)] + step) @ lattice.vectors)
    return np.concatenate(images)
