"""Isofrequency contours."""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice, integer_box
from .band_surfaces import BandSurfaces

# Lines of the tracing grid per reciprocal vector.
_FINE_GRID = 96
# Through an extreme near the level pass further lines, at these distances in steps of that grid.
_NEAR_EXTREMES = np.geomspace(1e-3, 6, 50)
_MOST_EXTREMES = 12
# The step of a finite difference, in units of the basis.
_DIFFERENCE = 1e-7


@dataclass(frozen=True, eq=False)
class Contour:
    """Where one band has one frequency.

    Attributes:
        lines: Cartesian polylines in the first zone.
        error: The estimated relative error of ω on them. Without lines, it is not zero if the
            band's extreme is too near the level to tell whether there are any.
    """

    lines: list[Array]
    error: float


def trace_contour(lattice: Lattice, surfaces: BandSurfaces, band: int, level: float) -> Contour:
    """The contour of a band (from 0) on the plane of `surfaces`."""
    # The tracing grid is even, with further lines through each extreme that is near the level.
    count = max(_FINE_GRID, surfaces.count)
    marks = [np.arange(count) / count] * 2
    omega = surfaces.omega(_mesh(marks), band)
    extremes = np.vstack([_extremes_near(surfaces, band, omega, level, sign) for sign in (1, -1)])
    if len(extremes):
        offsets = np.concatenate([-_NEAR_EXTREMES, [0], _NEAR_EXTREMES]) / count
        further = [(np.add.outer(along, offsets) % 1).round(12) % 1 for along in extremes.T]
        marks = [np.union1d(even, more) for even, more in zip(marks, further, strict=True)]
        omega = surfaces.omega(_mesh(marks), band)

    lines = []
    for line in _trace(lattice, surfaces, marks, omega, level):
        lines += _inside_zone(lattice, _sharpen(surfaces, band, level, line) @ surfaces.basis)

    # A poorer interpolant gives the error, on the lines or else at the extremes.
    places = np.vstack(lines) @ np.linalg.pinv(surfaces.basis) if lines else extremes
    found = surfaces.omega(places, band)
    doubts = np.abs(surfaces.rougher().omega(places, band) - found)
    misses = np.abs(found - level)
    errors = doubts + misses if lines else doubts[misses < doubts]
    return Contour(lines, float(errors.max(initial=0) / level))


def _trace(
    lattice: Lattice, surfaces: BandSurfaces, marks: list[Array], omega: Array, level: float
) -> list[Array]:
    """The polylines, in units of the basis, on enough periods of a grid to cover the zone."""
    if not omega.min() < level < omega.max():
        return []
    corners = lattice.short_reciprocal @ np.linalg.pinv(surfaces.basis)
    reach = int(np.ceil(np.abs(corners).sum(axis=0).max() - 1e-9))
    first, second = (np.add.outer(np.arange(-reach, reach), along).ravel() for along in marks)
    tiled = np.tile(omega.T, (2 * reach, 2 * reach))
    return [np.asarray(line) for line in contour_generator(first, second, tiled).lines(level)]


def _mesh(marks: list[Array]) -> Array:
    return np.stack(np.meshgrid(*marks, indexing="ij"), axis=-1)


def _sharpen(surfaces: BandSurfaces, band: int, level: float, line: Array) -> Array:
    """Move each vertex by a step of Newton's method, wherever that brings it nearer the level."""
    if len(line) < _FINE_GRID * 4:  # A small loop gets a vertex between each two.
        line = np.insert(line, np.arange(1, len(line)), (line[1:] + line[:-1]) / 2, axis=0)
    omega = surfaces.omega(line, band)
    ahead = surfaces.omega(line[:, None] + _DIFFERENCE * np.eye(2), band)
    slopes = (ahead - omega[:, None]) / _DIFFERENCE
    steps = slopes * ((level - omega) / np.maximum((slopes**2).sum(axis=1), 1e-300))[:, None]
    moved = surfaces.omega(line + np.clip(steps, -1, 1), band)
    is_better = np.abs(moved - level) < np.abs(omega - level)
    is_short = np.abs(steps).max(axis=1) < 1 / _FINE_GRID
    return np.asarray(line + steps * (is_better & is_short)[:, None])


def _extremes_near(
    surfaces: BandSurfaces, band: int, omega: Array, level: float, sign: int
) -> Array:
    """The tops (or bottoms) around which the contour would be too small for the tracing grid."""
    count = len(omega)
    around = np.stack([np.roll(sign * omega, step, (0, 1)) for step in integer_box(2)])
    distances = np.abs(omega - level)
    is_peak = around[0] >= around.max(axis=0)
    peaks = np.argwhere(is_peak & (distances < 10 * np.ptp(around, axis=0)))
    nearest_first = np.argsort(distances[tuple(peaks.T)], kind="stable")
    places = peaks[nearest_first[:_MOST_EXTREMES]] / count
    if not len(places):
        return places
    # Each climbs on ever smaller stencils.
    for step in 0.5 ** np.arange(12) / count:
        trials = places[:, None] + step * integer_box(2, 2)
        best = (sign * surfaces.omega(trials, band)).argmax(axis=1)
        places = trials[np.arange(len(places)), best]
    return places


def _inside_zone(lattice: Lattice, k: Array) -> list[Array]:
    """The parts of a polyline in the first zone, cut where they cross its faces."""
    faces = integer_box(lattice.dimension)[1:] @ lattice.short_reciprocal
    beyond = 2 * k @ faces.T / (faces**2).sum(axis=1) - 1 - 1e-9
    inside = beyond.max(axis=1) <= 0

    def crossing(within: int, without: int) -> Array:
        crossed = beyond[without] > 0
        share = (beyond[within] / (beyond[within] - beyond[without] - 1e-300))[crossed].min()
        return np.asarray(k[within] + share * (k[without] - k[within]))

    parts = []
    for run in np.split(np.arange(len(k)), np.flatnonzero(np.diff(inside)) + 1):
        if inside[run[0]]:
            before = [crossing(run[0], run[0] - 1)] if run[0] else []
            after = [crossing(run[-1], run[-1] + 1)] if run[-1] + 1 < len(k) else []
            parts.append(np.vstack([*before, k[run], *after]))
    return [part for part in parts if np.ptp(part, axis=0).max() > 1e-8 * lattice.zone_radius]
