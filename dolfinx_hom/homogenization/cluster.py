"""The model of a cluster of repeated or nearby eigenvalues: sections 5 and 6 of the paper."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, override

import numpy as np

from ..arrays import Array, adjoint, hermitian, unit_vector
from ..errors import InputError
from .built_model import BuiltModel
from .cell_fields import CellFields
from .eigenspace import Eigenspace
from .model import BasePoint, Direction, EffectiveModel
from .neighbours import Neighbours
from .recursion import expand_bands
from .regimes import ClusterSystem
from .series import Series, contract, sample_directions
from .validity import Validity

# A direction along which no symmetry acts.
_GENERIC = np.sqrt([5.0, 2.0, 0.7])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClusterModel(EffectiveModel):
    """The effective model of Q bands that touch, or nearly do.

    With q the offset from k and D = diag(rho), the second-order model is

        [diag(λ) D − i q·theta + mu_hermitian : qq − ω² D] w = ⟨source⟩.

    The leading order is the paper's: cones where θ acts, parabolas where it does not.

    Attributes:
        rho: ρ_p, (Q,).
        theta: θ_pq, (Q, Q, d). Real at an apex, as are the next three.
        mu: μ_pq, from correctors of zero unweighted mean as in the paper, (Q, Q, d, d).
        rho1: ⟨ρ χ1_q φ̄_p⟩ for those correctors, (Q, Q, d).
        mu_hermitian: μ_pq from correctors that are ρ-orthogonal to the cluster. It equals
            `mu` less the symmetric part of θ D⁻¹ rho1.
    """

    rho: Array
    theta: Array
    mu: Array
    rho1: Array
    mu_hermitian: Array
    # The source's projection on the bands, and ⟨u⟩ of what the other bands contribute.
    _forcing: tuple[Series, Array] | None = None

    @property
    @override
    def kind(self) -> str:
        return "repeated" if np.ptp(self.eigenvalues) == 0 else "nearby"

    @override
    def _feature(self) -> str:
        return self._system.feature()

    @property
    def regime(self) -> str:
        """The paper's leading-order model that holds in almost every direction."""
        return self.along(_GENERIC[: len(self.k)]).regime

    @property
    def is_dirac_point(self) -> bool:
        """Whether the eigenvalue is repeated, and A_pq has full rank in every direction."""
        return self.feature == "Dirac cone"

    @override
    def along(self, direction: Any) -> Direction:
        unit, system = unit_vector(direction, len(self.k), "a direction"), self._system
        slopes, curvatures = system.branches(unit)
        return Direction(
            direction=unit,
            rank=system.rank(unit),
            slopes=slopes,
            curvatures=curvatures,
            regime=system.regime(unit),
            taylor=self._taylor(unit),
        )

    def matrices(self, direction: Any) -> tuple[Array, Array, Array]:
        """The paper's A = θ·(in), B = μ : (in)² and D, for the unit vector n along `direction`."""
        unit = unit_vector(direction, len(self.k), "a direction")
        return 1j * self.theta @ unit, -self.mu @ unit @ unit, np.diag(self.rho)

    def canonical_basis(self, direction: Any) -> Array:
        """The paper's change of basis T, real at an apex, that acts as X ↦ T X Tᴴ.

        It makes D a multiple of the identity. The kernel of A comes first, and B is diagonal on it.
        The rest of A falls into 2 × 2 blocks, or away from an apex is diagonal.
        """
        modes = self._system.canonical_modes(
            unit_vector(direction, len(self.k), "a direction"), self.at_apex
        )
        return np.asarray(np.sqrt(self.rho.mean() / self.rho) * adjoint(modes))

    def _unit_density(self, tensor: Array) -> Array:
        """A (Q, Q, ...) tensor in the ρ-orthonormal basis."""
        return np.asarray((tensor.T / np.sqrt(np.outer(self.rho, self.rho))).T)

    @cached_property
    def _system(self) -> ClusterSystem:
        V, W = self._unit_density(-1j * self.theta), self._unit_density(self.mu_hermitian)
        gauge = self._unit_density(1j * self.rho1)
        return ClusterSystem(
            self.eigenvalues, V, W, gauge, self._noise * self.base_point.slope_scale
        )

    def _matrix(self, q: Array, order: int) -> Array:
        if order:
            return self._system.second_order(q)
        return np.vectorize(self._system.leading_order, [complex], signature="(d)->(n,n)")(q)

    def _dispersion(self, q: Array, order: int) -> Array:
        return np.linalg.eigvalsh(self._matrix(q, order))

    def _response(self, q: Array, omega: float, order: int) -> Array:
        if self._forcing is None:
            raise InputError("the source terms were not stored: call homogenize again")
        roots, (drive, background) = np.sqrt(self.rho), self._forcing
        if order == 0:
            source = drive.degrees(0)(0 * self.k) / roots
            respond = partial(self._system.leading_response, omega, source)
            return np.asarray(np.vectorize(respond, [complex], signature="(d)->(n)")(q) / roots)
        system = self._matrix(q, order) - omega**2 * np.eye(len(roots))
        amplitudes = np.linalg.solve(system, (drive(q) / roots)[..., None])
        return np.asarray(self._means(q, amplitudes)[..., 0] + background)

    def _means(self, q: Array, amplitudes: Array) -> Array:
        """⟨ũ⟩ of fields with these columns of ρ-orthonormal amplitudes."""
        gauge = contract(self._system.gauge, q, 1)
        return np.asarray((amplitudes - gauge @ amplitudes) / np.sqrt(self.rho)[:, None])

    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        shapes = self._cell.series("chi", q * bool(order))
        if omega is not None:
            regular = self._cell.blocks["eta0"] if order else 0
            return shapes @ self.response(self.k + q, omega, order) + regular
        means = self._means(q if order else 0 * q, np.linalg.eigh(self._matrix(q, order))[1])
        return np.asarray(shapes @ (means / np.linalg.norm(means, axis=0)))


def build_cluster(space: Eigenspace, taylor: int, judged: bool) -> BuiltModel[ClusterModel]:
    """The correctors and coefficients of a cluster, from one factorization. Collective."""
    load = space.load()
    with space.solver() as solver:
        # The model needs first correctors only. The second ones judge it.
        bands = expand_bands(space, solver, max(taylor, 2 + judged))
        eta0 = solver.solve(space.eigenvalues.mean(), load)
        neighbours = Neighbours.survey(space, solver if judged else None, bands.correctors)
    chi, rho = bands.in_papers_gauge(1)
    theta, mu = (-(space.rho * bands.shift.tensor(degree).T).T for degree in (1, 2))
    # Each corrector belongs to its own λ. Averaging the two sides is then right to second order.
    mu = (mu + mu.conj().swapaxes(0, 1)) / 2
    cross = np.einsum("prj,r,rql->pqjl", theta, 1 / space.rho, rho.tensor(1))
    # The conjugate of z = iq is −z.
    drive = {
        a: (-1) ** sum(a) * space.dot(c, load)[:, 0]
        for a, c in bands.correctors.degrees(0, 1).terms.items()
    }

    def tidy(values: Array) -> Array:
        return values.real if space.at_apex else values

    blocks = {"phi": space.phi, "chi1": tidy(chi.tensor(1)), "eta0": space.without_mean(eta0)[:, 0]}
    model = ClusterModel(
        k=space.expansion.k,
        bands=tuple((space.indices + 1).tolist()),
        eigenvalues=space.eigenvalues,
        dofs=space.expansion.operator.dofs,
        rho=space.rho,
        theta=tidy(theta),
        mu=tidy(mu + (cross + cross.swapaxes(2, 3)) / 2),
        rho1=tidy(rho.tensor(1)),
        mu_hermitian=tidy(mu),
        base_point=BasePoint.of(space),
        shift=bands.normalized_shift,
        _fields=CellFields(space, blocks, Validity(neighbours)),
        _forcing=(Series(drive), space.mean(eta0)[:, 0]),
    )
    source = (
        np.array(np.linalg.norm(drive[min(drive)] / np.sqrt(space.rho))),
        space.rho.mean() ** -0.5,
    )
    return BuiltModel(model, neighbours, [*_invariants(model, max(taylor, 2)), source])


def _invariants(model: ClusterModel, order: int) -> list[tuple[Array, float]]:
    """The eigenvalues of each term of H along many directions."""
    length, directions = model.lattice.length, sample_directions(len(model.k))
    terms = [
        np.linalg.eigvalsh(hermitian(model.shift.degrees(n)(directions)))
        for n in range(1, order + 1)
    ]
    small = max(np.abs(terms[1]).max() / length, 1e-2 * model.base_point.slope_scale)
    return [(term, small * length**n / (1 if n < 2 else 100)) for n, term in enumerate(terms)]
