"""Band gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..points.kpoints import KPoints
from ..sweeps.swept_bands import Sweep
from .band_survey import BandSurvey, survey_bands
from .extrema import BOTTOM, TOP, Extreme, ExtremumFinder, Goal, search_edges

# Edges are sought to this relative error at least, so that a loose tolerance hides no gap.
_ROUGHEST_SEARCH = 1e-3
# A mesh parts bands that touch by less than this share of its error, and rounding by less than so.
_TOUCHING_SHARE = 0.4
_ROUNDING = 1e-9
# A gap of this relative width shows in a table, and is reported however large the error is.
_EVIDENT = 1e-3


@dataclass(frozen=True, eq=False)
class Gap:
    """A range of ω that no band enters.

    Attributes:
        bands: The bands below and above. Band 0 stands for zero frequency.
        lower: ω at the lower edge.
        upper: ω at the upper edge.
        lower_k: The Cartesian wavevector of the lower edge, or None at zero frequency.
        upper_k: The Cartesian wavevector of the upper edge.
        complete: Whether it holds over the whole zone, and not only where the bands were asked.
        derivatives: If asked for, those of `lower` and `upper` by each parameter.
    """

    bands: tuple[int, int]
    lower: float
    upper: float
    lower_k: Array | None
    upper_k: Array
    complete: bool
    derivatives: dict[str, Array] | None = None

    @property
    def relative_width(self) -> float:
        """The width over the middle frequency."""
        return 2 * (self.upper - self.lower) / (self.upper + self.lower)


class Gaps(NamedTuple):
    """The gaps that are wider than the error, and those that the error could close."""

    resolved: list[Gap]
    unresolved: list[Gap]


def find_gaps(points: KPoints, sweep: Sweep, tol: float) -> Gaps:
    """The gaps among some bands. Collective."""
    tol = min(tol, _ROUGHEST_SEARCH)
    is_searched = points.distance is not None or points.grid is not None
    # A gap must exceed the errors of both its edges.
    error = max(sweep.error_estimate, tol if is_searched else 0)
    narrowest = min(max(_TOUCHING_SHARE * error, _ROUNDING), 2 * error, _EVIDENT)
    gaps = _gaps_wider_than(narrowest, points, sweep, tol)
    return Gaps(
        resolved=[gap for gap in gaps if gap.relative_width > 2 * error],
        unresolved=[gap for gap in gaps if gap.relative_width <= 2 * error],
    )


def _gaps_wider_than(width: float, points: KPoints, sweep: Sweep, tol: float) -> list[Gap]:
    """The gaps above some relative width. Collective.

    A gap among the points of a path or a grid is only a candidate. The bands are then surveyed
    densely, and their edges and contacts are sought between the samples.
    """
    operator = sweep.discretisation.operator
    values = sweep.bands.values
    connected = points.distance is not None or points.grid is not None
    margin = (1 + width) ** 2
    # A gap is known by the number of bands below it. Only a clamped cell has one above ω = 0.
    first = 1 if operator.rigid_modes.count(0 * points.k[0]) else 0
    tops = np.append(0, values.max(axis=0))
    bottoms = values.min(axis=0)
    candidates = [n for n in range(first, len(bottoms)) if bottoms[n] > margin * tops[n]]
    if not connected:
        return [_gap_among(points.k, values, below) for below in candidates]
    if not candidates:
        return []

    survey = survey_bands(points, sweep)
    edges = find_edges(survey, candidates, margin, tol)
    if sweep.method == "direct" and survey.solver is not sweep.direct:
        # A reduced basis has found the edges, and full solves have the last word.
        finder = ExtremumFinder(survey, sweep.direct, tol)
        edges = {edge.goal: edge for edge in finder.refine(list(edges.values()))}

    is_complete = points.grid is not None

    def place(edge: Extreme) -> Array:
        return operator.lattice.fold(edge.k) if is_complete else edge.k

    gaps = []
    for below in candidates:
        lower = edges.get(Goal(below - 1, TOP))
        upper = edges.get(Goal(below, BOTTOM))
        if upper is None:  # The search has closed this gap.
            continue
        gap = Gap(
            bands=(below, below + 1),
            lower=float(lower.eigenvalue**0.5) if lower else 0.0,
            upper=float(upper.eigenvalue**0.5),
            lower_k=place(lower) if lower else None,
            upper_k=place(upper),
            complete=is_complete,
        )
        gaps.append(gap)
    return gaps


def _gap_among(k: Array, values: Array, below: int) -> Gap:
    """The gap above `below` bands, as far as the eigenvalues at some listed points show it."""
    under = values[:, below - 1]
    over = values[:, below]
    return Gap(
        bands=(below, below + 1),
        lower=float(under.max() ** 0.5) if below else 0.0,
        upper=float(over.min() ** 0.5),
        lower_k=k[under.argmax()] if below else None,
        upper_k=k[over.argmin()],
        complete=False,
    )


def differentiate_gaps(gaps: list[Gap], k: Array, sweep: Sweep, names: list[str]) -> list[Gap]:
    """The gaps of a sweep at the points k, with their derivatives. Collective.

    A band has no slope at its edge, so the motion of the edge's k does not count.
    """

    def at_edge(edge: Array | None, band: int) -> Array:
        if edge is None:
            return np.zeros(len(names))
        if len(rows := np.flatnonzero((k == edge).all(axis=1))):
            return np.asarray(sweep.bands.table["derivatives"][rows[0], band - 1])
        there = sweep.symmetry.solve(sweep.solver.solve, edge[None])
        return np.asarray(there.table["derivatives"][0, band - 1])

    def rates(gap: Gap) -> dict[str, Array]:
        both = np.column_stack(
            [at_edge(gap.lower_k, gap.bands[0]), at_edge(gap.upper_k, gap.bands[1])]
        )
        return dict(zip(names, both, strict=True))

    return [replace(gap, derivatives=rates(gap)) for gap in gaps]


def find_edges(
    survey: BandSurvey, gaps: list[int], margin: float, tol: float
) -> dict[Goal, Extreme]:
    """The edges of those gaps that stay open by the factor `margin` in λ. Collective."""
    finder = ExtremumFinder(survey, survey.solver, tol)

    def is_open(goal: Goal) -> bool:
        above = goal.band + 1 if goal.sign == TOP else goal.band
        floor = finder.highest[above - 1] if above else 0
        return bool(finder.lowest[above] > margin * floor)

    goals = [goal for n in gaps for goal in (Goal(n - 1, TOP), Goal(n, BOTTOM)) if goal.band >= 0]
    extremes = search_edges(survey, finder, goals, tol, is_open)
    # The best of each goal comes last, and stays.
    ranked = sorted(extremes, key=lambda extreme: extreme.goal.sign * extreme.eigenvalue)
    return {extreme.goal: extreme for extreme in ranked if is_open(extreme.goal)}
