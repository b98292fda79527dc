"""Finding points that coincide, in space or up to a lattice translation."""

import numpy as np

from ...arrays import Array
from .lattice import Lattice


def coincident(points: Array, tolerance: float, period: float | None = None) -> Array:
    """Label points (n, d) 0, 1, ... so that those within `tolerance` share a label.

    Sorting one axis at a time needs no search tree and has no rounding boundaries.
    """
    labels = np.zeros(len(points), dtype=np.int64)
    if not len(points):
        return labels
    for values in points.T:
        if period is not None:
            # Cut the circle in its widest gap, so that no group straddles the cut.
            marks = np.sort(values % period)
            gaps = np.diff(marks, append=marks[0] + period)
            values = (values - marks[gaps.argmax()] - gaps.max() / 2) % period
        order = np.lexsort([values, labels])
        starts = (np.diff(values[order]) > tolerance) | (np.diff(labels[order]) != 0)
        labels[order] = np.concatenate([[0], np.cumsum(starts)])
    return labels


def equivalent(points: Array, lattice: Lattice, tolerance: float) -> Array:
    """Label points so that periodic images share a label. `tolerance` is a fraction of a cell."""
    return coincident(lattice.compact.fractions(points), tolerance, period=1.0)


def wall_tolerance(smallest_element: float, lattice: Lattice) -> float:
    """The fraction of a cell within which two points on the walls are the same."""
    return min(1e-8, 1e-3 * smallest_element / lattice.length)


def representatives(labels: Array, preference: Array | None = None) -> Array:
    """For each entry, the index of the entry with its label and the lowest `preference`."""
    order = np.lexsort([labels] if preference is None else [preference, labels])
    return order[np.searchsorted(labels[order], labels)]
