"""From a cell, a frequency and points to the Green's function."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, vector, vectors
from ..errors import ComputationError, InputError, require_choice, warn
from ..frequencies import angular_frequency
from ..homogenization.model_builder import Model
from ..media.convergence import warn_if_short
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import refuse_fluids, refuse_unpolarised_light, resolution_for
from ..media.resolution import Numerics, Resolution
from ..result import Result
from .band_edges import BandEdge, DetunedEdge, curvature, model_edges
from .bloch_integral import Integral, integrate_zone, point_load
from .damped_integral import integrate_damped
from .decay import true_edges
from .edge_fields import corrected_field, paper_field
from .gap_survey import survey_gap, survey_stationary_points
from .guided_green import has_small_face, integrate_guided

# A model is warned of if its decay length is off by this share.
_ROUGH_DECAY = 0.1
# In cells: a receiver this near may share an element with the source, or lie in the next one.
_NEAR_SOURCE = 0.8
# The field converges slowly in those elements, and gmsh's can be twice the size asked for.
_ELEMENTS_TO_RECEIVER = 5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GreenFunction(Result):
    """The solution of −ω²ρu − ∇·(G∇u) = δ(x − source) that decays at infinity.

    Attributes:
        omega: The angular frequency.
        damping: η, if the frequency is ω(1 + iη). With it, or with lossy materials, u is complex.
        source: The source's position.
        points: The receivers, (..., d).
        u: The field at each. It is NaN in a void, and in 2D and 3D infinite at the source.
            For an elastic cell it is a tensor: u[..., i, j] is the displacement i by a force j.
        method: "exact", "edges" or "edge".
        edges: The band edges near ω, by decreasing decay length. The models sum over them.
            With loss, the exact method lists none.
        monopole: For "edge", the monopole part of the envelope U, (..., eigenfunctions),
            and for an elastic cell one per force.
        dipole: Its dipole part. The field is u = Σ φU over the edges' eigenfunctions.
        dofs: The number of unknowns of the discretisation.
        error_estimate: For "exact", the error relative to the largest |u|. For a model, only the
            error of its edges' frequencies: compare with "exact" for that of the model itself.
    """

    omega: float
    damping: float = 0.0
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


@job
def compute_green(
    cell: Medium,
    *,
    omega: Any,
    source: Any,
    points: Any,
    method: str = "exact",
    approximation: str = "ii",
    damping: float = 0.0,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> GreenFunction:
    """The response to a point source in a band gap, or with loss at any frequency. Collective.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        omega: The angular frequency, or a text such as "1.6kHz". It may be 0 in a clamped cell.
        source: The source's position, anywhere in the crystal.
        points: The receivers, (..., d), anywhere in the crystal.
        method: "exact" integrates over the zone. "edge" is the paper's model of the nearest band
            edge. "edges" sums all edges that matter, with the corrector at the receiver too.
        approximation: For "edge", the paper's "ii" (closed form) or "i" (reduced zone).
        damping: η, for the frequency ω(1 + iη). A pass band needs it, or a lossy material.
        tol: For "exact", the error asked of u, relative to its largest value at the receivers.
        numerics: Expert choices.
    """
    refuse_unpolarised_light(cell, "green")
    refuse_fluids(cell, "green")
    require_choice("method", method, ("exact", "edges", "edge"))
    require_choice("approximation", approximation, ("i", "ii"))
    omega = angular_frequency(omega, "omega")
    for name, value in (("omega", omega), ("damping", damping)):
        if finite_array(value, name).ndim or value < 0:
            raise InputError(f"{name} must be a positive number or zero, got {value!r}")
    omega = float(omega)
    source = vector(source, cell.dimension, "the source")
    points = vectors(points, cell.dimension, "a receiver")
    flat = points.reshape(-1, cell.dimension)
    resolution = resolution_for(cell, tol, 1, numerics)
    limits.enforce("receivers", len(flat), limits.RECEIVERS)
    if method != "exact":
        cell.require_lossless(but_for_loss=True)
    cell = cell.tuned(np.array([omega * (1 + 1j * damping)]))
    operator = next(cell.discretisations(resolution)).operator
    point_load(operator, source)  # Refuses a source in a void, early.
    if not omega and operator.rigid_modes.periods:
        raise InputError("omega must be positive, unless a clamp holds the whole cell")
    distances = np.linalg.norm(flat - source, axis=1)
    apart = (distances > 1e-10 * cell.lattice.length) | (cell.dimension == 1)
    request = _Request(cell, resolution, omega, float(damping), source, flat[apart])
    field = _exact(request) if method == "exact" else _by_edges(request, method, approximation)
    if apart.any():
        what = "u" if method == "exact" else "the edges' ω"
        warn_if_short(field.error, resolution.tol, what, field.obstacle)

    def everywhere(values: Array | None, at_source: float, *shape: int) -> Any:
        whole = np.full((len(flat), *shape), at_source, dtype=complex)
        if values is not None:
            whole[apart] = values.reshape(-1, *shape)
        return whole.reshape((*points.shape[:-1], *shape))

    forces = operator.value_shape
    u = field.u
    if u is not None and operator.has_time_reversal and not request.lossy:
        u = u.real  # Edges then come in pairs ±k.
    monopole, dipole = (
        None if part is None else everywhere(part, np.nan, part.shape[1], *forces)
        for part in (field.monopole, field.dipole)
    )
    return GreenFunction(
        omega=omega,
        damping=request.damping,
        source=source,
        points=points,
        u=everywhere(u, np.inf, *forces, *forces),
        method=method,
        edges=[edge.without_detuning() for edge in field.edges],
        monopole=monopole,
        dipole=dipole,
        dofs=field.dofs,
        error_estimate=field.error,
    )


@dataclass(frozen=True, eq=False)
class _Request:
    """A checked request, with the receivers that lie apart from the source."""

    cell: Medium
    resolution: Resolution
    omega: float
    damping: float
    source: Array
    points: Array

    @property
    def lossy(self) -> bool:
        """Whether the frequency or some material is complex."""
        return bool(self.damping or self.cell.has_loss or self.cell.laws)

    @property
    def in_gap(self) -> bool:
        """Whether only a band gap can make the field decay."""
        return bool(self.omega) and not self.lossy

    def focused(self, bands: int, near: float | None = None) -> Resolution:
        """A resolution whose elements fit between the source and the nearest receiver."""
        nearest = np.linalg.norm(self.points - self.source, axis=1).min()
        needed = self.cell.dimension == 1 or nearest < _NEAR_SOURCE * self.cell.lattice.length
        focus = (tuple(self.source), nearest / _ELEMENTS_TO_RECEIVER) if needed else None
        return replace(self.resolution, bands=bands, focus=focus, near=near)


@dataclass(frozen=True, eq=False)
class _Field:
    """What a method found, with no `u` if there is no receiver."""

    edges: list[DetunedEdge]
    dofs: int
    error: float
    u: Array | None = None
    monopole: Array | None = None
    dipole: Array | None = None
    obstacle: str = ""

    @classmethod
    def of(cls, edges: list[DetunedEdge]) -> "_Field":
        dofs = max((edge.model.dofs for edge in edges), default=0)
        return cls(edges, dofs, max((edge.model.error_estimate for edge in edges), default=0.0))


def _exact(request: _Request) -> _Field:
    """The field by integration over the zone, and in a gap the edges that face ω."""
    cell = request.cell
    source = request.source
    points = request.points
    edges = list[DetunedEdge]()
    if request.in_gap:
        survey = survey_gap(cell, request.resolution, request.omega)
        # The edges are only reported, so they need no more than the survey's accuracy.
        edges = model_edges(cell, replace(request.resolution, tol=survey.tol), survey, False)[0]
        edges = true_edges(cell, request.resolution, edges, survey)
    if not len(points):
        return _Field.of(edges)
    if request.in_gap:
        length = edges[0].decay_length if edges else cell.lattice.length
        found = integrate_zone(
            cell, request.focused(survey.bands_below + 2), survey, source, points, length
        )
    else:
        found = _integrate_lossy(request)
    return _Field(edges, found.dofs, found.error, found.u, obstacle=found.obstacle)


def _integrate_lossy(request: _Request) -> Integral:
    """The exact field where damping, loss or a clamp makes every wave decay."""
    cell = request.cell
    source = request.source
    points = request.points
    resolution = request.focused(3, request.omega or None)
    if has_small_face(cell, resolution):
        frequency = request.omega * (1 + 1j * request.damping)
        return integrate_guided(cell, resolution, frequency, source, points)
    return integrate_damped(cell, resolution, request.omega, request.damping, source, points)


def _by_edges(request: _Request, method: str, approximation: str) -> _Field:
    """The field of the effective models at the nearest band edge, or at all that matter."""
    cell = request.cell
    source = request.source
    points = request.points
    damping = request.damping
    look_around = survey_gap if request.in_gap else survey_stationary_points
    survey = look_around(cell, request.resolution, request.omega)
    if not survey.extremes:
        raise ComputationError("no band near ω has an extreme or a saddle: use the exact method")
    sharpened = survey.sharpened(request.resolution, damping)
    edges, unusable = model_edges(cell, sharpened, survey, method == "edge", damping)
    along = np.linalg.norm((points - source)[:, : cell.lattice.dimension], axis=1)
    _judge_envelopes(edges, unusable, along, cell.lattice.length)
    if request.in_gap:
        _judge_decay(edges[0], true_edges(cell, request.resolution, edges[:1], survey)[0])
    else:
        _judge_radiation(edges, approximation)
    field = _Field.of(edges)
    if not len(points):
        return field
    if method == "edges":
        return replace(field, u=np.sum([corrected_field(e, source, points) for e in edges], axis=0))
    parts = [paper_field(edge, source, points, approximation) for edge in edges]
    return replace(
        field,
        u=np.sum([part.u for part in parts], axis=0),
        monopole=np.hstack([part.monopole for part in parts]),
        dipole=np.hstack([part.dipole for part in parts]),
    )


def _judge_radiation(edges: list[DetunedEdge], approximation: str) -> None:
    """Warn where a pass band's waves lie beyond their model."""
    for edge in edges:
        bends = np.linalg.eigvalsh(curvature(edge.model)[0, 0])
        if (bends * edge.detuning.real > 0).all():
            continue
        if approximation == "i":
            raise InputError("approximation i holds in a gap only")
        if edge.side == "saddle":
            warn(
                "a saddle's model has the directions of its beams, but only roughly their "
                "strength: compare with the exact method"
            )
        elif abs(edge.detuning / bends).max() ** 0.5 > edge.model.validity_radius(
            0.1, 0, "variation"
        ):
            warn("ω lies too deep in the band for its edge's model: use the exact method")


def _judge_decay(envelope: DetunedEdge, true: DetunedEdge) -> None:
    if abs(envelope.decay_length / true.decay_length - 1) > _ROUGH_DECAY:
        warn(
            f"the envelope decays over {envelope.decay_length:.3g}, and the true field over "
            f"{true.decay_length:.3g}: ω is too far from the edge, so use the exact method"
        )


def _judge_envelopes(
    edges: list[DetunedEdge], unusable: list[Model], distances: Array, cell_size: float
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
