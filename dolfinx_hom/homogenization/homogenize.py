"""From a cell, a wavevector and bands to converged effective models."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import comb
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, vectors, whole_number
from ..errors import ComputationError, InputError, warn
from ..media.convergence import ErrorEstimator, relative_change, warn_if_short
from ..media.medium import Discretisation, Medium, Numerics, Resolution
from ..progress import report
from ..spectrum.eigensolves.eigenmodes import Eigenmodes, solve_modes
from ..spectrum.eigensolves.mode_basis import Groups, repeated_groups
from ..spectrum.points.kpoints import parse_point
from ..spectrum.reduced.look_ahead import for_look_ahead, look_ahead
from .band_selection import BandSelection, band_indices
from .cell_fields import CellFields
from .eigenspace import field_accuracy
from .equivalent_models import SettledPoint
from .model_builder import Model, ModelBuilder, ModelOptions

# Coefficients and point values converge more slowly than ω: they are held to multiples of tol.
_SLACKS = {"ω": 1, "the coefficients": 100, "the fields at the probes": 1000}
# Modes above the wanted ones, which show whether those belong in a larger cluster.
_GUARD_MODES = 4
# One level seldom cuts the error by more than this.
_MOST_GAIN = 100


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
    derivatives: bool = False,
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
        taylor: The order to which the branches' Taylor series are computed.
        probes: Points at which φ and χ1 are to converge too, to 1000 times `tol`.
        derivatives: Take the model's `derivative` by every parameter now, so that it is saved.
        numerics: Expert choices.

    Returns:
        An `IsolatedModel` for one simple eigenvalue, and otherwise a `ClusterModel`.
    """
    dimension = cell.lattice.dimension
    k = parse_point(cell.lattice, at)[0]
    cell.require_lossless()
    seed = band_indices(band)
    limits.enforce("Taylor terms", whole_number(taylor, "taylor", 0), limits.TAYLOR_ORDER)
    limits.enforce("cell problems", comb(taylor + dimension - 1, dimension), limits.CELL_PROBLEMS)
    if probes is not None:
        probes = vectors(probes, cell.dimension, "a probe").reshape(-1, cell.dimension)
    options = ModelOptions.checked(cell, auto, radius, degeneracy)
    options = replace(options, seeds=[seed], taylor=taylor, probes=probes)
    if derivatives:
        cell.require_parameters([])
    model = build_models(cell, cell.resolution(tol, seed[-1] + 1, numerics), k, options)[0]
    for name in cell.parameters if derivatives else ():
        model.derivative(name)
    return model


def build_models(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    with_warnings: bool = True,
    earlier: list[SettledPoint] | None = None,
) -> list[Model]:
    """Refine until all the models settle, and warn of their flaws if asked to. Collective.

    `earlier` gathers the points of one job, so that an equivalent one need not be refined again.
    """
    models = _settle(cell, resolution, k, options, with_warnings, earlier)
    again = partial(_fields_again, cell, resolution, k.copy(), options)
    return [model.of_cell(cell, partial(again, model.bands)) for model in models]


def _fields_again(
    cell: Medium, resolution: Resolution, k: Array, options: ModelOptions, bands: tuple[int, ...]
) -> CellFields:
    """The fields of the model of some bands, once they were let go."""
    for model in _settle(cell, resolution, k, options, False, None):
        if model.bands == bands:
            return replace(model.cell_fields, cell=cell)
    raise ComputationError("the model's fields were let go, and its bands now cluster otherwise")


def _settle(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    with_warnings: bool,
    earlier: list[SettledPoint] | None,
) -> list[Model]:
    for point in earlier or ():
        if point.seeds == options.seeds and len(point.rotations_to(k)):
            builder = _builder(point.level, resolution, k, options, len(point.values))
            if models := point.copy_by(builder, cell.comm):
                return models
    count = max(resolution.bands, cell.dimension * cell.elastic) + _GUARD_MODES
    while (settled := _converge(cell, resolution, k, options, count, with_warnings)) is None:
        count += _GUARD_MODES + count // 2
        limits.enforce("bands in one cluster", count, 2 * limits.BANDS)
    if earlier is not None:
        earlier.append(settled)
    return settled.models


def _builder(
    level: Discretisation,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    count: int,
    coarser: Eigenmodes | None = None,
) -> ModelBuilder:
    report("solving with %s", level.operator.label)
    wanted = max(min(count, level.operator.dofs), resolution.bands)
    tol = level.solver_tol(resolution)
    accuracy = field_accuracy(level.operator, tol)
    modes = solve_modes(level.operator, k, wanted, tol, accuracy, coarser=coarser)
    return ModelBuilder(modes, options)


def _converge(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    count: int,
    with_warnings: bool,
) -> SettledPoint | None:
    """The models, or None if a cluster reaches the last of `count` modes."""
    solve = partial(_builder, resolution=resolution, k=k, options=options, count=count)
    estimators = [ErrorEstimator(cell, slack * resolution.tol) for slack in _SLACKS.values()]
    levels = cell.discretisations(for_look_ahead(resolution, cell.dimension))
    fine = solve(level := next(levels))
    finer: Discretisation | None = level if level.exact else next(levels)
    while finer is not None:
        coarse = fine
        fine = fine if finer is level else solve(finer, coarser=fine.modes)
        level = finer
        if len(coarse.modes.values) != len(fine.modes.values):
            raise InputError(
                f"this mesh has too few unknowns for band {resolution.bands}: refine it"
            )
        changes = level.safety_factor * relative_change(coarse.modes.values, fine.modes.values)
        grouped = partial(repeated_groups, fine.modes, level, resolution.tol, options.degeneracy)
        selection = BandSelection(cell.comm.bcast(grouped(changes)))
        clusters = cell.comm.bcast(fine.choose(selection))
        if clusters[-1][-1][-1] + 1 == count < level.operator.dofs:
            return None
        built = [fine.build(groups) for groups in clusters]
        moves = [
            model.changes_from(coarse.build(groups, for_comparison=True), options.probes)
            for model, groups in zip(built, clusters, strict=True)
        ]
        rounding = np.max([model.rounding() for model in built], axis=0)
        for builder in (coarse, fine):
            builder.modes.expansion.release()
        worst = zip(estimators, np.max(moves, axis=0), rounding, strict=True)
        verdicts = [estimator.converged(change, level, noise) for estimator, change, noise in worst]
        if all(verdicts) or (finer := next(levels, None)) is None:
            break
        # The change is the error of the level below. This level's own may be small enough.
        hopeful = all(verdicts[1:]) and estimators[0].estimate < _MOST_GAIN * resolution.tol
        if hopeful and (ahead := look_ahead(fine.modes, finer, resolution.tol)) is not None:
            own = np.concatenate([np.concatenate(groups) for groups in clusters])
            settled = BandSelection(grouped(ahead)).around(own) == selection.around(own)
            lasting = level.unresolved_error + rounding[0]
            if cell.comm.bcast(settled) and estimators[0].converged_ahead(
                ahead[own].max(), finer, lasting
            ):
                break
    if with_warnings:
        for what, estimator in zip(_SLACKS, estimators, strict=True):
            warn_if_short(estimator.estimate, estimator.tol, what, level.obstacle)
        for groups in clusters:
            _warn_of_neighbours(groups, fine.cluster_around(groups, selection), options.radius)
    of_omega, of_coefficients, _ = (estimator.estimate for estimator in estimators)
    models = [
        replace(b.model, error_estimate=of_omega, coefficient_error=of_coefficients) for b in built
    ]
    return SettledPoint(options.seeds, level, fine.modes.values, clusters, models)


def _warn_of_neighbours(groups: Groups, cluster: Groups, radius: float) -> None:
    if cluster != groups:
        alone, together = (",".join(map(str, np.concatenate(g) + 1)) for g in (groups, cluster))
        warn(
            f"band {alone} is too strongly coupled to a neighbour for its own model to hold "
            f"within {radius:.3g} of k: use the cluster of bands {together}"
        )
