"""Effective models at the band edges that face a gap."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..homogenization.cluster import ClusterModel
from ..homogenization.equivalent_models import SettledPoint
from ..homogenization.homogenize import build_models
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import cell_fields_of
from ..homogenization.model_builder import Model, ModelOptions
from ..homogenization.series import contract, sample_directions
from ..media.medium import Medium
from ..media.resolution import Resolution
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
            With damping ω may lie inside the band, and there is also "saddle".
        decay_length: The distance over which its part of u falls by the factor e, in the direction
            where that is longest. For a model it is the envelope's, and otherwise the true one.
        shortest_decay_length: That distance in the direction where it is shortest.
    """

    model: Model = field(repr=False)
    side: str
    decay_length: float
    shortest_decay_length: float


@dataclass(frozen=True, eq=False)
class DetunedEdge(BandEdge):
    """A band edge with its `detuning` λ − ω², which loss makes complex."""

    detuning: complex

    def without_detuning(self) -> BandEdge:
        """The edge as a result lists it."""
        return BandEdge(self.model, self.side, self.decay_length, self.shortest_decay_length)


def curvature(model: Model) -> Array:
    """The Hermitian μ of a model in a ρ-orthonormal basis, (Q, Q, d, d)."""
    if isinstance(model, IsolatedModel):
        return (model.mu0 / model.rho0)[None, None]
    assert isinstance(model, ClusterModel)
    return np.asarray(model.mu_hermitian / np.sqrt(np.outer(model.rho, model.rho))[..., None, None])


def model_edges(
    cell: Medium,
    resolution: Resolution,
    survey: GapSurvey,
    nearest_only: bool,
    damping: float = 0.0,
) -> tuple[list[DetunedEdge], list[Model]]:
    """The edges that matter, by decreasing decay length. Collective.

    With `nearest_only`, they are the edge nearest to ω and its copies by symmetry.

    Returns:
        The edges, and the models of those that matter but are not parabolic.
    """
    eigenvalue = (survey.omega * (1 + 1j * damping)) ** 2
    length = cell.lattice.length
    distances = [abs(extreme.eigenvalue - eigenvalue) for extreme in survey.extremes]
    # Edges farther than `reach` from ω², in λ, are left out.
    if nearest_only:
        reach = distances[0] + min(4 * survey.tol * abs(eigenvalue), distances[0] / 2)
    else:
        reach = max(3 * distances[0], min(1000 * distances[0], abs(eigenvalue) / 2))
    # The survey may list an edge more than once, and with each band of a repeated one.
    seen: list[Model] = []
    earlier: list[SettledPoint] = []
    edges = []
    unusable = []
    for extreme, distance in zip(survey.extremes, distances, strict=True):
        if distance > reach or _is_seen(extreme.band, extreme.k, seen):
            continue
        report("band edge %d at k = %s", extreme.band, cell.lattice.reduced(extreme.k).round(4))
        model = _model_at_extreme(cell, resolution, extreme, earlier)
        if _is_seen(extreme.band, model.k, seen):
            continue
        seen.append(model)
        detuning = _lossy_eigenvalue(cell, model) - eigenvalue
        close = distance < 1.5 * distances[0]
        # The waves of a pass band belong to the nearest stationary points, and to no other too.
        edge = _as_edge(model, detuning, may_radiate=close and bool(detuning.imag))
        if edge and (close or edge.decay_length > _SHORTEST_DECAY * length):
            edges.append(edge)
        elif close:
            unusable.append(model)
    return sorted(edges, key=lambda edge: -round(edge.decay_length / length, 4)), unusable


def _lossy_eigenvalue(cell: Medium, model: Model) -> complex:
    """The model's λ, with the materials' loss to first order. Collective."""
    if not cell.has_loss:
        return complex(model.eigenvalues[0])
    space = cell_fields_of(model).space
    true = cell.true_operators(space.expansion.operator)(1.0)
    eigenvalue = model.eigenvalues[0]
    restoring = space.expansion.act(true.stiffness, space.phi)
    inertia = space.expansion.act(true.mass, space.phi)
    energies = np.diag(space.dot(space.phi, restoring - eigenvalue * inertia))
    return complex(eigenvalue, (energies.imag / space.rho).mean())


def _as_edge(model: Model, detuning: complex, may_radiate: bool) -> DetunedEdge | None:
    """The edge, if every branch bends away from ω in every direction, or else if it may radiate."""
    W = curvature(model)
    bends = np.linalg.eigvalsh(
        W[0, 0] if len(W) == 1 else contract(W, sample_directions(len(model.k)), 2)
    )
    is_stationary = model.feature in ("band edge", "quadratic contact", "saddle", "acoustic branch")
    allowed = (bends * detuning.real > 0).all() or (may_radiate and len(W) == 1)
    if not (is_stationary and allowed) or np.abs(bends).min() <= 1e-4 * np.abs(bends).max():
        return None
    lengths = 1 / np.sqrt(detuning / bends + 0j).real
    side = "saddle"
    if bends.min() > 0:
        side = "upper"
    elif bends.max() < 0:
        side = "lower"
    detuning = detuning if detuning.imag else detuning.real
    return DetunedEdge(model, side, float(lengths.max()), float(lengths.min()), detuning)


def _is_seen(band: int, k: Array, models: list[Model]) -> bool:
    """Whether one of some models has this band, at about this k."""
    return any(
        band in model.bands
        and np.linalg.norm(model.lattice.fold(k - model.k)) < 0.01 * model.lattice.zone_radius
        for model in models
    )


def _model_at_extreme(
    cell: Medium, resolution: Resolution, extreme: FacingExtreme, earlier: list[SettledPoint]
) -> Model:
    """The model where the band's slope vanishes, found by Newton's method from the survey's k."""
    lattice = cell.lattice
    k = extreme.k
    # Points of high symmetry have reduced coordinates in twelfths.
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
    resolution = replace(resolution, bands=extreme.band)
    options = ModelOptions([[extreme.band - 1]], taylor=0)
    for _ in range(6):
        model = build_models(cell, resolution, k, options, with_warnings=False, earlier=earlier)[0]
        if not isinstance(model, IsolatedModel) or model.feature != "travelling wave":
            break
        step = -np.linalg.lstsq(2 * model.mu0 / model.rho0, model.gradient)[0]
        if np.linalg.norm(step) > 0.3 * lattice.zone_radius:
            break
        k = cell.comm.bcast(k + step)
    return model
