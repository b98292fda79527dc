"""Climbing a ladder of discretisations until a result stops changing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..progress import report
from .bloch import BlochOperator
from .medium import Demand, Medium, Rung

ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Step[T]:
    """A result on two successive rungs. On an exact medium both are the same."""

    coarse: T
    fine: T
    coarse_rung: Rung
    fine_rung: Rung


def steps[T](
    medium: Medium, demand: Demand, compute: Callable[[BlochOperator], T]
) -> Iterator[Step[T]]:
    """Compute on each rung, and yield each result with the one before. Collective."""
    below: tuple[T, Rung] | None = None
    for rung in medium.ladder(demand):
        report("solving with %s", rung.operator.label)
        result = compute(rung.operator)
        if below is not None or rung.exact:
            coarse, coarse_rung = below or (result, rung)
            yield Step(coarse, result, coarse_rung, rung)
        below = result, rung


class Referee:
    """Turns the changes between rungs into an error estimate, and says when to stop.

    The estimate is the last change, which is the error of the rung below. Where the changes
    shrink slowly, it is the sum of the geometric series that they start.
    """

    def __init__(self, medium: Medium, tol: float) -> None:
        self._comm, self.tol = medium.comm, tol
        self._changes: list[float] = []
        self.estimate = np.inf

    def settled(self, change: float, rung: Rung) -> bool:
        """Record the change that `rung` brought, and say whether to stop there. Collective."""
        change = self._comm.bcast(float(change))
        ratio = min(change / self._changes[-1], 0.8) if any(self._changes[-1:]) else 0.0
        self._changes.append(change)
        shrinking = change * max(rung.caution, ratio / (1 - ratio))
        self.estimate = max(shrinking + rung.floor, ROUNDING)
        stalled = len(self._changes) > 3 and change > 0.7 * self._changes[-4]
        return self.estimate <= self.tol or stalled or shrinking < rung.floor / 3


def relative_change(coarse: Array, fine: Array) -> Array:
    """The relative change of ω, entry by entry, from eigenvalues ω²."""
    larger = np.sqrt(np.maximum(np.maximum(coarse, fine), np.finfo(float).tiny))
    return np.abs(np.sqrt(coarse) - np.sqrt(fine)) / larger


def warn_if_short(estimate: float, tol: float, what: str = "ω") -> None:
    """Warn that a result misses its tolerance."""
    if estimate > tol:
        warn(
            f"the estimated relative error of {what} is {estimate:.1e}, above the {tol:.1e} asked "
            "for: refinement reached its limit, or the mesh size and degree were fixed"
        )
