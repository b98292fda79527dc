"""Effective models at the band edges that face a gap."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...errors import AccuracyWarning, ComputationError
from ...operators.medium import Demand, Medium
from ...progress import report
from ..driver import Model, Request, build_models
from ..isolated import IsolatedModel
from ..series import contract, sample_directions
from .survey import Extreme, Survey

# An edge whose field dies within this many cells has no envelope to speak of.
_SHORTEST_DECAY = 0.5


@dataclass(frozen=True, eq=False)
class BandEdge:
    """A band edge, as seen from a frequency in the gap.

    Attributes:
        model: The effective model there, with its `k`, `bands` and `eigenvalues`.
        side: "lower" for the top of a band below ω, "upper" for the bottom of one above.
        decay_length: The longest distance over which its envelope falls by the factor e.
    """

    model: Model = field(repr=False)
    side: str
    decay_length: float


def curvature(model: Model) -> Array:
    """The Hermitian μ : qq of a model in a ρ-orthonormal basis, (Q, Q, d, d)."""
    if isinstance(model, IsolatedModel):
        return (model.mu0 / model.rho0)[None, None]
    return model._system.W


def model_edges(
    cell: Medium, demand: Demand, survey: Survey, omega: float, nearest_only: bool, required: bool
) -> list[BandEdge]:
    """The edges that matter, by decreasing decay length. Collective.

    With `nearest_only`, they are the edge nearest to ω and its copies by symmetry. Unless
    they are `required`, those that have no envelope are left out without a word.
    """
    edges: list[BandEdge] = []
    lattice, distances = cell.lattice, [abs(e.eigenvalue - omega**2) for e in survey.extremes]
    reach = (
        distances[0] + 4 * max(demand.tol, 1e-4) * omega**2
        if nearest_only
        else max(100 * distances[0], omega**2 / 2)
    )
    for extreme, distance in zip(survey.extremes, distances, strict=True):
        if distance > reach:
            break
        if _is_known(extreme.band, extreme.k, edges):
            continue
        report("band edge %d at k = %s", extreme.band, lattice.reduced(extreme.k).round(4))
        model = _model_at_extreme(cell, demand, extreme)
        if _is_known(extreme.band, model.k, edges):
            continue
        detuning = model.eigenvalues[0] - omega**2
        bends = np.sign(detuning) * np.linalg.eigvalsh(
            contract(curvature(model), sample_directions(lattice.dimension), 2)
        )
        if isinstance(model, IsolatedModel):
            bends = np.sign(detuning) * np.linalg.eigvalsh(model.mu0 / model.rho0)
        if bends.min() <= 1e-4 * bends.max() or model.feature not in (
            "band edge",
            "quadratic contact",
        ):
            if (
                required
                and extreme.band in (survey.bands_below, survey.bands_below + 1)
                and distance < 3 * distances[0]
            ):
                message = (
                    f"band {extreme.band} has a {model.feature} near ω, which no envelope describes"
                )
                warnings.warn(f"{message}: it is left out", AccuracyWarning, stacklevel=3)
            continue
        edge = BandEdge(
            model, "upper" if detuning > 0 else "lower", float(np.sqrt(bends.max() / abs(detuning)))
        )
        if edge.decay_length > _SHORTEST_DECAY * lattice.length or distance < 1.5 * distances[0]:
            edges.append(edge)
    if required and not edges:
        raise ComputationError("no band edge near ω is parabolic: use the exact method")
    return sorted(edges, key=lambda edge: -round(edge.decay_length / lattice.length, 4))


def _is_known(band: int, k: Array, edges: list[BandEdge]) -> bool:
    return any(
        band in (model := edge.model).bands
        and np.linalg.norm(model.lattice.fold(k - model.k)) < 0.01 * model.lattice.zone_radius
        for edge in edges
    )


def _model_at_extreme(cell: Medium, demand: Demand, extreme: Extreme) -> Model:
    """The model where the band's slope vanishes, found by Newton's method from the survey's k."""
    lattice, k = cell.lattice, extreme.k
    special = np.rint(12 * lattice.reduced(k)) / 12 @ lattice.reciprocal
    if np.linalg.norm(special - k) < 5e-3 * lattice.zone_radius:
        k = special
    for _ in range(6):
        request = Request(k, [[extreme.band - 1]], auto=False, radius=lattice.zone_radius)
        model = build_models(cell, replace(demand, bands=extreme.band), request, warn=False)[0]
        if not isinstance(model, IsolatedModel) or model.feature != "travelling wave":
            break
        step = -np.linalg.lstsq(2 * model.mu0 / model.rho0, model.gradient)[0]
        if np.linalg.norm(step) > 0.3 * lattice.zone_radius:
            break
        k = cell.comm.bcast(k + step)
    return model
