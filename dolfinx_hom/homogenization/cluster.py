"""The model of a cluster of repeated or nearby eigenvalues: sections 5 and 6 of the paper."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, override

import numpy as np

from ..arrays import Array, adjoint, unit_vector
from ..operators.bloch import Power
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .model import Direction, EffectiveModel
from .neighbours import Neighbours
from .recursion import push
from .regimes import ClusterSystem
from .series import Series, contract, powers_of_degree, sample_directions

_GENERIC = np.sqrt([5.0, 2.0, 0.7])


@dataclass(frozen=True, eq=False, kw_only=True)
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
    _drive: Series = field(repr=False)
    _background: Array = field(repr=False)

    @property
    @override
    def kind(self) -> str:
        return "repeated" if len(self._space.groups) == 1 else "nearby"

    @property
    @override
    def feature(self) -> str:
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
        return ClusterSystem(self.eigenvalues, V, W, gauge, self._noise * self._slope_scale)

    def _matrix(self, q: Array, order: int) -> Array:
        if order:
            return self._system.second_order(q)
        return np.vectorize(self._system.leading_order, [complex], signature="(d)->(n,n)")(q)

    def _dispersion(self, q: Array, order: int) -> Array:
        return np.linalg.eigvalsh(self._matrix(q, order))

    def _response(self, q: Array, omega: float, order: int) -> Array:
        roots = np.sqrt(self.rho)
        if order == 0:
            source = self._drive.degrees(0)(0 * self.k) / roots
            respond = partial(self._system.leading_response, omega, source)
            return np.asarray(np.vectorize(respond, [complex], signature="(d)->(n)")(q) / roots)
        system = self._matrix(q, order) - omega**2 * np.eye(len(roots))
        amplitudes = np.linalg.solve(system, (self._drive(q) / roots)[..., None])
        return np.asarray(self._means(q, amplitudes)[..., 0] + self._background)

    def _means(self, q: Array, amplitudes: Array) -> Array:
        """⟨ũ⟩ of fields with these columns of ρ-orthonormal amplitudes."""
        gauge = contract(self._system.gauge, q, 1)
        return np.asarray((amplitudes - gauge @ amplitudes) / np.sqrt(self.rho)[:, None])

    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        shapes = self._fields["phi"] + (1j * self._fields["chi1"] @ q if order else 0)
        if omega is not None:
            regular = self._fields["eta0"] if order else 0
            return shapes @ self.response(self.k + q, omega, order) + regular
        means = self._means(q if order else 0 * q, np.linalg.eigh(self._matrix(q, order))[1])
        return np.asarray(shapes @ (means / np.linalg.norm(means, axis=0)))

    def _invariants(self) -> list[tuple[Array, float]]:
        system, directions = self._system, sample_directions(len(self.k))
        slopes = np.linalg.eigvalsh(contract(system.V, directions, 1))
        curvatures = np.linalg.eigvalsh(contract(system.W, directions, 2))
        small = max(np.abs(curvatures).max() / self.lattice.length, 1e-2 * self._slope_scale)
        return [(slopes, small), (curvatures, small * self.lattice.length)]


def build_cluster(space: Eigenspace) -> ClusterModel:
    """The correctors and coefficients of a cluster, from one factorization. Collective."""
    phi, load, dimension = space.phi, space.load(), len(space.expansion.k)
    zero, axes = (0,) * dimension, powers_of_degree(dimension, 1)
    sources: dict[Power, Array] = {}
    push(sources, space, {zero: phi}, 2)
    with space.solver() as solver:
        first = _solve_each(space, solver, {power: sources[power] for power in axes})
        push(sources, space, first, 2)
        # The second correctors only serve to judge the model, so the preconditioner is enough.
        second = {a: solver.precondition(source) for a, source in sources.items() if sum(a) == 2}
        eta0 = solver.solve(space.eigenvalues.mean(), load)
        neighbours = Neighbours.survey(space, solver, Series(first | second))
    products = Series({power: space.dot(phi, source) for power, source in sources.items()})
    theta, mu = products.tensor(1), products.tensor(2)
    # Each corrector belongs to its own λ. Averaging the two sides is then right to second order.
    mu = (mu + mu.conj().swapaxes(0, 1)) / 2
    gauge = Series({power: -space.mean(chi) for power, chi in first.items()}).tensor(1)
    cross = np.einsum("prj,rql->pqjl", theta, gauge)
    drive = {zero: space.dot(phi, load)[:, 0]} | {
        a: -space.dot(chi, load)[:, 0] for a, chi in first.items()
    }

    def tidy(values: Array) -> Array:
        return values.real if space.at_apex else values

    chi1 = Series({power: space.without_mean(chi) for power, chi in first.items()}).tensor(1)
    return ClusterModel(
        k=space.expansion.k,
        bands=tuple((space.indices + 1).tolist()),
        eigenvalues=space.eigenvalues,
        dofs=space.expansion.operator.dofs,
        rho=space.rho,
        theta=tidy(theta),
        mu=tidy(mu + (cross + cross.swapaxes(2, 3)) / 2),
        rho1=tidy(space.rho[:, None, None] * gauge),
        mu_hermitian=tidy(mu),
        _space=space,
        _fields={"phi": phi, "chi1": tidy(chi1), "eta0": space.without_mean(eta0)[:, 0]},
        _neighbours=neighbours,
        _drive=Series(drive),
        _background=space.mean(eta0)[:, 0],
    )


def _solve_each(
    space: Eigenspace, solver: DeflatedSolver, loads: dict[Power, Array]
) -> dict[Power, Array]:
    """Solve for column p of every load at the eigenvalue of φ_p."""
    solved = {power: np.empty_like(load) for power, load in loads.items()}
    for column, eigenvalue in enumerate(space.eigenvalues):
        for power, load in loads.items():
            solved[power][:, [column]] = solver.solve(eigenvalue, load[:, [column]])
    return solved
