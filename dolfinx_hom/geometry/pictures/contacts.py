"""Pixels that touch only at a corner, and pieces of material that float."""

from itertools import combinations, product

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..mesh.connectivity import label_pieces


def diagonal_contacts(is_inside: Array) -> Array:
    """Which of some pixels meet another of them at a corner alone, or in 3D along an edge alone."""
    found = np.zeros_like(is_inside)
    for first, second in combinations(range(is_inside.ndim), 2):
        for step in (1, -1):
            beside = np.roll(is_inside, -1, first)
            above = np.roll(is_inside, step, second)
            found |= is_inside & np.roll(beside, step, second) & ~beside & ~above
    return found


def vertex_contacts(is_inside: Array) -> Array:
    """Which of some voxels meet another of them at a vertex, which none of the others touches."""
    found = np.zeros_like(is_inside)
    axes = 0, 1, 2
    for y, z in product((1, -1), repeat=2) if is_inside.ndim == 3 else ():
        around = [np.roll(is_inside, step, axes) for step in product((0, 1), (0, y), (0, z))]
        found |= around[0] & around[-1] & ~np.any(around[1:-1], axis=0)
    return found


def floating_pixels(is_solid: Array, is_clamp: Array) -> Array:
    """The solid pixels that hang by their sides neither on the largest piece nor on a clamp."""
    pieces, count = ndimage.label(is_solid)
    ties = [np.zeros((1, 2), dtype=int)]
    is_held = np.zeros_like(is_solid)
    for axis in range(is_solid.ndim):
        pairs = np.column_stack([pieces.take(0, axis).ravel(), pieces.take(-1, axis).ravel()])
        ties.append(pairs[pairs.all(axis=1)])
        is_held |= np.roll(is_clamp, 1, axis) | np.roll(is_clamp, -1, axis)
    bodies = label_pieces(count + 1, np.vstack(ties))[pieces]
    held = np.append(bodies[is_held], np.bincount(bodies[is_solid]).argmax())
    return np.asarray(is_solid & ~np.isin(bodies, held))
