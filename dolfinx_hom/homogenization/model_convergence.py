"""Refining the models at one wavevector until their frequencies, coefficients and fields settle."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..media.convergence import ErrorEstimator, relative_change, warn_if_short
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import Refinement, Step
from ..media.resolution import Resolution
from ..spectrum.eigensolves.eigenmodes import solve_modes
from ..spectrum.eigensolves.mode_basis import Groups, repeated_groups
from ..spectrum.reduced.look_ahead import for_look_ahead, look_ahead
from .band_selection import BandSelection
from .eigenspace import field_accuracy
from .equivalent_models import SettledPoint
from .model_builder import Model, ModelBuilder, ModelOptions

# Coefficients and point values converge more slowly than ω: they are held to multiples of tol.
_SLACKS = {"ω": 1, "the coefficients": 100, "the fields at the probes": 1000}
# One step of refinement seldom cuts the error by more than this.
_MOST_GAIN = 100

type _Step = Step[Discretisation, ModelBuilder]


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The models of one step, beside those of the step before.

    Attributes:
        selection: The modes, grouped into repeated eigenvalues.
        clusters: The modes of each model.
        models: The models.
        changes: The largest relative change of each quantity in `_SLACKS`.
        rounding: The relative rounding error of each.
    """

    selection: BandSelection
    clusters: list[Groups]
    models: list[Model]
    changes: Array
    rounding: Array


def model_builder(
    discretisation: Discretisation,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    count: int,
    coarser: ModelBuilder | None = None,
) -> ModelBuilder:
    """Solve for about `count` modes at k, from which models can be built. Collective."""
    operator = discretisation.operator
    count = max(min(count, operator.dofs), resolution.bands)
    tol = discretisation.solver_tol(resolution)
    accuracy = field_accuracy(operator, tol)
    modes = solve_modes(
        operator, k, count, tol, accuracy, coarser=coarser.modes if coarser else None
    )
    return ModelBuilder(modes, options)


def converge_models(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    count: int,
    with_warnings: bool,
) -> SettledPoint | None:
    """The models at k, or None if a cluster reaches the last of `count` modes. Collective."""

    def solve(discretisation: Discretisation, coarser: ModelBuilder | None) -> ModelBuilder:
        return model_builder(discretisation, resolution, k, options, count, coarser)

    estimators = [ErrorEstimator(cell, slack * resolution.tol) for slack in _SLACKS.values()]
    of_omega, of_coefficients, _ = estimators
    refinement = Refinement(cell.discretisations(for_look_ahead(resolution, cell.dimension)), solve)
    for step in refinement:
        if (comparison := _compare(cell, resolution, options, step, count)) is None:
            return None
        found = comparison
        measured = zip(estimators, found.changes, found.rounding, strict=True)
        settled = [each.converged(change, step.discretisation, r) for each, change, r in measured]
        if all(settled) or (finer := refinement.peek()) is None:
            break
        # The change is the error of the coarser models. That of the finer may be small enough.
        is_near = all(settled[1:]) and of_omega.estimate < _MOST_GAIN * resolution.tol
        if is_near and _passes_ahead(cell, resolution, options, step, found, finer, of_omega):
            break

    if with_warnings:
        for what, estimator in zip(_SLACKS, estimators, strict=True):
            warn_if_short(estimator.estimate, estimator.tol, what, step.discretisation.obstacle)
        for groups in found.clusters:
            wider = step.fine.cluster_around(groups, found.selection)
            _warn_of_neighbours(groups, wider, options.radius)
    models = [
        replace(model, error_estimate=of_omega.estimate, coefficient_error=of_coefficients.estimate)
        for model in found.models
    ]
    values = step.fine.modes.values
    return SettledPoint(options.seeds, step.discretisation, values, found.clusters, models)


def _compare(
    cell: Medium, resolution: Resolution, options: ModelOptions, step: _Step, count: int
) -> _Comparison | None:
    """Build the models on both discretisations. None if a cluster reaches the last mode."""
    coarse = step.coarse
    fine = step.fine
    if len(coarse.modes.values) != len(fine.modes.values):
        raise InputError(f"this mesh has too few unknowns for band {resolution.bands}: refine it")
    changes = relative_change(coarse.modes.values, fine.modes.values)
    errors = step.discretisation.safety_factor * changes
    selection = _selection(cell, resolution, options, step, errors)

    # All models of a discretisation share its constrained matrices.
    with coarse.modes.expansion, fine.modes.expansion:
        clusters = cell.comm.bcast(fine.choose(selection))
        highest = clusters[-1][-1][-1]
        if highest + 1 == count < step.discretisation.operator.dofs:
            return None
        built = [fine.build(groups) for groups in clusters]
        earlier = [coarse.build(groups, for_comparison=True) for groups in clusters]
    moves = [new.changes_from(old, options.probes) for new, old in zip(built, earlier, strict=True)]
    return _Comparison(
        selection=selection,
        clusters=clusters,
        models=[each.model for each in built],
        changes=np.max(moves, axis=0),
        rounding=np.max([each.rounding() for each in built], axis=0),
    )


def _selection(
    cell: Medium, resolution: Resolution, options: ModelOptions, step: _Step, errors: Array
) -> BandSelection:
    """The finer modes, grouped into those that these errors of ω cannot tell apart."""
    groups = repeated_groups(
        step.fine.modes, step.discretisation, resolution.tol, options.degeneracy, errors
    )
    return BandSelection(cell.comm.bcast(groups))


def _passes_ahead(
    cell: Medium,
    resolution: Resolution,
    options: ModelOptions,
    step: _Step,
    found: _Comparison,
    finer: Discretisation,
    of_omega: ErrorEstimator,
) -> bool:
    """Whether the modes' residuals on the next discretisation show that ω is good enough."""
    errors = look_ahead(step.fine.modes, finer, resolution.tol)
    if errors is None:
        return False
    # With smaller errors, a repeated eigenvalue may turn out to be two.
    own = np.concatenate([np.concatenate(groups) for groups in found.clusters])
    sharper = _selection(cell, resolution, options, step, errors)
    if sharper.around(own) != found.selection.around(own):
        return False
    lasting = step.discretisation.unresolved_error + found.rounding[0]
    return of_omega.converged_ahead(errors[own].max(), finer, lasting)


def _warn_of_neighbours(groups: Groups, cluster: Groups, radius: float) -> None:
    if cluster != groups:
        alone, together = (",".join(map(str, np.concatenate(g) + 1)) for g in (groups, cluster))
        warn(
            f"band {alone} is too strongly coupled to a neighbour for its own model to hold "
            f"within {radius:.3g} of k: use the cluster of bands {together}"
        )
