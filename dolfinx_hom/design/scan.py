"""Bands and complete gaps against one parameter."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import AccuracyWarning, InputError, warn
from ..json_values import read_value, to_json, write_value
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import default_bands, resolution_for
from ..media.resolution import Numerics
from ..result import Result
from ..spectrum.bands import band_ranges
from ..spectrum.compute_bands import compute_bands
from ..spectrum.points.checkpoint import open_checkpoint
from ..spectrum.points.kpoints import listed_points
from ..spectrum.zone.band_survey import SURVEY_GRID
from ..spectrum.zone.gaps import Gap
from .trials import checked_ranges, show_values, try_all


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scan(Result):
    """Bands against a parameter. A step that failed has NaN, and no gaps.

    Attributes:
        parameter: Its name.
        values: Its value at each step.
        lowest: The least ω of each band over the zone, (steps, bands). Away from a gap, it is
            that of a grid.
        highest: The largest.
        gaps: The complete gaps at each step.
        omega: The bands at the points that were asked for, (steps, points, bands).
        failures: For each step, what went wrong, or None.
        dofs: The largest number of unknowns.
        error_estimate: The largest estimated relative error of ω.
    """

    parameter: str
    values: Array
    lowest: Array
    highest: Array
    gaps: list[list[Gap]]
    omega: Array | None
    failures: list[str | None]
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        return (
            f"<Scan: {self.lowest.shape[1]} bands at {len(self.values)} values of "
            f"{self.parameter}, "
            f"{sum(map(bool, self.failures))} failed, error {self.error_estimate:.0e}>"
        )


@dataclass(frozen=True, eq=False)
class _Step:
    """One value's part of a `Scan`, with the texts of its warnings as `notes`."""

    lowest: Array
    highest: Array
    gaps: list[Gap]
    omega: Array | None
    dofs: int
    error: float
    notes: list[str]


@job
def scan(
    cell: Medium,
    *,
    vary: Mapping[str, Any],
    steps: int = 21,
    bands: int | None = None,
    at: Any = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Scan:
    """The ranges of the bands, and the complete gaps, at evenly spaced values. Collective.

    A step that fails gets an `AccuracyWarning`, and the others stand.

    Args:
        cell: What `load` returns for a case with parameters.
        vary: One parameter and its range, as in {"r": (0.1, 0.45)}.
        steps: How many values, with both ends.
        bands: How many bands.
        at: Points at which to keep the bands too.
        tol: The relative error asked of ω.
        numerics: Expert choices.
        checkpoint: A folder for finished steps, from which an interrupted call resumes.
    """
    if len(ranges := checked_ranges(cell, vary)) > 1:
        raise InputError("a scan varies one parameter: fix the others")
    ((name, ends),) = ranges.items()
    limits.enforce("steps", whole_number(steps, "steps", 2), limits.STEPS)
    count = default_bands(cell) if bands is None else whole_number(bands, "bands")
    resolution = resolution_for(cell, tol, count, numerics)
    values = np.linspace(ends[0], ends[1], steps)
    points = 0 if at is None else len(listed_points(cell.lattice, at).k)
    saved = open_checkpoint(checkpoint)
    accuracy: dict[str, Any] = {"bands": count, "tol": resolution.tol, "numerics": numerics}

    def solve_or_recall(own: Medium) -> _Step:
        # The coarsest operator tells one cell from another, also if its mesh file has changed.
        operator = next(own.discretisations(resolution)).operator
        key = ("step", repr(at), accuracy)
        piece = saved.once(lambda: _as_bytes(_solve(own, at, accuracy)), operator, *key)
        step: _Step = read_value(_Step, json.loads(piece.tobytes()))
        return step

    trials = try_all(cell, [{name: value} for value in values], solve_or_recall, numerics)
    if not (solved := [trial.outcome for trial in trials if trial.outcome]):
        raise type(failure := trials[0].failure or InputError())(f"every step failed: {failure}")
    for value, trial in zip(values, trials, strict=True):
        for note in trial.outcome.notes if trial.outcome else [f"it failed: {trial.failure}"]:
            warn(f"at {show_values({name: value})}, {note}")
    cell.comm.barrier()
    saved.clear()

    def column(key: str, *shape: int) -> Array:
        return np.array([getattr(t.outcome, key, np.full(shape, np.nan)) for t in trials])

    return Scan(
        parameter=name,
        values=values,
        lowest=column("lowest", count),
        highest=column("highest", count),
        gaps=[trial.outcome.gaps if trial.outcome else [] for trial in trials],
        omega=column("omega", points, count) if points else None,
        failures=[None if trial.outcome else str(trial.failure) for trial in trials],
        dofs=max(step.dofs for step in solved),
        error_estimate=max(step.error for step in solved),
    )


def _solve(cell: Medium, at: Any, accuracy: dict[str, Any]) -> _Step:
    """The bands of one cell over the zone, and at the points `at`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        zone = compute_bands(cell, grid=SURVEY_GRID[cell.lattice.dimension], **accuracy)
        listed = zone if at is None else compute_bands(cell, at=at, **accuracy)
    lowest, highest = band_ranges(zone)
    return _Step(
        lowest=lowest,
        highest=highest,
        gaps=zone.gaps,
        omega=None if at is None else listed.omega,
        dofs=zone.dofs,
        error=max(zone.error_estimate, listed.error_estimate),
        notes=[str(note.message) for note in caught if note.category is AccuracyWarning],
    )


def _as_bytes(step: _Step) -> Array:
    """A step as the bytes of a JSON text, since a checkpoint keeps arrays."""
    return np.frombuffer(to_json(write_value(step)).encode(), np.uint8)
