"""Bands sampled densely over the zone or along a path, whatever points the user asked for."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice
from ...media.medium import Medium
from ...media.resolution import Resolution
from ..points.band_table import BandSolver, BandTable
from ..points.equivalent_points import BandSymmetry
from ..points.kpoints import KPoints, grid_points, short_grid, short_grid_order
from ..points.observables import Observer
from ..sweeps.sweep import sweep
from ..sweeps.swept_bands import Sweep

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
        grid = values.reshape(self.shape)
        is_periodic = self.length is None
        padded = np.pad(grid, 1, mode="wrap") if is_periodic else np.pad(grid, 1, mode="edge")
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
    if points.grid is not None:
        return _survey_zone(points.grid, sweep)
    return _survey_path(points, sweep)


def _survey_zone(grid: int, sweep: Sweep) -> BandSurvey:
    """The whole zone as one region, from a sweep on a grid of this many points per axis."""
    lattice = sweep.symmetry.lattice
    count = max(grid, SURVEY_GRID[lattice.dimension])
    k = short_grid(lattice, count)
    if count == grid:
        solver = sweep.solver
        bands = BandTable(sweep.bands.table[short_grid_order(lattice, count)])
    else:
        solver = sweep.train_for(k)
        bands = sweep.symmetry.solve(solver.train_and_solve, k)
    zone = Region(
        origin=np.zeros(lattice.dimension),
        axes=np.eye(lattice.dimension),
        length=None,
        positions=k,
        shape=(count,) * lattice.dimension,
        spacing=float(np.linalg.norm(lattice.short_reciprocal, axis=1).max()) / count,
        bands=bands,
    )
    return BandSurvey([zone], solver, sweep.symmetry)


def _survey_path(points: KPoints, sweep: Sweep) -> BandSurvey:
    """One region for each straight piece of a path."""
    pieces = [slice(first, last + 1) for first, last in pairwise(sorted(points.labels))]
    lines = [_dense_enough(points.k[piece], sweep.symmetry.lattice) for piece in pieces]
    if all(len(line) == len(points.k[piece]) for line, piece in zip(lines, pieces, strict=True)):
        solver = sweep.solver
        tables = [sweep.bands.table[piece] for piece in pieces]
    else:
        k = np.vstack(lines)
        solver = sweep.train_for(k)
        table = sweep.symmetry.solve(solver.train_and_solve, k).table
        tables = np.split(table, np.cumsum([len(line) for line in lines])[:-1])
    regions = [_line(line, BandTable(table)) for line, table in zip(lines, tables, strict=True)]
    return BandSurvey(regions, solver, sweep.symmetry)


def _dense_enough(line: Array, lattice: Lattice) -> Array:
    """The points of a straight line, or more between its ends if they are too few for a survey."""
    length = np.linalg.norm(line[-1] - line[0])
    count = int(length / lattice.zone_radius * _PATH_DENSITY) + 2
    return np.linspace(line[0], line[-1], max(count, len(line)))


def _line(k: Array, bands: BandTable) -> Region:
    length = float(np.linalg.norm(k[-1] - k[0]))
    return Region(
        origin=k[0],
        axes=(k[-1:] - k[0]) / length,
        length=length,
        positions=np.linspace(0, length, len(k))[:, None],
        shape=(len(k),),
        spacing=length / (len(k) - 1),
        bands=bands,
    )
