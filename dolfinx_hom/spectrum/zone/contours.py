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
    fine = max(_FINE_GRID, surfaces.count)
    marks = [np.arange(fine) / fine] * 2
    omega = surfaces.omega(_mesh(marks), band)
    extremes = np.vstack([_extremes_near(surfaces, band, omega, level, sign) for sign in (1, -1)])
    if len(extremes):
        offsets = np.concatenate([-_NEAR_EXTREMES, [0], _NEAR_EXTREMES]) / fine
        marks = [
            np.union1d(m, (np.add.outer(x, offsets) % 1).round(12) % 1)
            for m, x in zip(marks, extremes.T, strict=True)
        ]
        omega = surfaces.omega(_mesh(marks), band)
    # The zone lies within a period or so of Γ, on either side.
    reach = int(
        np.ceil(
            np.abs(lattice.short_reciprocal @ np.linalg.pinv(surfaces.basis)).sum(axis=0).max()
            - 1e-9
        )
    )
    tiled = [np.add.outer(np.arange(-reach, reach), m).ravel() for m in marks]
    traced = (
        contour_generator(tiled[0], tiled[1], np.tile(omega.T, (2 * reach,) * 2)).lines(level)
        if omega.min() < level < omega.max()
        else []
    )
    lines = [
        part
        for line in traced
        for part in _inside_zone(
            lattice, _sharpen(surfaces, band, level, np.asarray(line)) @ surfaces.basis
        )
    ]
    places = np.vstack(lines) @ np.linalg.pinv(surfaces.basis) if lines else extremes
    found = surfaces.omega(places, band)
    errors = np.abs(surfaces.rougher().omega(places, band) - found)
    misses = np.abs(found - level)
    errors = errors + misses if lines else errors * (misses < errors)
    return Contour(lines, float(errors.max(initial=0) / level))


def _mesh(marks: list[Array]) -> Array:
    return np.stack(np.meshgrid(*marks, indexing="ij"), axis=-1)


def _sharpen(surfaces: BandSurfaces, band: int, level: float, line: Array) -> Array:
    """Move each vertex by a step of Newton's method, wherever that brings it nearer the level."""
    if len(line) < _FINE_GRID * 4:  # A small loop gets a vertex between each two.
        line = np.insert(line, np.arange(1, len(line)), (line[1:] + line[:-1]) / 2, axis=0)
    omega, *ahead = surfaces.omega(line + 1e-7 * np.eye(3, 2, -1)[:, None], band)
    slopes = (np.transpose(ahead) - omega[:, None]) / 1e-7
    steps = slopes * ((level - omega) / np.maximum((slopes**2).sum(axis=1), 1e-300))[:, None]
    better = np.abs(surfaces.omega(line + np.clip(steps, -1, 1), band) - level) < np.abs(
        omega - level
    )
    return np.asarray(
        line + steps * (better & (np.abs(steps).max(axis=1) < 1 / _FINE_GRID))[:, None]
    )


def _extremes_near(
    surfaces: BandSurfaces, band: int, omega: Array, level: float, sign: int
) -> Array:
    """The tops (or bottoms) around which the contour would be too small for the tracing grid."""
    around = np.stack([np.roll(sign * omega, step, (0, 1)) for step in integer_box(2)])
    distances = np.abs(omega - level)
    variations = np.ptp(around, axis=0)
    peaks = np.argwhere((around[0] >= around.max(axis=0)) & (distances < 10 * variations))
    places = peaks[np.argsort(distances[tuple(peaks.T)], kind="stable")[:_MOST_EXTREMES]] / len(
        omega
    )
    for step in 0.5 ** np.arange(12) / len(omega) if len(places) else ():
        trials = places[:, None] + step * integer_box(2, 2)
        places = trials[
            np.arange(len(places)), (sign * surfaces.omega(trials, band)).argmax(axis=1)
        ]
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
