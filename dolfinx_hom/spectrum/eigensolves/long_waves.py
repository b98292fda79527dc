"""Flexural branches next to Γ, where λ ∝ k⁴ drowns in rounding: their series along a ray."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...operators.bloch import BlochOperator

# As shares of the zone's radius: where a reduced basis gives out, and where full solves do.
REDUCED_FROM = 0.015
SOLVED_FROM = 3e-3
# The series is fitted at these multiples of one wavenumber, which shrinks this much if it misfits.
_MULTIPLES = np.array([1.0, 2.0, 3.0])
_SHRINK = 8


def are_long(operator: BlochOperator, k: Array, share: float) -> Array:
    """Whether wavevectors (..., d) of the first zone lie this near Γ, for a flexural branch."""
    lengths = np.linalg.norm(k, axis=-1) / operator.lattice.zone_radius
    return np.asarray((lengths > 0) & (lengths < share) & bool(operator.flexural))


def extend_to(
    k: Array, row: Array, solve: Callable[[Array], Array], operator: BlochOperator, tol: float
) -> Array:
    """A row of a `BandTable` at a tiny k, with its acoustic branches from the series. Collective.

    `solve` gives such rows at other points.
    """
    length = float(np.linalg.norm(k))
    row = row.copy()
    own = row[: operator.rigid_modes.count(0 * k)]
    unit = np.round(k / length, 12)
    best = np.maximum(own["bound"], tol)
    for start in operator.lattice.zone_radius * SOLVED_FROM / np.array([1, _SHRINK]):
        if start <= length or (best < tol).all():
            break
        samples = np.array([solve(t * unit)[: len(own)] for t in start * _MULTIPLES])
        fitted = _fit(samples, length / start)
        better = fitted["bound"] < best
        own[better] = fitted[better]
        best = np.minimum(best, fitted["bound"])
    return row


def _fit(samples: Array, t: float) -> Array:
    """The records at t, from those at the multiples. λ/t² or λ/t⁴ is smooth through t = 0."""
    values = np.maximum(samples["value"], 1e-300)
    powers = np.where(values[1] > 8 * values[0], 4, 2)
    scaling = (t / _MULTIPLES[:, None]) ** powers

    def weights(*degrees: int) -> Array:
        nodes = _MULTIPLES[: len(degrees)] ** np.array(degrees)[:, None]
        return np.pad(np.linalg.solve(nodes, t ** np.array(degrees)), (0, 3 - len(degrees)))

    full = weights(0, 1, 2)
    fitted = samples[0].copy()
    fitted["value"] = full @ (scaling * values)
    fitted["slope"] = np.einsum("s,sb,sbj->bj", full * _MULTIPLES / t, scaling, samples["slope"])
    if "derivatives" in (fitted.dtype.names or ()):
        fitted["derivatives"] *= np.sqrt(scaling[0])[:, None]
    fitted["sensitivity"] *= scaling[0] / t
    # A branch is even in t, unless two part at an odd order.
    misfits = [np.abs((full - weights(0, n)) @ (scaling * values)) for n in (1, 2)]
    fitted["bound"] = np.min(misfits, axis=0) / (scaling * values)[0]
    fitted["bound"] += np.abs(full) @ samples["bound"]
    return np.asarray(fitted)
