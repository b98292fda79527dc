"""From a cell, a frequency and points to the Green's function."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, positive_number, vector, vectors
from ..errors import ComputationError, require_choice, warn
from ..homogenization.model_builder import Model
from ..media.convergence import warn_if_short
from ..media.medium import Medium, Numerics
from ..parallel import share_out
from ..result import Result
from .band_edges import BandEdge, model_edges
from .bloch_integral import integrate_zone, point_load
from .decay import decay_lengths
from .edge_fields import corrected_field, paper_field
from .gap_survey import GapSurvey, survey_gap

# A model is warned of if its decay length is off by this share.
_ROUGH_DECAY = 0.1
# A root that decays this many times more slowly than the envelope belongs to another edge.
_OTHER_BRANCH = 5
# An edge with less than this share of the longest decay length does not show in the far field.
_MINOR_EDGE = 0.5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GreenFunction(Result):
    """The solution of −ω²ρu − ∇·(G∇u) = δ(x − source) that decays at infinity.

    Attributes:
        omega: The angular frequency.
        source: The source's position.
        points: The receivers, (..., d).
        u: The field at each. It is NaN in a void, and in 2D and 3D infinite at the source.
            For an elastic cell it is a tensor: u[..., i, j] is the displacement i by a force j.
        method: "exact", "edges" or "edge".
        edges: The band edges near ω, by decreasing decay length. The models sum over them.
        monopole: For "edge", the monopole part of the envelope U, (..., eigenfunctions),
            and for an elastic cell one per force.
        dipole: Its dipole part. The field is u = Σ φU over the edges' eigenfunctions.
        dofs: The number of unknowns of the discretisation.
        error_estimate: For "exact", the error relative to the largest |u|. For a model, only the
            error of its edges' frequencies: compare with "exact" for that of the model itself.
    """

    omega: float
    source: Array
    points: Array
    u: Array
    method: str
    edges: list[BandEdge]
    monopole: Array | None = None
    dipole: Array | None = None
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        return (
            f"<GreenFunction ({self.method}): ω = {self.omega:g}, source at "
            f"{self.source.tolist()}, "
            f"{self.points[..., 0].size:,} receivers, error {self.error_estimate:.0e}>"
        )

    def error_against(self, exact: "GreenFunction", beyond: float = 0.0) -> float:
        """The relative L² distance from another result, over the receivers `beyond` this far."""
        finite = np.isfinite(self.u) & np.isfinite(exact.u)
        finite = (finite.T & (np.linalg.norm(self.points - self.source, axis=-1) >= beyond).T).T
        size = np.linalg.norm(exact.u[finite])
        return float(np.linalg.norm(self.u[finite] - exact.u[finite]) / size) if size else np.nan


def compute_green(
    cell: Medium,
    *,
    omega: float,
    source: Any,
    points: Any,
    method: str = "exact",
    approximation: str = "ii",
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> GreenFunction:
    """The response to a point source at a frequency inside a band gap. Collective.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        omega: The angular frequency.
        source: The source's position, anywhere in the crystal.
        points: The receivers, (..., d), anywhere in the crystal.
        method: "exact" integrates over the zone. "edge" is the paper's model of the nearest band
            edge. "edges" sums all edges that matter, with the corrector at the receiver too.
        approximation: For "edge", the paper's "ii" (closed form) or "i" (reduced zone).
        tol: For "exact", the error asked of u, relative to its largest value at the receivers.
        numerics: Expert choices.
    """
    lattice, dimension = cell.lattice, cell.dimension
    require_choice("method", method, ("exact", "edges", "edge"))
    require_choice("approximation", approximation, ("i", "ii"))
    omega, source = positive_number(omega, "omega"), vector(source, dimension, "the source")
    points = vectors(points, dimension, "a receiver")
    flat, resolution = points.reshape(-1, dimension), cell.resolution(tol, 1, numerics)
    limits.enforce("receivers", len(flat), limits.RECEIVERS)
    distances = np.linalg.norm(flat - source, axis=1)
    apart = (distances > 1e-10 * lattice.length) | (dimension == 1)
    operator = next(cell.discretisations(resolution)).operator
    point_load(operator, source)  # Refuses a source in a void, early.

    survey = survey_gap(cell, resolution, omega)
    # The exact method only reports its edges, so they need no more than the survey's accuracy.
    edge_resolution = (
        replace(resolution, tol=survey.tol) if method == "exact" else survey.sharpened(resolution)
    )
    edges, unusable = model_edges(cell, edge_resolution, survey, nearest_only=method == "edge")
    true_edges = _true_edges(cell, edges if method == "exact" else edges[:1], survey)
    if method == "exact":
        edges = true_edges
    else:
        along = np.linalg.norm((flat - source)[apart, : lattice.dimension], axis=1)
        _judge_envelopes(edges, unusable, along, lattice.length)
        _judge_decay(edges[0], true_edges[0])
    dofs = max((edge.model.dofs for edge in edges), default=0)
    estimate = max((edge.model.error_estimate for edge in edges), default=0.0)

    def everywhere(values: Array, at_source: float, shape: tuple[int, ...]) -> Array:
        whole = np.full((len(flat), *values.shape[1:]), at_source, dtype=complex)
        whole[apart] = values
        return whole.reshape(*points.shape[:-1], *shape)

    u, forces = np.empty((0, operator.components, operator.components)), operator.value_shape
    monopole, dipole, obstacle = None, None, ""
    if apart.any() and method == "exact":
        # Elements shrink toward the source until they fit between it and the nearest receiver.
        size = distances[apart].min() / 2
        focus = (tuple(source), size) if dimension == 1 or size < 0.4 * lattice.length else None
        focused = replace(resolution, bands=survey.bands_below + 2, focus=focus)
        decay_length = edges[0].decay_length if edges else lattice.length
        integral = integrate_zone(cell, focused, survey, source, flat[apart], decay_length)
        u, estimate, dofs, obstacle = integral.u, integral.error, integral.dofs, integral.obstacle
    elif apart.any() and method == "edges":
        u = np.sum([corrected_field(edge, omega, source, flat[apart]) for edge in edges], axis=0)
    elif apart.any():
        fields = [paper_field(edge, omega, source, flat[apart], approximation) for edge in edges]
        u = np.sum([field.u for field in fields], axis=0)
        monopole = everywhere(np.hstack([f.monopole for f in fields]), np.nan, (-1, *forces))
        dipole = everywhere(np.hstack([f.dipole for f in fields]), np.nan, (-1, *forces))
    if apart.any():
        warn_if_short(
            estimate, resolution.tol, "u" if method == "exact" else "the edges' ω", obstacle
        )
    if operator.has_time_reversal:
        u = u.real  # Edges then come in pairs ±k.
    return GreenFunction(
        omega=omega,
        source=source,
        points=points,
        u=everywhere(u, np.inf, 2 * forces),
        method=method,
        edges=edges,
        monopole=monopole,
        dipole=dipole,
        dofs=dofs,
        error_estimate=estimate,
    )


def _true_edges(cell: Medium, edges: list[BandEdge], survey: GapSurvey) -> list[BandEdge]:
    """The edges with the crystal's own decay lengths, by decreasing length. Collective."""

    def lengths(edge: BandEdge) -> tuple[float, float] | None:
        model, detuning = edge.model, survey.omega**2 - edge.model.eigenvalues[0]
        if survey.reduced is None:
            return None
        pair = decay_lengths(survey.reduced, model.k, model.bands, detuning)
        return pair if pair and pair[0] < _OTHER_BRANCH * edge.decay_length else None

    found = []
    for edge, pair in zip(edges, share_out(cell.comm, lengths, edges), strict=True):
        if pair is None and edge.decay_length > _MINOR_EDGE * edges[0].decay_length:
            warn(
                f"the decay length of band {edge.model.bands[0]}'s edge comes from its curvature "
                "alone, and may be a third too short or worse"
            )
        found.append(
            replace(edge, decay_length=pair[0], shortest_decay_length=pair[1]) if pair else edge
        )
    return sorted(found, key=lambda edge: -round(edge.decay_length / cell.lattice.length, 3))


def _judge_decay(envelope: BandEdge, true: BandEdge) -> None:
    if abs(envelope.decay_length / true.decay_length - 1) > _ROUGH_DECAY:
        warn(
            f"the envelope decays over {envelope.decay_length:.3g}, and the true field over "
            f"{true.decay_length:.3g}: ω is too far from the edge, so use the exact method"
        )


def _judge_envelopes(
    edges: list[BandEdge], unusable: list[Model], distances: Array, cell_size: float
) -> None:
    """Warn where the assumptions of an envelope fail."""
    if not edges:
        raise ComputationError("no band edge near ω is parabolic: use the exact method")
    doubts = [
        f"band {model.bands[0]} has a {model.feature} near ω, which is left out"
        for model in unusable
    ]
    if edges[0].shortest_decay_length < cell_size:
        doubts.append("in some direction the field decays within a cell, too fast for an envelope")
    if (distances < cell_size).any():
        doubts.append("an envelope does not hold within a cell of the source, where receivers lie")
    for doubt in doubts:
        warn(f"{doubt}: compare with the exact method")
