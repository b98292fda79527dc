"""Bands sampled densely over the zone or along a path, whatever points the user asked for."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice
from ...media.medium import Medium, Resolution
from ..points.band_table import BandSolver, BandTable
from ..points.equivalent_points import BandSymmetry
from ..points.kpoints import KPoints, grid_points, short_grid, short_grid_order
from ..points.observables import Observer
from ..sweeps.sweep import Sweep, sweep

# Points per reciprocal vector, by dimension. Multiples of 6 hold every apex and the hexagonal K.
SURVEY_GRID = {1: 24, 2: 24, 3: 8}
# On a path, points per radius of the zone.
_PATH_DENSITY = 12


@dataclass(frozen=True, eq=False)
class Region:
    """The wavevectors origin + position·axes, and the bands on a regular grid of them.

    Attributes:
        origin: Its first wavevector.
        axes: Orthonormal rows, (m, d).
        length: For a straight piece of a path, its length. None for the whole zone.
        positions: The grid, (points, m).
        shape: Its points along each axis.
        spacing: The largest distance between neighbours along an axis.
        bands: The bands on it.
    """

    origin: Array
    axes: Array
    length: float | None
    positions: Array
    shape: tuple[int, ...]
    spacing: float
    bands: BandTable

    def wavevectors(self, positions: Array) -> Array:
        """The k at positions (..., m)."""
        return np.asarray(self.origin + positions @ self.axes)

    def neighbourhoods(self, values: Array) -> Array:
        """The values (points,) at and around each point, as (points, 3^m)."""
        padded = np.pad(
            values.reshape(self.shape), 1, mode="wrap" if self.length is None else "edge"
        )
        windows = np.lib.stride_tricks.sliding_window_view(padded, (3,) * len(self.shape))
        return windows.reshape(len(values), -1)


@dataclass(frozen=True, eq=False)
class BandSurvey:
    """Dense samples of the bands, and the solver that gives them in between."""

    regions: list[Region]
    solver: BandSolver
    symmetry: BandSymmetry


@dataclass(frozen=True, eq=False)
class ZoneSweep:
    """The bands on a grid that is dense enough to show every extreme of the zone."""

    points: KPoints
    sweep: Sweep

    @cached_property
    def survey(self) -> BandSurvey:
        """The grid's bands, arranged for a search between its points. Collective."""
        return survey_bands(self.points, self.sweep)


@contextmanager
def sweep_zone(
    medium: Medium, resolution: Resolution, observers: Sequence[Observer] = ()
) -> Iterator[ZoneSweep]:
    """Sweep the whole zone. The solvers last as long as the context. Collective."""
    points = grid_points(medium.lattice, SURVEY_GRID[medium.lattice.dimension])
    with closing(sweep(medium, resolution, points.k, observers=observers)) as found:
        yield ZoneSweep(points, found)


def survey_bands(points: KPoints, sweep: Sweep) -> BandSurvey:
    """Survey the zone for a grid, or the path. Points that are dense enough serve. Collective."""
    solver: BandSolver = sweep.reduced or sweep.direct
    lattice = solver.operator.lattice
    symmetry = sweep.symmetry
    if points.grid is not None:
        count = max(points.grid, SURVEY_GRID[lattice.dimension])
        k = short_grid(lattice, count)
        if count == points.grid:
            bands = BandTable(sweep.bands.table[short_grid_order(lattice, count)])
        else:
            bands = symmetry.solve((solver := sweep.cheap_solver(k)).solve, k)
        return BandSurvey([_zone(lattice, k, count, bands)], solver, symmetry)
    pieces = [slice(first, last + 1) for first, last in pairwise(sorted(points.labels))]
    lines = [points.k[piece] for piece in pieces]
    tables = [sweep.bands.table[piece] for piece in pieces]
    wanted = [
        int(np.linalg.norm(k[-1] - k[0]) / lattice.zone_radius * _PATH_DENSITY) + 2 for k in lines
    ]
    if any(count > len(k) for count, k in zip(wanted, lines, strict=True)):
        lines = [
            np.linspace(k[0], k[-1], max(count, len(k)))
            for count, k in zip(wanted, lines, strict=True)
        ]
        solver = sweep.cheap_solver(np.vstack(lines))
        table = symmetry.solve(solver.solve, np.vstack(lines)).table
        tables = np.split(table, np.cumsum([len(k) for k in lines])[:-1])
    regions = [_line(k, BandTable(table)) for k, table in zip(lines, tables, strict=True)]
    return BandSurvey(regions, solver, symmetry)


def _zone(lattice: Lattice, k: Array, count: int, bands: BandTable) -> Region:
    spacing = float(np.linalg.norm(lattice.short_reciprocal, axis=1).max()) / count
    return Region(
        0 * k[0], np.eye(lattice.dimension), None, k, (count,) * lattice.dimension, spacing, bands
    )


def _line(k: Array, bands: BandTable) -> Region:
    length = float(np.linalg.norm(k[-1] - k[0]))
    positions = np.linspace(0, length, len(k))[:, None]
    return Region(
        k[0], (k[-1:] - k[0]) / length, length, positions, (len(k),), length / (len(k) - 1), bands
    )
