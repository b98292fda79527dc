"""From a cell, a wavevector and bands to converged effective models."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import comb
from typing import Any

from .. import limits
from ..arrays import Array, vectors, whole_number
from ..errors import ComputationError
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import resolution_for
from ..media.resolution import Numerics, Resolution
from ..progress import report
from ..spectrum.points.kpoints import parse_point
from .band_selection import band_indices
from .cell_fields import CellFields
from .equivalent_models import SettledPoint
from .model import cell_fields_of, with_kept_fields
from .model_builder import Model, ModelOptions
from .model_convergence import converge_models, model_builder


@job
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
        An `IsolatedModel` for one simple eigenvalue, and otherwise a `ClusterModel`. The two
        long waves of light at Γ have a model of their own, with `epsilon` and `mu`.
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
    model = build_models(cell, resolution_for(cell, tol, seed[-1] + 1, numerics), k, options)[0]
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
    return [with_kept_fields(model, cell, partial(again, model.bands)) for model in models]


def _fields_again(
    cell: Medium, resolution: Resolution, k: Array, options: ModelOptions, bands: tuple[int, ...]
) -> CellFields:
    """The fields of the model of some bands, once they were let go."""
    for model in _settle(cell, resolution, k, options, False, None):
        if model.bands == bands:
            return replace(cell_fields_of(model), cell=cell)
    raise ComputationError("the model's fields were let go, and its bands now cluster otherwise")


def _settle(
    cell: Medium,
    resolution: Resolution,
    k: Array,
    options: ModelOptions,
    with_warnings: bool,
    earlier: list[SettledPoint] | None,
) -> list[Model]:
    """The converged models at k, without their medium."""
    for point in earlier or ():
        if point.seeds == options.seeds and len(point.rotations_to(k)):
            report("solving with %s", point.discretisation.label)
            builder = model_builder(point.discretisation, resolution, k, options, len(point.values))
            if models := point.copy_by(builder, cell.comm):
                return models
    settled = converge_models(cell, resolution, k, options, with_warnings)
    if earlier is not None:
        earlier.append(settled)
    return settled.models
