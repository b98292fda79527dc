"""Band gaps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ..points.kpoints import KPoints
from ..sweeps.sweep import Sweep
from .band_survey import BandSurvey, survey_bands
from .extrema import Extreme, ExtremumFinder, Goal, search_edges


@dataclass(frozen=True, eq=False)
class Gap:
    """A range of ω that no band enters.

    Attributes:
        bands: The bands below and above. Band 0 stands for zero frequency.
        lower: ω at the lower edge.
        upper: ω at the upper edge.
        lower_k: The Cartesian wavevector of the lower edge, or None at zero frequency.
        upper_k: That of the upper edge.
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

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Gap":
        """Internal: the gap that a JSON object stands for."""
        places = (
            None if (k := record[f"{end}_k"]) is None else np.array(k) for end in ("lower", "upper")
        )
        rates = record.get("derivatives")
        return cls(
            tuple(record["bands"]),
            record["lower"],
            record["upper"],
            next(places),
            np.asarray(next(places)),
            record["complete"],
            rates and {name: np.array(pair, dtype=float) for name, pair in rates.items()},
        )

    @property
    def relative_width(self) -> float:
        """The width over the middle frequency."""
        return 2 * (self.upper - self.lower) / (self.upper + self.lower)


def find_gaps(points: KPoints, sweep: Sweep, tol: float) -> list[Gap]:
    """The gaps that are wider than the error. Collective.

    A gap among the points of a path or a grid is only a candidate. The bands are then surveyed
    densely, and their edges and contacts are sought between the samples.
    """
    operator = sweep.level.operator
    values = sweep.bands.values
    connected = points.distance is not None or points.grid is not None
    # A gap in λ must exceed the errors of both its edges, each twice that of ω.
    margin = 1 + 4 * max(sweep.error_estimate, tol if connected else 0)
    # A gap is known by the number of bands below it.
    first = int(bool(operator.rigid_modes.count(0 * points.k[0])))
    tops = np.append(0, values.max(axis=0))
    bottoms = values.min(axis=0)
    candidates = [n for n in range(first, len(bottoms)) if bottoms[n] > margin * tops[n]]
    if not connected:
        return [
            Gap(
                (n, n + 1),
                float(tops[n] ** 0.5),
                float(bottoms[n] ** 0.5),
                points.k[values[:, n - 1].argmax()] if n else None,
                points.k[values[:, n].argmin()],
                False,
            )
            for n in candidates
        ]
    if not candidates:
        return []
    survey = survey_bands(points, sweep)
    edges = find_edges(survey, candidates, margin, tol)
    if sweep.method == "direct" and survey.solver is not sweep.direct:
        finder = ExtremumFinder(survey, sweep.direct, tol)
        edges = {edge.goal: edge for edge in finder.refine(list(edges.values()))}
    fold = operator.lattice.fold if points.grid is not None else np.asarray
    gaps = []
    for n in candidates:
        if upper := edges.get(Goal(n, -1)):
            lower = edges.get(Goal(n - 1, 1))
            low, low_k = (lower.eigenvalue, fold(lower.k)) if lower else (0.0, None)
            gaps.append(
                Gap(
                    (n, n + 1),
                    float(low**0.5),
                    float(upper.eigenvalue**0.5),
                    low_k,
                    fold(upper.k),
                    points.grid is not None,
                )
            )
    return gaps


def differentiate_gaps(gaps: list[Gap], k: Array, sweep: Sweep, names: list[str]) -> list[Gap]:
    """The gaps of a sweep at the points k, with their derivatives. Collective.

    A band is level at its edge, so the motion of the edge's k does not count.
    """

    def at_edge(edge: Array | None, band: int) -> Array:
        if edge is None:
            return np.zeros(len(names))
        if len(rows := np.flatnonzero((k == edge).all(axis=1))):
            return np.asarray(sweep.bands.table["derivatives"][rows[0], band - 1])
        solve = (sweep.reduced or sweep.direct).solve_scattered
        return np.asarray(sweep.symmetry.solve(solve, edge[None]).table["derivatives"][0, band - 1])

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
        above = goal.band + (goal.sign > 0)
        return bool(finder.lowest[above] > margin * (finder.highest[above - 1] if above else 0))

    goals = [goal for n in gaps for goal in (Goal(n - 1, 1), Goal(n, -1)) if goal.band >= 0]
    extremes = search_edges(survey, finder, goals, tol, is_open)
    # The best of each goal comes last, and stays.
    ranked = sorted(extremes, key=lambda extreme: extreme.goal.sign * extreme.eigenvalue)
    return {extreme.goal: extreme for extreme in ranked if is_open(extreme.goal)}
