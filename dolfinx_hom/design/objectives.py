"""What a design is judged by, at one cell, with its derivatives by the parameters that vary."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..media.convergence import warn_if_short
from ..media.medium import Medium, Resolution
from ..spectrum.eigensolves.derivatives import differentiating, for_derivatives
from ..spectrum.points.kpoints import grid_points, listed_points
from ..spectrum.sweeps.sweep import Sweep, sweep
from ..spectrum.zone.band_survey import SURVEY_GRID, survey_bands
from ..spectrum.zone.extrema import ExtremumFinder, Goal, search_edges


@dataclass(frozen=True, eq=False)
class Edges:
    """Frequencies of a lower and of an upper band, at places that stay the same from cell to cell.

    Attributes:
        omega: (places, 2).
        rates: Their derivatives, (places, 2, parameters), or none.
        dofs: The number of unknowns.
        error: The estimated relative error of ω.
    """

    omega: Array
    rates: Array
    dofs: int
    error: float

    @property
    def opening(self) -> float:
        """The distance of the two bands over their middle. It is negative if they overlap."""
        top, bottom = self.omega[:, 0].max(), self.omega[:, 1].min()
        return float(2 * (bottom - top) / (bottom + top or 1))


def gap_edges(cell: Medium, resolution: Resolution, names: list[str]) -> Edges:
    """The top two of `resolution.bands` bands: their true edges, then a grid. Collective.

    The grid shows an optimizer the other extremes, before one of them takes over as an edge.
    """
    points, upper = (
        grid_points(cell.lattice, SURVEY_GRID[cell.lattice.dimension]),
        resolution.bands - 1,
    )
    with closing(_sweep(cell, resolution, points.k, names)) as found:
        survey, goals = survey_bands(points, found), [Goal(upper - 1, 1), Goal(upper, -1)]
        finder = ExtremumFinder(survey, survey.solver, resolution.tol)
        extremes = search_edges(survey, finder, goals, resolution.tol, lambda _: True)
        ranked = sorted(extremes, key=lambda extreme: extreme.goal.sign * extreme.eigenvalue)
        k = np.array([{extreme.goal: extreme.k for extreme in ranked}[goal] for goal in goals])
        edges = found.symmetry.solve(survey.solver.solve_scattered, k).table[
            [0, 1], [upper - 1, upper]
        ]
    return _edges(np.vstack([edges, found.bands.table[:, upper - 1 : upper + 1]]), found, names)


def splitting(cell: Medium, resolution: Resolution, names: list[str], first: int, at: Any) -> Edges:
    """Band `first` and the top one, at one point. Collective."""
    with closing(_sweep(cell, resolution, listed_points(cell.lattice, at).k, names)) as found:
        return _edges(found.bands.table[:, [first - 1, resolution.bands - 1]], found, names)


def _sweep(cell: Medium, resolution: Resolution, k: Array, names: list[str]) -> Sweep:
    cell.require_lossless()
    observers = [differentiating(cell, names, resolution.tol)] if names else []
    wanted = for_derivatives(cell, resolution) if names else resolution
    found = sweep(cell, wanted, k, observers=observers)
    warn_if_short(found.error_estimate, resolution.tol, obstacle=found.level.obstacle)
    return found


def _edges(table: Array, found: Sweep, names: list[str]) -> Edges:
    rates = np.nan_to_num(table["derivatives"]) if names else np.empty((*table.shape, 0))
    return Edges(np.sqrt(table["value"]), rates, found.level.operator.dofs, found.error_estimate)
