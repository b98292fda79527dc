"""From a cell, a wavevector and bands to converged effective models."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, vectors, whole_number
from ..errors import AccuracyWarning, InputError
from ..operators.bloch import BlochOperator
from ..operators.convergence import Referee, Step, relative_change, steps, warn_if_short
from ..operators.medium import Demand, Medium, Numerics
from ..spectrum.kpoints import parse_point
from ..spectrum.modes import solve_modes
from .eigenspace import Groups
from .selection import Selection
from .workshop import Model, Request, Workshop

# Coefficients and point values converge more slowly than ω: they are held to multiples of tol.
COEFFICIENT_SLACK, PROBE_SLACK = 100, 1000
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
    dimension = cell.lattice.dimension
    bands = sorted(
        {
            whole_number(n, "band") - 1
            for n in (band if isinstance(band, Sequence | np.ndarray) else [band])
        }
    )
    if not bands:
        raise InputError("no band was given")
    limits.enforce("Taylor terms", whole_number(taylor, "taylor", 0), limits.TAYLOR_ORDER)
    limits.enforce("cell problems", comb(taylor + dimension - 1, dimension), limits.CELL_PROBLEMS)
    request = Request.checked(
        cell, parse_point(cell.lattice, at)[0], [bands], auto, radius, degeneracy
    )
    points = (
        None if probes is None else vectors(probes, dimension, "a probe").reshape(-1, dimension)
    )
    demand = cell.demand(tol, bands[-1] + 1, numerics)
    return build_models(cell, demand, replace(request, taylor=taylor, probes=points))[0]


def build_models(cell: Medium, demand: Demand, request: Request, warn: bool = True) -> list[Model]:
    """Refine until the eigenvalues and coefficients of all the models settle. Collective."""
    count = demand.bands + _GUARD_MODES
    while (models := _converge(cell, demand, request, count, warn)) is None:
        count += _GUARD_MODES + count // 2
        limits.enforce("bands in one cluster", count, 2 * limits.BANDS)
    if warn:
        warn_if_short(max(model.error_estimate for model in models), demand.tol)
        worst = max(model.coefficient_error for model in models)
        warn_if_short(worst, COEFFICIENT_SLACK * demand.tol, "the coefficients")
    return models


def _converge(
    cell: Medium, demand: Demand, request: Request, count: int, warn: bool
) -> list[Model] | None:
    """The models, or None if a cluster reaches the last of `count` modes."""

    def solve(operator: BlochOperator) -> Workshop:
        wanted = max(min(count, operator.dofs), demand.bands)
        return Workshop(solve_modes(operator, request.k, wanted), request)

    referees = [Referee(cell, slack * demand.tol) for slack in (1, COEFFICIENT_SLACK, PROBE_SLACK)]
    for step in steps(cell, demand, solve):
        coarse, fine = step.coarse, step.fine
        if len(coarse.modes.values) != len(fine.modes.values):
            raise InputError(f"this mesh has too few unknowns for band {demand.bands}: refine it")
        both = Step(coarse.modes, fine.modes, step.coarse_rung, step.fine_rung)
        selection = cell.comm.bcast(Selection.of(both, demand.tol, request.degeneracy))
        clusters = cell.comm.bcast(fine.choose(selection))
        if clusters[-1][-1][-1] == count - 1 < step.fine_rung.operator.dofs - 1:
            return None
        changes = np.array(
            [_changes(coarse.model(g), fine.model(g), request.probes) for g in clusters]
        )
        coarse.modes.expansion.release()
        verdicts = [
            r.settled(c, step.fine_rung) for r, c in zip(referees, changes.max(axis=0), strict=True)
        ]
        if all(verdicts):
            break
    fine.modes.expansion.release()
    models = [fine.model(groups) for groups in clusters]
    if warn:
        warn_if_short(referees[2].estimate, referees[2].tol, "the fields at the probes")
        for groups, model in zip(clusters, models, strict=True):
            _warn_of_neighbours(model, fine.cluster_around(groups, selection), request.radius)
    return [
        replace(m, error_estimate=referees[0].estimate, coefficient_error=referees[1].estimate)
        for m in models
    ]


def _changes(coarse: Model, fine: Model, probes: Array | None) -> tuple[float, float, float]:
    """The relative changes of ω, of the coefficients, and of the fields at the probes."""
    pairs = zip(coarse._invariants(), fine._invariants(), strict=True)
    coefficients = max(
        np.abs(a - b).max() / max(np.abs(b).max(), small) for (a, _), (b, small) in pairs
    )
    fields = 0.0
    if probes is not None and len(probes):
        for name, size in (("phi", 1.0), ("chi1", fine.lattice.length / 10)):
            before, after = coarse.sample(name, probes), fine.sample(name, probes)
            if np.isnan(after).any():
                where = probes[np.argwhere(np.isnan(after))[0, 0]]
                raise InputError(f"the probe at {where.tolist()} lies in a void")
            fields = max(
                fields,
                np.nanmax(np.abs(after - before), initial=0) / max(np.abs(after).max(), size),
            )
    values = [model._space.modes.values[model._space.indices] for model in (coarse, fine)]
    return relative_change(*values).max(), coefficients, fields


def _warn_of_neighbours(model: Model, cluster: Groups, radius: float) -> None:
    bands = tuple(np.concatenate(cluster) + 1)
    if bands != model.bands:
        alone, together = (",".join(map(str, group)) for group in (model.bands, bands))
        warnings.warn(
            f"band {alone} is too strongly coupled to a neighbour for its own model to hold "
            f"within {radius:.3g} of k: use the cluster of bands {together}",
            AccuracyWarning,
            stacklevel=5,
        )
