"""From a cell, a wavevector and bands to converged effective models."""

from collections.abc import Sequence
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, vectors, whole_number
from ..errors import InputError, warn
from ..media.convergence import ErrorEstimator, relative_change, steps, warn_if_short
from ..media.medium import Medium, Numerics, Resolution
from ..operators.bloch import BlochOperator
from ..spectrum.eigenmodes import solve_modes
from ..spectrum.kpoints import parse_point
from .band_selection import BandSelection
from .eigenspace import Groups
from .model_builder import Model, ModelBuilder, ModelOptions

# Coefficients and point values converge more slowly than ω: they are held to multiples of tol.
_SLACKS = {"ω": 1, "the coefficients": 100, "the fields at the probes": 1000}
_GUARD_MODES = 4


def homogenize(
    cell: Medium,
    *,
    at: Any,
    band: int | Sequence[int],
    tol: float | None = None,
    auto: bool = False,
    radius: float | None = None,
    degeneracy: float | None = None,
    taylor: int = 4,
    probes: Any = None,
    numerics: Numerics | None = None,
) -> Model:
    """The effective model of a band, or of a cluster of bands, near a wavevector. Collective.

    A band that is one of a repeated eigenvalue brings its partners in. If another band is
    strongly coupled to the model, an `AccuracyWarning` names the cluster to use.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        at: A name such as "M", or coordinates in the reciprocal basis.
        band: A band, or several, counted from 1.
        tol: The relative error asked of ω. Coefficients are held to 100 times that.
        auto: Take strongly coupled neighbours into the model, instead of warning.
        radius: The Cartesian distance from k over which coupling is judged. The default is a
            tenth of the way from Γ to the nearest face of the zone.
        degeneracy: Eigenvalues whose ω differ by less than this fraction are repeated. By
            default, those that differ by less than their estimated error are.
        taylor: The order to which an isolated band's series is computed, if above 4.
        probes: Points at which φ and χ1 are to converge too, to 1000 times `tol`.
        numerics: Expert choices.

    Returns:
        An `IsolatedModel` for one simple eigenvalue, and otherwise a `ClusterModel`.
    """
    dimension, k = cell.lattice.dimension, parse_point(cell.lattice, at)[0]
    listed = band if isinstance(band, Sequence | np.ndarray) else [band]
    seed = sorted({whole_number(number, "band") - 1 for number in listed})
    if not seed:
        raise InputError("no band was given")
    limits.enforce("Taylor terms", whole_number(taylor, "taylor", 0), limits.TAYLOR_ORDER)
    limits.enforce("cell problems", comb(taylor + dimension - 1, dimension), limits.CELL_PROBLEMS)
    if probes is not None:
        probes = vectors(probes, dimension, "a probe").reshape(-1, dimension)
    options = ModelOptions.checked(cell, auto, radius, degeneracy)
    options = replace(options, seeds=[seed], taylor=taylor, probes=probes)
    return build_models(cell, cell.resolution(tol, seed[-1] + 1, numerics), k, options)[0]


def build_models(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    with_warnings: bool = True,
) -> list[Model]:
    """Refine until all the models settle, and if `with_warnings` warn of their flaws. Collective."""
    count = resolution.bands + _GUARD_MODES
    while (models := _converge(cell, resolution, k, options, count, with_warnings)) is None:
        count += _GUARD_MODES + count // 2
        limits.enforce("bands in one cluster", count, 2 * limits.BANDS)
    return models


def _converge(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    count: int,
    with_warnings: bool,
) -> list[Model] | None:
    """The models, or None if a cluster reaches the last of `count` modes."""

    def solve(operator: BlochOperator) -> ModelBuilder:
        wanted = max(min(count, operator.dofs), resolution.bands)
        return ModelBuilder(solve_modes(operator, k, wanted), options)

    estimators = [ErrorEstimator(cell, slack * resolution.tol) for slack in _SLACKS.values()]
    for step in steps(cell, resolution, solve):
        coarse, fine, level = step.coarse, step.fine, step.fine_level
        if len(coarse.modes.values) != len(fine.modes.values):
            raise InputError(
                f"this mesh has too few unknowns for band {resolution.bands}: refine it"
            )
        selection = BandSelection.of(
            coarse.modes, fine.modes, level, resolution.tol, options.degeneracy
        )
        selection = cell.comm.bcast(selection)
        clusters = cell.comm.bcast(fine.choose(selection))
        last_band = clusters[-1][-1][-1] + 1
        if last_band == count < level.operator.dofs:
            return None
        changes = [_changes(coarse.model(g), fine.model(g), options.probes) for g in clusters]
        for builder in (coarse, fine):
            builder.modes.expansion.release()
        worst = zip(estimators, np.max(changes, axis=0), strict=True)
        verdicts = [estimator.converged(change, level) for estimator, change in worst]
        if all(verdicts):
            break
    if with_warnings:
        for what, estimator in zip(_SLACKS, estimators, strict=True):
            warn_if_short(estimator.estimate, estimator.tol, what)
        for groups in clusters:
            _warn_of_neighbours(groups, fine.cluster_around(groups, selection), options.radius)
    of_omega, of_coefficients, _ = (estimator.estimate for estimator in estimators)
    return [
        replace(fine.model(groups), error_estimate=of_omega, coefficient_error=of_coefficients)
        for groups in clusters
    ]


def _changes(coarse: Model, fine: Model, probes: Array | None) -> tuple[float, float, float]:
    """The relative changes of ω, of the coefficients, and of the fields at the probes."""

    def change(before: Array, after: Array, small: float) -> float:
        return float(np.nanmax(np.abs(after - before), initial=0) / max(np.abs(after).max(), small))

    pairs = zip(coarse._invariants(), fine._invariants(), strict=True)
    coefficients = max(change(before, after, small) for (before, _), (after, small) in pairs)
    fields = 0.0
    if probes is not None and len(probes):
        for name, small in (("phi", 1.0), ("chi1", fine.lattice.length / 10)):
            values = fine.sample(name, probes)
            if len(in_void := np.argwhere(np.isnan(values))):
                raise InputError(f"the probe at {probes[in_void[0, 0]].tolist()} lies in a void")
            fields = max(fields, change(coarse.sample(name, probes), values, small))
    eigenvalues = [model._space.modes.values[model._space.indices] for model in (coarse, fine)]
    return relative_change(*eigenvalues).max(), coefficients, fields


def _warn_of_neighbours(groups: Groups, cluster: Groups, radius: float) -> None:
    if cluster != groups:
        alone, together = (",".join(map(str, np.concatenate(g) + 1)) for g in (groups, cluster))
        warn(
            f"band {alone} is too strongly coupled to a neighbour for its own model to hold "
            f"within {radius:.3g} of k: use the cluster of bands {together}"
        )
