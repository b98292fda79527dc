"""From a cell, a frequency and points to the Green's function."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array, positive_number, vector, vectors
from ...errors import AccuracyWarning, InputError, require_choice
from ...operators.convergence import warn_if_short
from ...operators.medium import Medium, Numerics
from .edge_fields import corrected_field, paper_field
from .edges import BandEdge, model_edges
from .exact import integrate_zone
from .survey import survey_gap


@dataclass(frozen=True, eq=False, kw_only=True)
class GreenFunction:
    """The solution of −ω²ρu − ∇·(G∇u) = δ(x − source) that decays at infinity.

    Attributes:
        omega: The angular frequency.
        source: The source's position.
        points: The receivers, (..., d).
        u: The field at each. It is NaN in a void, and in 2D and 3D infinite at the source.
        method: "exact", "edges" or "edge".
        edges: The band edges near ω, by decreasing decay length. The models sum over them.
        monopole: For "edge", the monopole part of the envelope U, (..., eigenfunctions).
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

    def error_against(self, exact: "GreenFunction") -> float:
        """The relative L² distance from another result, over the receivers where both are finite."""
        finite = np.isfinite(self.u) & np.isfinite(exact.u)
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
    lattice, dimension = cell.lattice, cell.lattice.dimension
    require_choice("method", method, ("exact", "edges", "edge"))
    require_choice("approximation", approximation, ("i", "ii"))
    omega, source = positive_number(omega, "omega"), vector(source, dimension, "the source")
    points = vectors(points, dimension, "a receiver")
    flat, demand = points.reshape(-1, dimension), cell.demand(tol, 1, numerics)
    limits.enforce("receivers", len(flat), limits.RECEIVERS)
    distances = np.linalg.norm(flat - source, axis=1)
    apart = (distances > 1e-10 * lattice.length) | (dimension == 1)
    with next(cell.ladder(demand)).operator.sampler(source[None]) as sampler:
        if not sampler.found[0]:
            raise InputError(f"the source at {source.tolist()} lies in a void")

    survey = survey_gap(cell, demand, omega)
    edges = model_edges(
        cell, demand, survey, omega, nearest_only=method == "edge", required=method != "exact"
    )
    u, parts = np.full(len(flat), np.inf, dtype=complex), {}
    dofs = max((edge.model.dofs for edge in edges), default=0)
    estimate = max((edge.model.error_estimate for edge in edges), default=0.0)
    if apart.any() and method == "exact":
        # Elements shrink toward the source until they fit between it and the nearest receiver.
        nearest = distances[apart].min() / 2
        focus = (
            (tuple(source), nearest) if dimension == 1 or nearest < 0.4 * lattice.length else None
        )
        focused = replace(demand, bands=survey.bands_below + 2, focus=focus)
        integral = integrate_zone(cell, focused, survey, omega, source, flat[apart])
        u[apart], estimate, dofs = integral.u, integral.error, integral.dofs
    elif apart.any() and method == "edges":
        u[apart] = sum(corrected_field(edge, omega, source, flat[apart]) for edge in edges).real
    elif apart.any():
        fields = [paper_field(edge, omega, source, flat[apart], approximation) for edge in edges]
        u[apart] = np.sum([field.u for field in fields], axis=0).real
        for name in ("monopole", "dipole"):
            values = np.hstack([getattr(field, name) for field in fields])
            parts[name] = np.full((len(flat), values.shape[1]), np.nan, dtype=complex)
            parts[name][apart] = values
            parts[name] = parts[name].reshape(*points.shape[:-1], -1)
    warn_if_short(estimate, demand.tol, "u" if method == "exact" else "the edges' ω")
    if method != "exact" and edges[0].decay_length < lattice.length:
        message = "the field decays within a cell, so ω is too far from any edge for an envelope"
        warnings.warn(f"{message}: use the exact method", AccuracyWarning, stacklevel=2)
    return GreenFunction(omega=omega, source=source, points=points, u=u.reshape(points.shape[:-1]),
                         method=method, edges=edges, dofs=dofs, error_estimate=estimate, **parts)  # fmt: skip
