"""The error estimate that follows from the changes between discretisations."""

from typing import override

import numpy as np

from ..arrays import Array
from ..errors import warn
from . import safety
from .discretisation import Discretisation
from .medium import Medium

# No result is claimed to be better: the matrices' own entries are rounded.
_SMALLEST_ESTIMATE = 1e-13
# Changes that shrink more slowly than this are taken to shrink at this ratio.
_SLOWEST_RATIO = 0.8
# Refinement has stalled if three levels leave this share of the change.
_STALLED = 0.7
# All further levels together are taken to bring at least this share of the next one's change.
_LEAST_TAIL = 0.3
# At a point, a level is taken to bring at least this share of the change that the last one did.
_BEST_GAIN = 0.03
# Why a result misses its tolerance, if its level knows no better reason.
NO_OBSTACLE = "refinement or rounding reached its limit, or the numerics were fixed"


class ErrorEstimator:
    """Turns the changes between levels into an error estimate, and says when to stop.

    The estimate is the last change, which is the error of the level below. Where the changes
    shrink slowly, it is the sum of the series that they start. To that come the errors that no
    change shows: rounding, and what a level leaves unresolved.
    """

    def __init__(self, medium: Medium, tol: float) -> None:
        self.comm = medium.comm
        self.tol = tol
        self._changes: list[float] = []
        self._lasting = 0.0
        self.estimate = np.inf

    def converged(self, change: float, discretisation: Discretisation, rounding: float) -> bool:
        """Record a discretisation's change, and say whether to stop there. Collective."""
        change, rounding = self.comm.bcast((float(change), float(rounding)))
        ratio = 0.0
        if self._changes and self._changes[-1]:
            ratio = min(change / self._changes[-1], _SLOWEST_RATIO)
        self._changes.append(change)
        shrinking = change * max(discretisation.safety_factor, ratio / (1 - ratio))
        shrinking = max(shrinking, _left_at_edges(change, discretisation))
        lasting = discretisation.unresolved_error + rounding
        self._lasting = lasting
        self.estimate = max(shrinking + lasting, _SMALLEST_ESTIMATE)
        stalled = len(self._changes) > 3 and change > _STALLED * self._changes[-4]
        # A first change may still be that of the smooth parts, which vanishes soon.
        is_hopeless = len(self._changes) > 1 and self.estimate > discretisation.most_gain * self.tol
        return self.estimate <= self.tol or stalled or is_hopeless or shrinking < lasting / 3

    def of_level_below(self, discretisation: Discretisation) -> float:
        """The error of the level before this one, which was the last recorded. Collective."""
        change = self._changes[-1]
        error = max(change + _left_at_edges(change, discretisation), self.estimate)
        return float(self.comm.bcast(error))

    def forget_last(self) -> None:
        """Take back the last change, for a better one of the same discretisation to be recorded."""
        self._changes.pop()

    def converged_ahead(self, change: float, finer: Discretisation) -> bool:
        """Whether the last level will do after all, if a finer one would change it by this much.

        If so, that gives the estimate. Collective.
        """
        estimate = self._estimate_ahead(change, finer)
        if estimate <= self.tol:
            self.estimate = estimate
        return estimate <= self.tol

    def sharpen(self, change: float, finer: Discretisation) -> None:
        """Estimate the last level's error from how much a finer one changes it. Collective."""
        self.estimate = min(self.estimate, self._estimate_ahead(change, finer, finer.safety_factor))

    def _estimate_ahead(self, change: float, finer: Discretisation, tail: float = 0.0) -> float:
        """The next change, and all later ones, which add at least the share `tail` to it."""
        change = self.comm.bcast(float(change))
        ratio = min(change / max(self._changes[-1], 1e-300), _SLOWEST_RATIO)
        slow = finer.safety_factor if finer.safety_factor > 1 else 0.0
        tail = max(tail, slow, ratio / (1 - ratio), _LEAST_TAIL)
        later = max(tail * change, _left_at_edges(change, finer))
        return max(change + later + self._lasting, _SMALLEST_ESTIMATE)


def _left_at_edges(change: float, discretisation: Discretisation) -> float:
    """The error that singular edges leave, as far as the last change allows for one."""
    return min(discretisation.edge_error, safety.SINGULAR_EDGE * change)


class PointwiseEstimator(ErrorEstimator):
    """An error estimator for a field at a few points, where two levels may agree by chance.

    A degree adds polynomials to an element, and a point may lie near their zeros. The next degree
    has its zeros elsewhere, so the change before the last one counts too.
    """

    def __init__(self, medium: Medium, tol: float) -> None:
        super().__init__(medium, tol)
        # On a line a degree adds only one polynomial, so a first change is never enough.
        self._needs_another = medium.dimension == 1
        self._before = 0.0

    @override
    def converged(self, change: float, discretisation: Discretisation, rounding: float) -> bool:
        is_settled = super().converged(
            max(change, _BEST_GAIN * self._before), discretisation, rounding
        )
        is_first = self._needs_another
        self._needs_another = False
        self._before = change
        return is_settled and not is_first


def relative_change(coarse: Array, fine: Array) -> Array:
    """The relative change of ω, entry by entry, from eigenvalues ω²."""
    larger = np.sqrt(np.maximum(np.maximum(coarse, fine), np.finfo(float).tiny))
    return np.abs(np.sqrt(coarse) - np.sqrt(fine)) / larger


def warn_if_short(estimate: float, tol: float, what: str = "ω", obstacle: str = "") -> None:
    """Warn that a result misses its tolerance, with the level's obstacle if it knows one."""
    if estimate > tol:
        cause = obstacle or NO_OBSTACLE
        warn(
            f"the estimated relative error of {what} is {estimate:.1e}, above the {tol:.1e} asked "
            f"for: {cause}"
        )
