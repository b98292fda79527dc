"""The fields that band edges radiate: the paper's model, and the sum with both correctors."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint
from ..homogenization.cluster import ClusterModel
from ..homogenization.isolated import IsolatedModel
from ..homogenization.series import contract, sample_directions
from .band_edges import DetunedEdge, curvature
from .point_envelope import PointEnvelope, by_quadrature, closed_form

# In cells. A saddle's envelope is singular along its beams, which are never narrower than this.
_BEAM_WIDTH = 0.3


@dataclass(frozen=True, eq=False)
class EdgeField:
    """An edge's part of u, and the monopole and dipole parts of its envelope U.

    They are (points, components, forces), and (points, Q, forces).
    """

    u: Array
    monopole: Array
    dipole: Array


def paper_field(edge: DetunedEdge, source: Array, points: Array, approximation: str) -> EdgeField:
    """u = φU, where U is driven by [φ̄(y′) − χ̄1(y′)·∇] F. Collective.

    In approximation "ii" F is a Dirac delta. In "i" it is that delta's part in the reduced zone.
    """
    phi, chi1, roots = _fields(edge, np.vstack([source, points]), orthogonal=False)
    g = _envelope(edge, points - source, approximation)
    monopole = g.value @ adjoint(phi[0]) / roots[:, None]
    dipole = -np.einsum("xpqj,fqj->xpf", g.gradient, chi1[0].conj()) / roots[:, None]
    return EdgeField(phi[1:] * roots @ (monopole + dipole), monopole, dipole)


def corrected_field(edge: DetunedEdge, source: Array, points: Array) -> Array:
    """u = (φ + χ1·∇)U. The corrector at the receiver makes it reciprocal. Collective."""
    phi, chi1, _ = _fields(edge, np.vstack([source, points]), orthogonal=True)
    g = _envelope(edge, points - source, "ii")
    U = g.value @ adjoint(phi[0]) - np.einsum("xpqj,fqj->xpf", g.gradient, chi1[0].conj())
    slope = np.einsum("xpqm,fq->xpmf", g.gradient, phi[0].conj())
    slope -= np.einsum("xpqjm,fqj->xpmf", g.hessian, chi1[0].conj())
    return np.asarray(phi[1:] @ U + np.einsum("xapm,xpmf->xaf", chi1[1:], slope))


def _fields(edge: DetunedEdge, x: Array, orthogonal: bool) -> tuple[Array, Array, Array]:
    """φ (points, components, Q) and χ1 (points, components, Q, d), over √ρ_p, and √ρ_p itself.

    With `orthogonal`, χ1 is ρ-orthogonal to φ, so that φ + χ1·iq keeps its norm to first order.
    """
    model = edge.model
    assert isinstance(model, IsolatedModel | ClusterModel)
    size = len(edge.model.bands)
    rho = np.atleast_1d(model.rho0 if isinstance(model, IsolatedModel) else model.rho)
    phi = model.sample("phi", x).reshape(len(x), -1, size)
    chi1 = model.sample("chi1", x).reshape(*phi.shape, -1)
    if orthogonal:
        chi1 = chi1 - np.einsum("xap,pqj->xaqj", phi / rho, model.rho1.reshape(size, size, -1))
    return phi / np.sqrt(rho), chi1 / np.sqrt(rho)[:, None], np.sqrt(rho)


def _envelope(edge: DetunedEdge, r: Array, approximation: str) -> PointEnvelope:
    """The Q × Q envelope at separations r, in a ρ-orthonormal basis."""
    model = edge.model
    W = curvature(edge.model)
    r = r[:, : len(edge.model.k)]
    lattice = model.lattice
    detuning = edge.detuning
    if approximation == "ii" and len(W) == 1:
        g = closed_form(
            W[0, 0], detuning, r, _BEAM_WIDTH * lattice.length * (edge.side == "saddle")
        )
        return PointEnvelope(*(part[:, None, None] for part in (g.value, g.gradient, g.hessian)))
    if approximation == "i":
        # The zone of the multi-cell on which φ is periodic: halved along each anti-periodic axis.
        reduced = lattice.compact.reduced(model.k)
        halves = np.where(np.abs(reduced - np.rint(reduced)) < 1e-9, 1 / 2, 1 / 4)
        box = halves[:, None] * lattice.compact.reciprocal
        damping = 0.0
    else:
        # A repeated edge has no closed form. Damping short waves makes its integral converge, and
        # changes the envelope only within about a cell of the source.
        bends = np.abs(np.linalg.eigvalsh(contract(W, sample_directions(lattice.dimension), 2)))
        box = 2 * lattice.zone_radius * np.eye(lattice.dimension)
        damping = 12 / (bends.min() * box[0, 0] ** 2)

    def symbol(q: Array) -> Array:
        values, modes = np.linalg.eigh(contract(W, q, 2))
        values = values + detuning
        weights = np.exp(-damping * np.abs(values)) / values
        return np.asarray(modes * weights[..., None, :] @ adjoint(modes))

    return by_quadrature(symbol, box, edge.decay_length, r)
