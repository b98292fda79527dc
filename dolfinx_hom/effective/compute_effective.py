"""From a cell and frequencies to its effective density, converged to a tolerance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, hermitian
from ..media.convergence import ErrorEstimator, warn_if_short
from ..media.discretisation import Discretisation
from ..media.host_material import checked_host, host_means, host_stretches
from ..media.jobs import job
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.requests import refuse_unpolarised_light, resolution_for
from ..media.resolution import Numerics
from ..parallel import share_out
from ..progress import announce
from ..ranges import range_counts, spread_frequencies
from .coupled_reduction import Push, reduce_coupled_cell
from .effective_density import EffectiveDensity
from .landmarks import change_between, negative_ranges, poles_and_zeros
from .pushed_cell import PushedCell
from .reduction import reduce_cell

# The reduced cell's share of the tolerance.
_REDUCTION_SHARE = 0.03
# Rounding leaves this relative error, and that much more for each unit of contrast.
_ROUNDING = 1e-12
_ROUNDING_PER_CONTRAST = 1e-15


@dataclass(frozen=True, eq=False)
class _Reduced:
    """A reduced cell, the frequencies that it serves, and the error that its reduction leaves."""

    cell: PushedCell
    omegas: Array
    error: float


@job
def compute_effective(
    cell: Medium,
    *,
    omega: Any,
    points: Any = None,
    host: Any = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> EffectiveDensity:
    """The effective density of a cell as a function of the frequency. Collective.

    The cell is periodic, and a uniform force pushes its host. If the force on a cell of the
    volume |Y| is F, and the host's mean displacement is U, then F = −ω² |Y| density U.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        omega: A frequency, a list, or a range: a text such as "0:1kHz", or with `points` a pair.
        points: How many frequencies a range has (100).
        host: The name of a material, by default the background. For a chain it is the number of
            a mass (1), and for a `Cell` a UFL expression that is 1 in the host and 0 outside.
        tol: The relative error asked of the density, and of its poles and zeros.
        numerics: Expert choices.
    """
    refuse_unpolarised_light(cell, "effective")
    count = range_counts({"omega": omega}, points).get("omega")
    given = spread_frequencies(omega, count)
    omegas, places = np.unique(given, return_inverse=True)
    host = checked_host(cell, host)
    resolution = replace(resolution_for(cell, tol, 1, numerics), near=float(omegas[-1]))
    tol = resolution.tol
    tuned = cell.tuned(omegas)

    estimator = ErrorEstimator(cell, tol)
    for step in steps(tuned, resolution, lambda x: _reduce(tuned, x, host, omegas, tol), estimator):
        pairs = zip(step.coarse, step.fine, strict=True)
        change = max(change_between(old.cell, new.cell, new.omegas, tol) for old, new in pairs)
        rounding = _ROUNDING + _ROUNDING_PER_CONTRAST * step.discretisation.operator.contrast
        lasting = rounding + max(part.error for part in step.fine)
        if estimator.converged(change, step.discretisation, lasting):
            break
    error = estimator.estimate
    warn_if_short(error, tol, "the density", step.discretisation.obstacle)

    density = np.concatenate([part.cell.density(part.omegas) for part in step.fine])
    sizes = np.concatenate([part.cell.sensitivity(part.omegas) for part in step.fine])
    if all(part.cell.is_lossless for part in step.fine):
        density = hermitian(density)
        is_real = np.abs(density.imag).max() <= error * np.abs(density).max()
        density = density.real if is_real else density
    result = EffectiveDensity(
        omega=given,
        density=density[places] if cell.physics.moves_points else density[places, 0, 0],
        density_error=error * sizes[places],
        quantity=cell.physics.inertia_name,
        host=str(host) if isinstance(host, str | int) else "given",
        dofs=step.discretisation.operator.dofs,
        error_estimate=error,
    )
    if count is not None and len(step.fine) > 1:
        announce("a material depends on the frequency, so poles and zeros are not sought")
    if count is None or len(step.fine) > 1:
        return result
    return _with_landmarks(result, step.fine[0].cell, max(tol, error))


def _reduce(
    cell: Medium, discretisation: Discretisation, host: Any, omegas: Array, tol: float
) -> list[_Reduced]:
    """One reduced cell for all frequencies, or one for each if the materials depend on them."""
    operator = discretisation.operator
    means = host_means(cell, operator, host)
    true_at = cell.true_operators(operator)

    def reduced(served: Array) -> _Reduced:
        true = true_at(served[0])
        allowed = _REDUCTION_SHARE * tol
        if operator.coupling:
            push = Push(*host_stretches(cell, true, host) or [means[:, :-1]])
            found, error = reduce_coupled_cell(operator, true, push, served, allowed)
        else:
            found, error = reduce_cell(operator, true, means, served, allowed)
        return _Reduced(found, served, error)

    if not any(law.dispersive for law in cell.laws):
        return [reduced(omegas)]
    return share_out(operator.kpoint_comm(cell.comm), reduced, list(omegas[:, None]))


def _with_landmarks(result: EffectiveDensity, cell: PushedCell, tol: float) -> EffectiveDensity:
    """The result of a range, with all that lies between its points."""
    poles, zeros = poles_and_zeros(cell, result.omega[0], result.omega[-1], tol)
    negative = negative_ranges(cell, result.omega, np.append(poles, zeros), tol)
    if cell.is_lossless:
        poles = poles.real
        zeros = zeros.real
    return replace(result, poles=poles, zeros=zeros, negative=negative)
