"""What a design is judged by, at one cell, with its derivatives by the parameters that vary."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..media.convergence import warn_if_short
from ..media.medium import Medium
from ..media.resolution import Resolution
from ..spectrum.eigensolves.derivatives import differentiating, for_derivatives
from ..spectrum.points.kpoints import listed_points
from ..spectrum.points.observables import Observer
from ..spectrum.sweeps.sweep import sweep
from ..spectrum.sweeps.swept_bands import Sweep
from ..spectrum.zone.band_survey import sweep_zone
from ..spectrum.zone.extrema import BOTTOM, TOP, ExtremumFinder, Goal, search_edges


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
        top = self.omega[:, 0].max()
        bottom = self.omega[:, 1].min()
        return float(2 * (bottom - top) / (bottom + top or 1))


def gap_edges(cell: Medium, resolution: Resolution, names: list[str]) -> Edges:
    """The top two of `resolution.bands` bands: their true edges, then a grid. Collective.

    The grid shows an optimizer the other extremes, before one of them takes over as an edge.
    """
    upper = resolution.bands - 1
    wanted, observers = _with_derivatives(cell, resolution, names)
    with sweep_zone(cell, wanted, observers) as zone:
        found = zone.sweep
        survey = zone.survey
        goals = [Goal(upper - 1, TOP), Goal(upper, BOTTOM)]
        finder = ExtremumFinder(survey, survey.solver, resolution.tol)
        extremes = search_edges(survey, finder, goals, resolution.tol, lambda _: True)
        ranked = sorted(extremes, key=lambda extreme: extreme.goal.sign * extreme.eigenvalue)
        k = np.array([{extreme.goal: extreme.k for extreme in ranked}[goal] for goal in goals])
        edges = found.symmetry.solve(survey.solver.solve, k).table[[0, 1], [upper - 1, upper]]
    table = np.vstack([edges, found.bands.table[:, upper - 1 : upper + 1]])
    return _edges(table, found, names, resolution.tol)


def splitting(cell: Medium, resolution: Resolution, names: list[str], first: int, at: Any) -> Edges:
    """Band `first` and the top one, at one point. Collective."""
    wanted, observers = _with_derivatives(cell, resolution, names)
    k = listed_points(cell.lattice, at).k
    with closing(sweep(cell, wanted, k, observers=observers)) as found:
        table = found.bands.table[:, [first - 1, resolution.bands - 1]]
    return _edges(table, found, names, resolution.tol)


def _with_derivatives(
    cell: Medium, resolution: Resolution, names: list[str]
) -> tuple[Resolution, list[Observer]]:
    """What a sweep needs, to give the derivatives by these parameters if there are any."""
    cell.require_lossless()
    if not names:
        return resolution, []
    return for_derivatives(cell, resolution), [differentiating(cell, names, resolution.tol)]


def _edges(table: Array, found: Sweep, names: list[str], tol: float) -> Edges:
    warn_if_short(found.error_estimate, tol, obstacle=found.discretisation.obstacle)
    rates = np.nan_to_num(table["derivatives"]) if names else np.empty((*table.shape, 0))
    return Edges(
        np.sqrt(table["value"]), rates, found.discretisation.operator.dofs, found.error_estimate
    )
