"""Isofrequency contours."""

import numpy as np
from contourpy import contour_generator

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice


def trace_contours(lattice: Lattice, omega: Array, level: float) -> list[Array]:
    """The Cartesian polylines in the first zone on which a band (N, N) has ω = `level`.

    In 3D the band is given on the plane of the first two reciprocal vectors.
    """
    count = len(omega)
    plane = lattice.reciprocal[:2]
    reach = np.abs(lattice.reduced(lattice.short_reciprocal)[:, :2]).sum(axis=0).max()
    steps = np.arange(-np.ceil(reach * count), np.ceil(reach * count) + 1).astype(int)
    tiled = omega[np.ix_(steps % count, steps % count)]
    polylines = []
    for line in contour_generator(steps / count, steps / count, tiled.T).lines(level):
        k = np.asarray(line) @ plane
        inside = np.linalg.norm(k - lattice.fold(k), axis=1) < 1e-9 * lattice.zone_radius
        runs = np.split(np.arange(len(k)), np.flatnonzero(np.diff(inside)) + 1)
        polylines += [k[run] for run in runs if inside[run[0]] and len(run) > 1]
    return polylines
