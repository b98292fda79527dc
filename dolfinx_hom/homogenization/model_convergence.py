"""Refining the models at one wavevector until their frequencies, coefficients and fields settle.

Models cost several times what their modes do. So ω is converged first, and models are built only
on the levels that may be the last two.
"""

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, warn
from ..media.convergence import ErrorEstimator, relative_change, warn_if_short
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import Step, SupervisedRefinement, judge_fixed_degree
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
# Modes above the wanted ones, which show whether those belong in a larger cluster.
_GUARD_MODES = 4

type _Step = Step[Discretisation, ModelBuilder]


class _TooFewModesError(Exception):
    """A cluster reaches the last mode that was computed, and may go on past it."""


@dataclass(frozen=True, eq=False)
class _Ahead:
    """The next discretisation, and how much it would change each ω."""

    discretisation: Discretisation
    changes: Array


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The models of one step, judged by those of the step before.

    Attributes:
        step: The step.
        selection: The modes, grouped into repeated eigenvalues.
        clusters: The modes of each model.
        models: The models.
        estimates: The estimated relative error of each quantity in `_SLACKS`.
        is_settled: Whether to refine no further.
    """

    step: _Step
    selection: BandSelection
    clusters: list[Groups]
    models: list[Model]
    estimates: list[float]
    is_settled: bool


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
    cell: Medium, resolution: Resolution, k: Array, options: ModelOptions, with_warnings: bool
) -> SettledPoint:
    """The models at k, with as many modes as their clusters need. Collective."""
    count = max(resolution.bands, cell.physics.components(cell.dimension)) + _GUARD_MODES
    found = None
    while found is None:
        limits.enforce("bands in one cluster", count, 2 * limits.BANDS)
        try:
            found = _ModelRefinement(cell, resolution, k, options, count).refine()
        except _TooFewModesError:
            count += _GUARD_MODES + count // 2

    step = found.step
    if with_warnings:
        for (what, slack), estimate in zip(_SLACKS.items(), found.estimates, strict=True):
            warn_if_short(estimate, slack * resolution.tol, what, step.discretisation.obstacle)
        for groups in found.clusters:
            wider = step.fine.cluster_around(groups, found.selection)
            _warn_of_neighbours(groups, wider, options.radius)
    error, coefficient_error, _ = found.estimates
    models = [
        replace(model, error_estimate=error, coefficient_error=coefficient_error)
        for model in found.models
    ]
    values = step.fine.modes.values
    return SettledPoint(options.seeds, step.discretisation, values, found.clusters, models)


class _ModelRefinement:
    """One refinement of the models at k, among `count` modes. Its methods are collective."""

    def __init__(
        self, cell: Medium, resolution: Resolution, k: Array, options: ModelOptions, count: int
    ) -> None:
        self._cell = cell
        self._resolution = for_look_ahead(resolution, cell.dimension)
        self._asked = resolution
        self._k = k
        self._options = options
        self._seeds = np.concatenate(options.seeds)
        self._count = count
        self._estimators = [ErrorEstimator(cell, s * resolution.tol) for s in _SLACKS.values()]
        self._of_omega = self._estimators[0]
        self._refinement = SupervisedRefinement(
            cell.discretisations(self._resolution), self._solve, self._of_omega
        )

    def refine(self) -> _Outcome:
        """The models on the last discretisation.

        Raises:
            _TooFewModesError: If a cluster needs more modes.
        """
        supervisor = self._refinement.supervisor
        found = None
        for step in self._refinement:
            is_settled = self._record_seeds(step)
            with supervisor.guard():
                ahead = None if is_settled else self._look_ahead(step)
                if is_settled or self._pass_ahead(self._seeds, ahead):
                    found = self._build(step, ahead)
            if found and found.is_settled:
                break
        if found is None or (found.step is not step and not supervisor.was_cut_short):
            found = self._build(step, None)
        return self._with_fixed_degree_judged(found)

    def _solve(self, discretisation: Discretisation, coarser: ModelBuilder | None) -> ModelBuilder:
        builder = model_builder(
            discretisation, self._asked, self._k, self._options, self._count, coarser
        )
        values = builder.modes.values
        if coarser is None:  # A lack of modes mostly shows here, where starting again costs least.
            selection = self._selection(builder, discretisation, np.zeros(len(values)))
            self._require_spare_mode(builder.first_order_reach(selection), discretisation)
        elif len(coarser.modes.values) != len(values):
            bands = self._asked.bands
            raise InputError(f"this mesh has too few unknowns for band {bands}: refine it")
        return builder

    def _record_seeds(self, step: _Step) -> bool:
        """Judge ω by the bands that were asked for, and say whether it has settled."""
        change = _changes(step)[self._seeds].max()
        rounding = step.fine.modes.rounding[self._seeds].max()
        return self._of_omega.converged(change, step.discretisation, rounding)

    def _look_ahead(self, step: _Step) -> _Ahead | None:
        """The finer modes' errors, from their residuals, unless they are surely too large."""
        if self._of_omega.estimate > _MOST_GAIN * self._asked.tol:
            return None
        if (finer := self._refinement.peek()) is None:
            return None
        changes = look_ahead(step.fine.modes, finer, self._asked.tol)
        return None if changes is None else _Ahead(finer, changes)

    def _pass_ahead(self, bands: Array, ahead: _Ahead | None) -> bool:
        if ahead is None:
            return False
        return self._of_omega.converged_ahead(ahead.changes[bands].max(), ahead.discretisation)

    def _build(self, step: _Step, ahead: _Ahead | None) -> _Outcome:
        """Build the models on both discretisations, and judge them."""
        coarse = step.coarse
        fine = step.fine
        discretisation = step.discretisation
        errors = ahead.changes if ahead else discretisation.safety_factor * _changes(step)
        selection = self._selection(fine, discretisation, errors)

        with fine.sharing():
            clusters = self._cell.comm.bcast(fine.choose(selection))
            self._require_spare_mode(clusters[-1][-1][-1], discretisation)
            built = [fine.build(groups) for groups in clusters]
        with coarse.sharing():
            earlier = [coarse.build(groups, for_comparison=True) for groups in clusters]
        probes = self._options.probes
        moves = [new.changes_from(old, probes) for new, old in zip(built, earlier, strict=True)]
        roundings = [each.rounding() for each in built]

        # The clusters may have more bands than the seeds, by which this step's ω was judged.
        self._of_omega.forget_last()
        measured = zip(self._estimators, np.max(moves, 0), np.max(roundings, 0), strict=True)
        settled = [each.converged(change, discretisation, r) for each, change, r in measured]
        own = np.concatenate([np.concatenate(groups) for groups in clusters])
        return _Outcome(
            step=step,
            selection=selection,
            clusters=clusters,
            models=[each.model for each in built],
            is_settled=(settled[0] or self._pass_ahead(own, ahead)) and all(settled[1:]),
            estimates=[estimator.estimate for estimator in self._estimators],
        )

    def _with_fixed_degree_judged(self, found: _Outcome) -> _Outcome:
        fine = found.step.fine
        own = np.concatenate([np.concatenate(groups) for groups in found.clusters])

        def change_to(finer: Discretisation) -> float:
            values = self._solve(finer, fine).modes.values
            return float(relative_change(fine.modes.values, values)[own].max())

        if self._refinement.supervisor.was_cut_short:
            return found
        judge_fixed_degree(self._cell, self._resolution, self._of_omega, change_to)
        return replace(found, estimates=[self._of_omega.estimate, *found.estimates[1:]])

    def _selection(
        self, builder: ModelBuilder, discretisation: Discretisation, errors: Array
    ) -> BandSelection:
        """A builder's modes, grouped into those that these errors of ω cannot tell apart."""
        degeneracy = self._options.degeneracy
        groups = repeated_groups(builder.modes, discretisation, self._asked.tol, degeneracy, errors)
        return BandSelection(self._cell.comm.bcast(groups))

    def _require_spare_mode(self, highest: int, discretisation: Discretisation) -> None:
        if self._cell.comm.bcast(highest) + 1 == self._count < discretisation.operator.dofs:
            raise _TooFewModesError


def _changes(step: _Step) -> Array:
    """The relative change of each ω."""
    return relative_change(step.coarse.modes.values, step.fine.modes.values)


def _warn_of_neighbours(groups: Groups, cluster: Groups, radius: float) -> None:
    if cluster != groups:
        alone, together = (",".join(map(str, np.concatenate(g) + 1)) for g in (groups, cluster))
        warn(
            f"band {alone} is too strongly coupled to a neighbour for its own model to hold "
            f"within {radius:.3g} of k: use the cluster of bands {together}"
        )
