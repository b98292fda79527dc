"""The bands at a set of wavevectors: choosing between a reduced basis and full solves."""

from collections.abc import Sequence
from dataclasses import replace

from ...arrays import Array
from ...errors import ComputationError, ConvergenceError
from ...media.medium import Medium
from ...media.resolution import Resolution
from ...progress import announce, report
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.observables import Observer
from .direct_sweep import FEW_POINTS, derivatives_hold, direct_sweep
from .reduced_sweep import reduced_sweep
from .swept_bands import FINEST_REDUCED, Sweep

# Until its derivatives pass their check, a reduced sweep is made at these shares of the tolerance.
_TIGHTER = (1, 0.03)


def sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    method: str = "auto",
    checkpoint: Checkpoint = UNSAVED,
    observers: Sequence[Observer] = (),
) -> Sweep:
    """The lowest bands at any wavevectors (points, d), to the tolerance. Collective.

    Args:
        medium: The medium.
        resolution: How many bands, and how well.
        k: The wavevectors.
        method: "reduced", "direct", or "auto" for a reduced basis where it pays and passes.
        checkpoint: Where finished work is kept.
        observers: What else is to be read off the modes.
    """
    if suits_reduced(medium, resolution, k, method):
        try:
            return _checked_reduced_sweep(medium, resolution, k, checkpoint, observers)
        except ConvergenceError as error:
            failure = f"the reduced basis fails its check on this cell ({error})"
            give_up_reduced(medium, method, ComputationError(f"{failure}: use the direct method"))
    return direct_sweep(medium, resolution, k, checkpoint, observers)


def suits_reduced(medium: Medium, resolution: Resolution, k: Array, method: str) -> bool:
    """Whether to try a reduced basis at these points."""
    if method != "auto":
        return method == "reduced"
    return len(k) > FEW_POINTS and resolution.tol >= FINEST_REDUCED and not medium.is_exact


def give_up_reduced(medium: Medium, method: str, refusal: Exception) -> None:
    """Say that full solves follow, or raise the `refusal` if the user has asked for a basis.

    An exact medium is never refused, since its full solves cost next to nothing.
    """
    if method != "reduced":
        report("a reduced basis does not serve, so every point is solved in full")
    elif medium.is_exact:
        announce("this chain is solved in full, since a reduced basis does not serve")
    else:
        raise refusal


def _checked_reduced_sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    checkpoint: Checkpoint,
    observers: Sequence[Observer],
) -> Sweep:
    """A reduced sweep whose derivatives, if it has any, agree with those of full solves."""
    for share in _TIGHTER:
        tighter = replace(resolution, tol=max(share * resolution.tol, FINEST_REDUCED))
        found = reduced_sweep(medium, tighter, k, checkpoint, observers)
        if derivatives_hold(medium, resolution, k, found.bands, observers):
            return found
        report("the derivatives have not converged, so the sweep is refined")
        found.close()
    raise ConvergenceError("its derivatives do not converge")
