"""Effective models at the band edges that face a gap."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..homogenization.equivalent_models import SettledPoint
from ..homogenization.homogenize import build_models
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model_builder import Model, ModelOptions
from ..homogenization.series import contract, sample_directions
from ..media.medium import Medium, Resolution
from ..progress import report
from .gap_survey import FacingExtreme, GapSurvey

# An edge whose field dies within this many cells has no envelope to speak of.
_SHORTEST_DECAY = 0.5


@dataclass(frozen=True, eq=False)
class BandEdge:
    """A band edge, as seen from a frequency in the gap.

    Attributes:
        model: The effective model there, with its `k`, `bands` and `eigenvalues`.
        side: "lower" for the top of a band below ω, "upper" for the bottom of one above.
        decay_length: The distance over which its part of u falls by the factor e, in the direction
            where that is longest. For a model it is the envelope's, and otherwise the true one.
        shortest_decay_length: The same in the direction where it is shortest.
    """

    model: Model = field(repr=False)
    side: str
    decay_length: float
    shortest_decay_length: float


def curvature(model: Model) -> Array:
    """The Hermitian μ of a model in a ρ-orthonormal basis, (Q, Q, d, d)."""
    if isinstance(model, IsolatedModel):
        return (model.mu0 / model.rho0)[None, None]
    return np.asarray(model.mu_hermitian / np.sqrt(np.outer(model.rho, model.rho))[..., None, None])


def model_edges(
    cell: Medium, resolution: Resolution, survey: GapSurvey, nearest_only: bool
) -> tuple[list[BandEdge], list[Model]]:
    """The edges that matter, by decreasing decay length. Collective.

    With `nearest_only`, they are the edge nearest to ω and its copies by symmetry.

    Returns:
        The edges, and the models of those that matter but are not parabolic.
    """
    eigenvalue, length = survey.omega**2, cell.lattice.length
    distances = [abs(extreme.eigenvalue - eigenvalue) for extreme in survey.extremes]
    if nearest_only:
        reach = distances[0] + min(4 * survey.tol * eigenvalue, distances[0] / 2)
    else:
        reach = max(3 * distances[0], min(1000 * distances[0], eigenvalue / 2))
    seen: list[Model] = []
    earlier: list[SettledPoint] = []
    edges, unusable = [], []
    for extreme, distance in zip(survey.extremes, distances, strict=True):
        if distance > reach or _is_seen(extreme.band, extreme.k, seen):
            continue
        report("band edge %d at k = %s", extreme.band, cell.lattice.reduced(extreme.k).round(4))
        model = _model_at_extreme(cell, resolution, extreme, earlier)
        if _is_seen(extreme.band, model.k, seen):
            continue
        seen.append(model)
        edge, close = _as_edge(model, eigenvalue), distance < 1.5 * distances[0]
        if edge and (close or edge.decay_length > _SHORTEST_DECAY * length):
            edges.append(edge)
        elif close:
            unusable.append(model)
    return sorted(edges, key=lambda edge: -round(edge.decay_length / length, 4)), unusable


def _as_edge(model: Model, eigenvalue: float) -> BandEdge | None:
    """The edge, if every branch bends away from ω in every direction."""
    W, detuning = curvature(model), model.eigenvalues[0] - eigenvalue
    matrices = W[0, 0] if len(W) == 1 else contract(W, sample_directions(len(model.k)), 2)
    squares = np.linalg.eigvalsh(matrices) / detuning
    if squares.min() <= 1e-4 * squares.max() or model.feature not in (
        "band edge",
        "quadratic contact",
    ):
        return None
    return BandEdge(
        model,
        "upper" if detuning > 0 else "lower",
        float(squares.max() ** 0.5),
        float(squares.min() ** 0.5),
    )


def _is_seen(band: int, k: Array, models: list[Model]) -> bool:
    return any(
        band in model.bands
        and np.linalg.norm(model.lattice.fold(k - model.k)) < 0.01 * model.lattice.zone_radius
        for model in models
    )


def _model_at_extreme(
    cell: Medium, resolution: Resolution, extreme: FacingExtreme, earlier: list[SettledPoint]
) -> Model:
    """The model where the band's slope vanishes, found by Newton's method from the survey's k."""
    lattice, k = cell.lattice, extreme.k
    special = np.rint(12 * lattice.reduced(k)) / 12 @ lattice.reciprocal
    if np.linalg.norm(special - k) < 5e-3 * lattice.zone_radius:
        k = special
    for point in reversed(earlier):
        # The image of an edge that was found already is most likely this one.
        steps = lattice.fold(lattice.rotations @ point.models[0].k - k)
        step = steps[np.linalg.norm(steps, axis=1).argmin()]
        if (
            extreme.band in point.models[0].bands
            and np.linalg.norm(step) < 5e-3 * lattice.zone_radius
        ):
            k = k + step
            break
    resolution, options = (
        replace(resolution, bands=extreme.band),
        ModelOptions([[extreme.band - 1]], taylor=0),
    )
    for _ in range(6):
        model = build_models(cell, resolution, k, options, with_warnings=False, earlier=earlier)[0]
        if not isinstance(model, IsolatedModel) or model.feature != "travelling wave":
            break
        step = -np.linalg.lstsq(2 * model.mu0 / model.rho0, model.gradient)[0]
        if np.linalg.norm(step) > 0.3 * lattice.zone_radius:
            break
        k = cell.comm.bcast(k + step)
    return model
