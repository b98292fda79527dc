"""Rows of one crystal, or of two side by side, between two walls."""

from dataclasses import replace
from math import gcd

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from ..materials import Filling, Material, Void
from .crystal import Crystal
from .implicit_shape import Implicit
from .shapes import Shape, Slab

# How far a wall's void reaches beyond all that it must cover, as a share of the cell's size.
_WALL_MARGIN = 0.1


def turn_crystal(crystal: Crystal, along: Array) -> Crystal:
    """The crystal with its lattice vector `along` turned onto x, and a second one above it."""
    m, n = (int(step) for step in along)
    if gcd(m, n) != 1:
        raise InputError(f"ribbon.along must be whole numbers with no common factor, got {[m, n]}")
    inverse = pow(m, -1, abs(n)) if n else m
    vectors = np.array([[m, n], [(m * inverse - 1) // n if n else 0, inverse]])
    vectors = vectors @ crystal.lattice.inner.vectors
    cos, sin = vectors[0] / np.linalg.norm(vectors[0])
    rotation = np.eye(crystal.lattice.dimension)
    rotation[:2, :2] = [[cos, sin], [-sin, cos]]
    (period, _), second = vectors @ rotation[:2, :2].T
    second *= np.sign(second[1])
    lattice = Lattice([[period, 0], [second[0] - period * round(second[0] / period), second[1]]])
    if isinstance(crystal.lattice, Enclosure):
        lattice = Enclosure(lattice, crystal.lattice.across)
    return Crystal(
        lattice,
        [shape if isinstance(shape, Slab) else shape.turned(rotation) for shape in crystal.shapes],
        [f.turned(rotation) if isinstance(f, Material) else f for f in crystal.fillings],
    )


def clearest_offset(crystal: Crystal) -> float:
    """In rows from the origin: midway between the two lines of shapes that lie farthest apart."""
    heights = [_height(shape, crystal) for shape in crystal.shapes if shape.repeats]
    marks = np.unique(np.round(heights or [0.5], 9) % 1)
    widths = np.round(np.diff(marks, append=marks[0] + 1), 6)
    return float(-(-(marks + widths / 2)[widths.argmax()] % 1))


def cut_ribbon(
    crystals: list[Crystal], rows: Array, offset: float, clamped: list[bool]
) -> tuple[Crystal, Array]:
    """The ribbon of some turned crystals, and the heights of its two walls.

    The outer walls cut shapes. Where two crystals meet, a shape belongs wholly to the side that
    its middle is on.

    Args:
        crystals: From the bottom up.
        rows: How many rows each has.
        offset: Where the lower wall is, in rows from the origin.
        clamped: For the lower and the upper wall, whether it is clamped, or else free.
    """
    enclosure = crystals[0].lattice
    bounds = offset + np.append(0, np.cumsum(rows))
    period, _ = enclosure.inner.vectors[0]
    step = enclosure.vectors[1]
    limits.enforce("shapes", rows.sum() * max(len(each.shapes) for each in crystals), limits.SHAPES)
    bodies = list[tuple[Shape, Filling]]()
    copies = list[tuple[Shape, Filling]]()
    for number, crystal in enumerate(crystals):
        low, high = bounds[number : number + 2]
        across = step[1] * np.array([[low, high]])
        if not isinstance(enclosure, Enclosure) and crystal.fillings[0] != Void(clamped=False):
            bodies.append((Slab.across(across, 1), crystal.fillings[0]))
        for shape, filling in zip(crystal.shapes, crystal.fillings[1:], strict=True):
            if isinstance(shape, Slab):
                body = np.vstack([across, [shape.low[2], shape.high[2]]])
                bodies.append((Slab.across(body, 1), filling))
                continue
            if isinstance(shape, Implicit):
                further = [[shape.within.low[2], shape.within.high[2]]] if shape.within else []
                band = Slab.across(np.vstack([across, *further]), 1)
                copies.append((replace(shape, within=band), filling))
                continue
            middle = _height(shape, crystal)
            half = np.ptp(_heights(shape, crystal)) / 2 - 2e-9
            first = np.ceil(low - middle - half * (number == 0) - 1e-9)
            stop = np.ceil(high - middle + half * (number == len(crystals) - 1) - 1e-9)
            copies += [(shape.moved(row * step), filling) for row in np.arange(first, stop)]
    parts = bodies + copies
    ends = step[1] * bounds[[0, -1]]
    parts += _walls([shape for shape, _ in parts], ends, clamped, enclosure)
    lattice = Enclosure(Lattice([[period]]), _extent([shape for shape, _ in parts], enclosure))
    fillings = [Void(clamped=False), *(filling for _, filling in parts)]
    return Crystal(lattice, [shape for shape, _ in parts], fillings), ends


def _walls(
    shapes: list[Shape], ends: Array, clamped: list[bool], lattice: Lattice
) -> list[tuple[Shape, Filling]]:
    """Voids beyond the two ends, where they clamp or have something to cut off."""
    extent = _extent(shapes, lattice)
    walls = list[tuple[Shape, Filling]]()
    wider = extent + _WALL_MARGIN * lattice.inner.length * np.array([-1, 1])
    for side in (0, 1):
        if clamped[side] or extent[0, side] != ends[side]:
            beyond = np.vstack([np.sort([wider[0, side], ends[side]]), wider[1:]])
            walls.append((Slab.across(beyond, 1), Void(clamped[side])))
    return walls


def _extent(shapes: list[Shape], lattice: Lattice) -> Array:
    """The least and the largest coordinate of some shapes along each axis after x."""
    levels = [
        np.concatenate([s.levels(axis) for s in shapes]) for axis in np.eye(lattice.dimension)
    ]
    return np.array([[values.min(), values.max()] for values in levels[1:]])


def _heights(shape: Shape, crystal: Crystal) -> Array:
    return shape.levels(crystal.lattice.reciprocal[1] / (2 * np.pi))


def _height(shape: Shape, crystal: Crystal) -> float:
    """The height of a shape's middle, in rows."""
    return float(_heights(shape, crystal).min() + np.ptp(_heights(shape, crystal)) / 2)
