"""Places that need small elements: narrow gaps, narrow necks, and tiny shapes."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ..materials import Void
from .crystal import Crystal
from .shapes import Cylinder, Shape, Slab

# A point, and the element size wanted there.
type LocalSize = tuple[Array, float]

# The finest element at a contact, in radii, by dimension.
_FINEST = {2: 0.02, 3: 0.2}
# In radii: the most by which the points of a sampled outline can miss a contact.
_TOUCHING = 3e-3
# As a share of the cell's size.
_SMALL_SHAPE = 0.12


def find_touching(crystal: Crystal) -> Array | None:
    """A point where a curved shape touches another, as nearly as its sampled outline shows."""
    gaps = _narrow_gaps(crystal, np.zeros(crystal.lattice.dimension))
    return next((point for point, gap, radius in gaps if gap < _TOUCHING * radius), None)


def find_contacts(crystal: Crystal, origin: Array) -> list[LocalSize]:
    """The (point, element size) of each narrow gap or neck in the window at `origin`.

    A gap δ beside a boundary of radius R stays narrow over a length √(δR).
    """
    finest = _FINEST[crystal.lattice.dimension]
    return [
        (point, max(np.sqrt(gap * radius), finest * radius))
        for point, gap, radius in _narrow_gaps(crystal, origin)
    ]


def _narrow_gaps(crystal: Crystal, origin: Array) -> Iterator[tuple[Array, float, float]]:
    """The place and the width of each gap or neck, and the radius of the boundary beside it."""
    dimension = crystal.lattice.dimension
    copies = list(crystal.copies(origin, margin=0.2))
    levels = [np.array([shape.levels(e) for e in np.eye(dimension)]) for shape in crystal.shapes]
    lows = np.array([levels[index].min(axis=1) + shift for index, shift in copies])
    highs = np.array([levels[index].max(axis=1) + shift for index, shift in copies])
    for index, shape in enumerate(crystal.shapes):
        if (curved := shape.curved_outline()) is None:
            continue
        outline, radius = curved
        # Copies of one shape have the same neighbours: take the one nearest the window's middle.
        middle = origin + crystal.lattice.compact.vectors.sum(axis=0) / 2
        apart = np.linalg.norm((lows + highs) / 2 - middle, axis=1)
        own = min((n for n, c in enumerate(copies) if c[0] == index), key=lambda n: apart[n])
        outline = outline + copies[own][1]
        near = ((lows < highs[own] + radius / 4) & (highs > lows[own] - radius / 4)).all(axis=1)
        for other in np.flatnonzero(near):
            if _crosses_plate(shape, crystal.shapes[copies[other][0]], crystal):
                continue
            distances = crystal.shapes[copies[other][0]].distance(outline - copies[other][1])
            if np.ptp(distances) < 1e-6 * radius:
                continue  # The shape itself, or a concentric one.
            for extreme in (distances.argmin(), distances.argmax()):
                gap = abs(distances[extreme])
                if gap < radius / 4:
                    yield outline[extreme], gap, radius


def _crosses_plate(shape: Shape, other: Shape, crystal: Crystal) -> bool:
    """Whether a hole or a pillar stands square on a plate's faces, and so leaves no neck."""
    upright = isinstance(shape, Cylinder) and not shape.axis[crystal.lattice.periodic].any()
    return upright and isinstance(other, Slab)


def find_small_shapes(crystal: Crystal) -> list[LocalSize]:
    """A local size at each shape much smaller than the cell, so that sizes grow gently from it."""
    local_sizes = []
    for shape, filling in zip(crystal.shapes, crystal.fillings[1:], strict=True):
        levels = np.array([shape.levels(axis) for axis in np.eye(crystal.lattice.dimension)])
        extent = np.ptp(levels, axis=1).max()
        if extent < _SMALL_SHAPE * crystal.lattice.length:
            # Around a small clamp the field is a logarithm, and around anything else a dipole.
            local_sizes.append(
                (levels.mean(axis=1), extent / (4 if filling == Void(clamped=True) else 2))
            )
    return local_sizes
