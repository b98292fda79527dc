"""The model of a cluster of repeated or nearby eigenvalues: sections 5 and 6 of the paper."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, override

import numpy as np

from ..arrays import Array, adjoint, hermitian, unit_vector
from ..errors import InputError
from ..operators.bloch import BlochOperator
from ..operators.long_waves import LongWaves
from ..solvers.deflated import DeflatedSolver
from .acoustic import long_wave_matrix, sound, without_false_terms
from .built_model import BuiltModel
from .cell_fields import CellFields
from .eigenspace import Eigenspace
from .equation import EffectiveEquation, hermitian_operator
from .model import BasePoint, Direction, EffectiveModel, base_point_of, series_of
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
        density: For the rigid motions of an elastic body at Γ, its mass per unit of the cell's
            volume, area or length. That model holds to the fourth power of q. Otherwise None.
        stiffness: If that body is a bulk, its effective Voigt matrix. Otherwise None.
        flexural: The number of its flexural branches.
    """

    rho: Array
    theta: Array
    mu: Array
    rho1: Array
    mu_hermitian: Array
    density: float | None = None
    stiffness: Array | None = None
    flexural: int = 0
    # The source's projection on the bands, and ⟨u⟩ of what the other bands contribute.
    _forcing: tuple[Series, Array] | None = None

    @property
    @override
    def kind(self) -> str:
        return "repeated" if np.ptp(self.eigenvalues) == 0 else "nearby"

    @override
    def _feature(self) -> str:
        return "acoustic branches" if self._acoustic else self._system.feature()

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
        """The `slopes`, `curvatures` and `taylor` series of λ in a direction, for each branch."""
        unit = unit_vector(direction, len(self.k), "a direction")
        system = self._system
        slopes, curvatures = system.branches(unit)
        line = Direction(
            direction=unit,
            rank=system.rank(unit),
            slopes=slopes,
            curvatures=curvatures,
            regime=system.regime(unit),
            taylor=self._taylor(unit),
        )
        if not self._acoustic:
            return line
        squares, modes, fourth = sound(self._shift, self._powers, unit)
        assert self.density is not None
        return replace(
            line,
            curvatures=squares,
            speeds=squares**0.5,
            polarisations=modes,
            bending_stiffness=self.density * fourth if len(fourth) else None,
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

    @override
    def _equation(self) -> EffectiveEquation:
        if self._forcing is None:
            raise InputError("the source terms were not stored: call homogenize again")
        drive, background = self._forcing
        count = len(self.rho)
        shift = self._shift.degrees(1, 2, *([3, 4] if self._acoustic else []))
        gauge = Series.from_tensors([-self.rho1 / self.rho[:, None, None]])
        return EffectiveEquation(
            rho=self.rho,
            operator=hermitian_operator(self.eigenvalues, self.rho, shift),
            source=drive.map(lambda term: term.reshape(count, -1)),
            source_rate=0 * background.reshape(count, -1),
            means=Series({(0,) * len(self.k): np.eye(count)} | gauge.terms),
            background=background.reshape(count, -1),
            leading_order=int(self._powers.max()),
        )

    @property
    def _acoustic(self) -> bool:
        """Whether it holds the rigid motions of an elastic body, and nothing else."""
        return self.density is not None and not self.eigenvalues.any()

    @property
    def _powers(self) -> Array:
        """The least power of q that couples each two rigid motions."""
        return LongWaves(self.lattice, self.flexural).coupling_powers(len(self.bands))

    @override
    def _telling_sizes(self, direction: Array, sizes: Array) -> Array:
        if not self._acoustic:
            return sizes
        # Bending and twisting can be far softer than stretching, and are known as well.
        squares, _, fourth = sound(self._shift, self._powers, direction)
        sizes = sizes.copy()
        sizes[2] = squares[len(fourth)]
        sizes[4] = fourth.min(initial=sizes[4])
        return sizes

    def _unit_density(self, tensor: Array) -> Array:
        """A (Q, Q, ...) tensor in the ρ-orthonormal basis."""
        return np.asarray((tensor.T / np.sqrt(np.outer(self.rho, self.rho))).T)

    @cached_property
    def _system(self) -> ClusterSystem:
        V = self._unit_density(-1j * self.theta)
        if self._acoustic:
            # Rigid motions have no strain, so their θ is only rounding, and must not give a rank.
            V = np.zeros_like(V)
        W = self._unit_density(self.mu_hermitian)
        gauge = self._unit_density(1j * self.rho1)
        return ClusterSystem(
            self.eigenvalues, V, W, gauge, self._noise * self._base_point.slope_scale
        )

    def _matrix(self, q: Array, order: int) -> Array:
        if self._acoustic:
            return long_wave_matrix(self._shift, self._powers, q, order)
        if order:
            return self._system.second_order(q)
        return np.vectorize(self._system.leading_order, [complex], signature="(d)->(n,n)")(q)

    def _dispersion(self, q: Array, order: int) -> Array:
        return np.linalg.eigvalsh(self._matrix(q, order))

    def _response(self, q: Array, omega: float, order: int) -> Array:
        if self._forcing is None:
            raise InputError("the source terms were not stored: call homogenize again")
        roots = np.sqrt(self.rho)
        drive, background = self._forcing
        forces = np.shape(background)[1:]
        sources = drive.degrees(0, order // 2)(q).reshape(*q.shape[:-1], len(roots), -1)
        sources = sources / roots[:, None]
        if order == 0 and not self._acoustic:
            respond = partial(self._system.leading_response, omega)
            amplitudes = np.vectorize(respond, [complex], signature="(n,f),(d)->(n,f)")(sources, q)
        else:
            system = self._matrix(q, order) - omega**2 * np.eye(len(roots))
            amplitudes = np.linalg.solve(system, sources)
        means = self._means(q * bool(order), amplitudes)
        return np.asarray(means.reshape(means.shape[:-1] + forces) + background * bool(order))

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


def build_cluster(
    space: Eigenspace, solver: DeflatedSolver, taylor: int, judged: bool
) -> BuiltModel[ClusterModel]:
    """The correctors and coefficients of a cluster. Collective."""
    operator = space.expansion.operator
    acoustic = space.acoustic and len(space.groups) == 1
    taylor = max(taylor, 4 if acoustic else 2)
    # The model needs first correctors only. The second ones judge it, and may be rough.
    bands = expand_bands(space, solver, taylor, one_more=judged and taylor == 2)
    neighbours = Neighbours.survey(space, solver if judged else None, bands.correctors)
    if operator.coupling:
        bands = bands.with_hermitian_slopes()
    chi, rho = bands.in_papers_gauge(1)
    theta, mu = (-(space.rho * bands.shift.tensor(degree).T).T for degree in (1, 2))
    # Each corrector belongs to its own λ. Averaging the two sides is then right to second order.
    mu = (mu + mu.conj().swapaxes(0, 1)) / 2
    cross = np.einsum("prj,r,rql->pqjl", theta, 1 / space.rho, rho.tensor(1))

    def tidy(values: Array) -> Array:
        return values.real if space.at_apex else values

    blocks = {"phi": space.phi, "chi1": tidy(chi.tensor(1))}
    forcing = None
    if operator.coupling:
        blocks = space.with_pressure(blocks)
    else:
        forcing, blocks["eta0"] = _expand_forcing(space, solver, bands.correctors)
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
        _base_point=BasePoint.of(space),
        _shift=bands.normalized_shift,
        _fields=CellFields(space, blocks, bands.correctors.degrees(0, 1, 2), Validity(neighbours)),
        _forcing=forcing,
    )
    if space.acoustic:
        model = _with_long_waves(model, operator)
    invariants = _invariants(model, taylor)
    if forcing:
        drive = forcing[0].terms
        strength = np.linalg.norm(drive[min(drive)].T / np.sqrt(space.rho))
        invariants.append((np.array(strength), space.rho.mean() ** -0.5))
    return BuiltModel(model, neighbours, invariants)


def _expand_forcing(
    space: Eigenspace, solver: DeflatedSolver, correctors: Series
) -> tuple[tuple[Series, Array], Array]:
    """The source's projection on the bands with ⟨u⟩ of all other bands, and η0. Collective."""
    load = space.load()
    eta0 = solver.solve(space.eigenvalues.mean(), load)

    def by_force(block: Array) -> Array:
        return block.reshape(len(block), *space.expansion.operator.value_shape)

    # The conjugate of z = iq is −z.
    drive = {
        a: (-1) ** sum(a) * by_force(space.dot(c, load))
        for a, c in correctors.degrees(0, 1).terms.items()
    }
    return (Series(drive), by_force(space.mean(eta0))), by_force(space.without_mean(eta0))


def _with_long_waves(model: ClusterModel, operator: BlochOperator) -> ClusterModel:
    """A model that starts with a body's rigid motions, with what follows from them."""
    translations = operator.components
    is_moving = model.eigenvalues > 0
    # Other bands in the cluster yield to a long wave too.
    theta = model.theta[:translations, is_moving]
    weights = (model.rho * model.eigenvalues)[is_moving]
    yielding = np.einsum("arj,brl,r->abjl", theta, theta.conj(), 1 / weights)
    mu = model.mu_hermitian[:translations, :translations] - (yielding + yielding.swapaxes(2, 3)) / 2
    stiffness = operator.physics.effective_modulus(mu)
    model = replace(model, density=float(model.rho[0]), stiffness=stiffness)
    if is_moving.any():
        return model
    long_waves = operator.long_waves
    shift = without_false_terms(series_of(model), long_waves.coupling_powers(len(model.bands)))
    return replace(model, flexural=long_waves.bending, _shift=shift)


def _invariants(model: ClusterModel, order: int) -> list[tuple[Array, float]]:
    """The eigenvalues of each term of H along many directions."""
    length = model.lattice.length
    directions = sample_directions(len(model.k))
    terms = [
        np.linalg.eigvalsh(hermitian(series_of(model).degrees(n)(directions)))
        for n in range(1, order + 1)
    ]
    small = max(np.abs(terms[1]).max() / length, 1e-2 * base_point_of(model).slope_scale)
    found = [(term, small * length**n / (1 if n < 2 else 100)) for n, term in enumerate(terms)]
    if model._acoustic:  # The slowest branch must converge as well as the fastest.
        lines = [sound(series_of(model), model._powers, direction) for direction in directions]
        leading = np.array([[*fourth, *squares[len(fourth) :]] for squares, _, fourth in lines])
        found += [(branch, 0.0) for branch in leading.T]
    return found
