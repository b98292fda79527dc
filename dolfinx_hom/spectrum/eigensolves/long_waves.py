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


def extend_to(
    k: Array, row: Array, solve: Callable[[Array], Array], operator: BlochOperator, tol: float
) -> Array:
    """A row of a `BandTable` at a tiny k, with its acoustic branches from the series. Collective.

    `solve` gives such rows at other points.
    """
    length = float(np.linalg.norm(k))
    direction = np.round(k / length, 12)
    row = row.copy()
    acoustic = row[: operator.rigid_modes.count(0 * k)]
    errors = np.maximum(acoustic["bound"], tol)
    for start in operator.lattice.zone_radius * SOLVED_FROM / np.array([1, _SHRINK]):
        if start <= length or (errors < tol).all():
            break
        samples = np.array([solve(t * direction)[: len(acoustic)] for t in start * _MULTIPLES])
        fitted = _fit(samples, length / start)
        is_better = fitted["bound"] < errors
        acoustic[is_better] = fitted[is_better]
        errors = np.minimum(errors, fitted["bound"])
    return row


def _fit(samples: Array, t: float) -> Array:
    """The records at the multiple t of a wavenumber, from those (multiples, bands) at the others.

    λ/t² for sound, and λ/t⁴ for bending, are smooth through t = 0. A parabola is fitted to them.
    """
    values = np.maximum(samples["value"], 1e-300)
    # Doubling k multiplies λ by 4 for sound, and by 16 for bending.
    powers = np.where(values[1] > 8 * values[0], 4, 2)
    scaling = (t / _MULTIPLES[:, None]) ** powers
    scaled = scaling * values

    def weights(*degrees: int) -> Array:
        """The weights of the samples in a polynomial with these powers of t."""
        exponents = np.array(degrees)
        vandermonde = _MULTIPLES[: len(degrees)] ** exponents[:, None]
        return np.pad(np.linalg.solve(vandermonde, t**exponents), (0, 3 - len(degrees)))

    parabola = weights(0, 1, 2)
    fitted = samples[0].copy()
    fitted["value"] = parabola @ scaled
    slope_weights = parabola * _MULTIPLES / t
    fitted["slope"] = np.einsum("s,sb,sbj->bj", slope_weights, scaling, samples["slope"])
    if "derivatives" in (fitted.dtype.names or ()):
        fitted["derivatives"] *= np.sqrt(scaling[0])[:, None]
    fitted["sensitivity"] *= scaling[0][:, None] / t

    # A fit with one term less gives the error. A branch is even in t, unless two part at an odd
    # order, so the nearer of both such fits counts.
    misfits = [np.abs((parabola - weights(0, degree)) @ scaled) for degree in (1, 2)]
    fitted["bound"] = np.min(misfits, axis=0) / scaled[0]
    fitted["bound"] += np.abs(parabola) @ samples["bound"]
    return np.asarray(fitted)
