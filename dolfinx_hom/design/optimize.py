"""The widest gap, or bands that touch, over some bounded parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, whole_number
from ..errors import InputError, warn
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import resolution_for
from ..media.resolution import Numerics, Resolution
from ..result import Result
from ..spectrum.bands import Bands
from ..spectrum.compute_bands import compute_bands
from ..spectrum.points.kpoints import parse_point
from .objectives import Edges, gap_edges, splitting
from .search import Search
from .trials import checked_ranges, show_values, try_all, try_one

# Rough cells per parameter, spread over the ranges, of which the best starts the search.
_SAMPLES = 4
_ROUGH_TOL = {1: 1e-3, 2: 1e-3, 3: 3e-2}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Optimum(Result):
    """The best cell that a search found.

    Attributes:
        parameters: The values of those that varied.
        objective: The distance of the two bands over their middle: a gap's relative width, which
            is negative if none opens, or the splitting of bands that are to touch.
        bands: Those two bands.
        initial_parameters: The case's own values.
        initial_objective: The objective there.
        on_bounds: The parameters that ended on a bound of their range.
        evaluations: How many cells were solved to the tolerance.
        before: The bands of the case's own cell, on the default path.
        after: Those of the best one.
        dofs: The number of unknowns.
        error_estimate: The estimated relative error of ω.
    """

    parameters: dict[str, float]
    objective: float
    bands: tuple[int, int]
    initial_parameters: dict[str, float]
    initial_objective: float
    on_bounds: list[str]
    evaluations: int
    before: Bands
    after: Bands
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        return f"<Optimum: {show_values(self.parameters)}, objective {self.objective:.6g}>"


@job
def optimize(
    cell: Medium,
    *,
    vary: Mapping[str, Any],
    gap: Any = None,
    touch: Any = None,
    at: Any = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> Optimum:
    """Widen a complete gap, or make bands meet. Collective.

    The search is local, from the best of a few rough cells. An `AccuracyWarning` says if it ends
    on a bound, if no gap opens, or if the bands do not meet.

    Args:
        cell: What `load` returns for a case with parameters.
        vary: Each parameter's range, as in {"r": (0.1, 0.3)}.
        gap: Two successive bands, as in (1, 2), whose gap's relative width is to be largest.
        touch: The first and the last of some bands, as in (2, 4), that are to meet.
        at: The point where they are to meet.
        tol: The relative error asked of ω.
        numerics: Expert choices.
    """
    ranges = checked_ranges(cell, vary)
    first, last = _checked_bands(cell, gap, touch, at)
    names = list(ranges)
    low, high = np.array(list(ranges.values())).T
    resolution = resolution_for(cell, tol, last, numerics)
    sign = 1 if touch is None else -1
    measure: Callable[..., Edges] = (
        gap_edges if touch is None else partial(splitting, first=first, at=at)
    )
    initial = measure(cell, resolution, [])
    notes = dict[bytes, list[str]]()

    def values(x: Array) -> dict[str, float]:
        return dict(zip(names, (low + x * (high - low)).tolist(), strict=True))

    def evaluate(x: Array) -> Edges | None:
        trial = try_one(cell, values(x), lambda own: measure(own, resolution, names), cell.comm)
        if trial.failure and not notes:
            raise trial.failure
        notes[x.tobytes()] = trial.notes
        edges = cell.comm.bcast(trial.outcome)  # So that every rank's optimizer takes one way.
        return edges and replace(edges, rates=edges.rates * (high - low))

    own = np.clip(([cell.parameters[name] for name in names] - low) / (high - low), 0, 1)
    start = _best_start(cell, own, values, measure, resolution, sign)
    search = Search(evaluate, resolution.tol)
    x, best = search.widen_gap(start) if touch is None else search.close_gap(start)
    on_bounds = [name for name, part in zip(names, x, strict=True) if min(part, 1 - part) < 1e-6]
    for note in notes[x.tobytes()] + _doubts(best, sign, on_bounds, first, last, resolution.tol):
        warn(note)
    shown = min(last + 2, cell.band_count)
    before, after = (
        compute_bands(each, bands=shown, tol=tol, numerics=numerics)
        for each in (cell, cell.with_parameters(values(x)))
    )
    return Optimum(
        parameters=values(x),
        objective=best.opening,
        bands=(first, last),
        initial_parameters={name: cell.parameters[name] for name in names},
        initial_objective=initial.opening,
        on_bounds=on_bounds,
        evaluations=len(search.tried),
        before=before,
        after=after,
        dofs=best.dofs,
        error_estimate=best.error,
    )


def _checked_bands(cell: Medium, gap: Any, touch: Any, at: Any) -> tuple[int, int]:
    if (gap is None) == (touch is None):
        raise InputError("give either a gap to widen, or bands that are to touch")
    if (touch is None) != (at is None):
        raise InputError("at names the point where bands are to touch, so the two go together")
    name, pair = ("gap", gap) if touch is None else ("touch", touch)
    if np.shape(pair) != (2,):
        raise InputError(f"{name} takes two bands, as in 1,2")
    first, last = (whole_number(band, f"a band of {name}") for band in pair)
    if last <= first or (touch is None and last != first + 1):
        raise InputError(f"{name} takes two {'successive' if touch is None else 'ascending'} bands")
    if touch is not None:
        parse_point(cell.lattice, at)
    return first, last


def _best_start(
    cell: Medium,
    own: Array,
    values: Callable[[Array], dict[str, float]],
    measure: Callable[..., Edges],
    resolution: Resolution,
    sign: int,
) -> Array:
    """The best of the case's own point, and a few that are spread over the unit cube."""
    from scipy.stats.qmc import Halton  # scipy.stats is slow to import.

    points = np.vstack([own, Halton(len(own), rng=0).random(_SAMPLES * len(own))])
    rough = replace(resolution, tol=max(resolution.tol, _ROUGH_TOL[cell.dimension]))
    trials = try_all(
        cell, list(map(values, points)), lambda c: measure(c, rough, []), rough.numerics
    )
    scores = [sign * trial.outcome.opening if trial.outcome else -np.inf for trial in trials]
    return np.asarray(points[np.argmax(np.round(scores, 3))])


def _doubts(
    best: Edges, sign: int, on_bounds: list[str], first: int, last: int, tol: float
) -> list[str]:
    doubts = [f"the best {name} lies on a bound: a wider range may do better" for name in on_bounds]
    if sign > 0 and best.opening <= 4 * max(best.error, tol):
        doubts.append(f"no gap opens between bands {first} and {last} within these ranges")
    if sign < 0 and best.opening > 4 * max(best.error, tol):
        doubts.append(
            f"bands {first} to {last} do not meet: they stay {best.opening:.2g} of ω apart"
        )
    return doubts
