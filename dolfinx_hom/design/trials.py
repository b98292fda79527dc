"""Trying a cell at many values of its parameters, where some may fail."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from ..arrays import Array, finite_array
from ..errors import AccuracyWarning, ComputationError, InputError
from ..frequencies import angular_frequencies
from ..media.medium import Medium
from ..media.resolution import Numerics
from ..parallel import share_out
from ..progress import report_count, silence


@dataclass(frozen=True)
class Trial[T]:
    """What came of one set of values: an outcome and its warnings, or else an error."""

    outcome: T | None
    notes: list[str]
    failure: Exception | None = None


def checked_ranges(cell: Medium, vary: Mapping[str, Any]) -> dict[str, Array]:
    """The low and the high end for each parameter that is to vary."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('vary must give a range for a parameter, as in {"r": (0.1, 0.3)}')
    cell.require_parameters(vary)
    cell.require_lossless()
    ranges = {}
    for name, given in vary.items():
        place = f"the range of {name}"
        ranges[name] = ends = finite_array(angular_frequencies(given, place), place)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"the range of {name} must run from low to high, got {ends.tolist()}")
    return ranges


def show_values(values: Mapping[str, float]) -> str:
    """Parameters, as messages give them."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def try_one[T](
    cell: Medium, values: Mapping[str, float], work: Callable[[Medium], T], comm: MPI.Comm
) -> Trial[T]:
    """Work on the cell at these values. Collective over `comm`."""
    with warnings.catch_warnings(record=True) as caught, silence():
        warnings.simplefilter("always", AccuracyWarning)
        try:
            outcome = work(cell.with_parameters(values, comm))
        except (InputError, ComputationError) as error:
            return Trial(None, [], error)
    return Trial(outcome, [str(n.message) for n in caught if n.category is AccuracyWarning])


def try_all[T](
    cell: Medium,
    settings: Sequence[Mapping[str, float]],
    work: Callable[[Medium], T],
    numerics: Numerics | None,
) -> list[Trial[T]]:
    """Work on the cell at each setting: one per rank, unless they share meshes. Collective."""
    together = numerics is not None and numerics.parallel == "mesh"
    outer, inner = (MPI.COMM_SELF, cell.comm) if together else (cell.comm, MPI.COMM_SELF)
    trials: list[Trial[T]] = []
    for start in range(0, len(settings), outer.size):
        batch = settings[start : start + outer.size]
        trials += share_out(outer, lambda values: try_one(cell, values, work, inner), batch)
        report_count("cells", len(trials), len(settings))
    return trials
