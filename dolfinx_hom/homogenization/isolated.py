"""The second-order model of an isolated band: the paper's Theorems 1 and 2."""

from dataclasses import dataclass, field
from typing import Any, override

import numpy as np

from ..arrays import Array, unit_vector, vectors
from .eigenspace import Eigenspace
from .forcing import Forcing, SourceFactor, expand_forcing
from .model import Direction, EffectiveModel
from .neighbours import Neighbours
from .recursion import Branch, expand_branch
from .series import Series, contract


@dataclass(frozen=True, eq=False, kw_only=True)
class IsolatedModel(EffectiveModel):
    """The effective model of one band.

    At an apex, with q = k − kᵃ and δ = ω² − λ, the mean field obeys

        −[μ0 : (iq)² + ρ0 δ + μ2 : (iq)⁴ + ρ2 : (iq)² δ] ⟨ũ⟩ = M.

    The leading order keeps μ0, ρ0 and m0. Inside the zone the band has a slope: there the leading
    and second orders are its Taylor polynomials of degrees 2 and 4.

    Attributes:
        rho0: ⟨ρ|φ|²⟩.
        mu0: The effective modulus, (d, d): ρ0 times half the Hessian of λ.
        rho1: ⟨ρ χ1 φ̄⟩, (d,). Real at an apex.
        mu1: (d, d, d). This and the next three are None away from an apex.
        rho2: (d, d).
        mu2: (d, d, d, d).
        source: The coefficients of M.
        gradient: ∇λ at k, (d,). Zero at an apex.
    """

    rho0: float
    mu0: Array
    rho1: Array
    mu1: Array | None
    rho2: Array | None
    mu2: Array | None
    source: SourceFactor | None
    gradient: Array
    _branch: Branch = field(repr=False)
    _forcing: Forcing = field(repr=False)

    @property
    @override
    def kind(self) -> str:
        return "isolated"

    @property
    @override
    def feature(self) -> str:
        level = max(self._noise, 1e-5) * self.eigenvalues[0] / self.lattice.zone_radius
        if np.linalg.norm(self.gradient) > level:
            return "travelling wave"
        curvatures = np.linalg.eigvalsh(self.mu0 / self.rho0)
        if self.eigenvalues[0] == 0:
            return "acoustic branch"
        if np.abs(curvatures).min() <= self._noise * np.abs(curvatures).max():
            return "flat band"
        return "band edge" if curvatures[0] * curvatures[-1] > 0 else "saddle"

    @override
    def along(self, direction: Any) -> Direction:
        unit, shift = unit_vector(direction, len(self.k), "a direction"), self._branch.shift
        degrees = range(1, max(map(sum, shift.terms)) + 1)
        taylor = np.array(
            [self.eigenvalues[0], *(shift.degrees(n)(unit).real + 0.0 for n in degrees)]
        )
        sloped = bool(abs(taylor[1]) > self._noise * self._slope_scale)
        return Direction(
            direction=unit,
            rank=int(sloped),
            slopes=taylor[1:2],
            curvatures=taylor[2:3],
            regime="slope" if sloped else "parabola",
            taylor=taylor,
        )

    def group_velocity(self, k: Any, order: int = 2) -> Array:
        """∂ω/∂k at wavevectors (..., d). NaN where ω is zero or not real."""
        q = self.lattice.fold(self._offset(k, order))
        stiffness, inertia = self._ratio(order)
        shift = (stiffness(q) / inertia(q))[..., None]
        slope = (stiffness.gradient(q) - shift * inertia.gradient(q)) / inertia(q)[..., None]
        omega = self.omega(k, order)[..., None]
        return np.asarray(slope.real / (2 * np.where(omega > 0, omega, np.nan)))

    def phase_velocity(self, k: Any, order: int = 2) -> Array:
        """ω k/|k|² at wavevectors (..., d). NaN at k = 0."""
        k = vectors(k, len(self.k), "k")
        squares = (k**2).sum(axis=-1, keepdims=True)
        return np.asarray(
            self.omega(k, order)[..., None] * k / np.where(squares > 0, squares, np.nan)
        )

    def _ratio(self, order: int) -> tuple[Series, Series]:
        """The numerator and the denominator of ω² − λ for free waves."""
        branch = self._branch
        if not self.at_apex:
            return branch.shift.degrees(*range(order + 3)), Series({(0,) * len(self.k): 1})
        stiffness = {a: -c.real for a, c in branch.mu.degrees(2, 2 + order).terms.items()}
        return Series(stiffness), Series(
            {a: c.real for a, c in branch.rho.degrees(0, order).terms.items()}
        )

    def _dispersion(self, q: Array, order: int) -> Array:
        stiffness, inertia = self._ratio(order)
        return np.asarray(self.eigenvalues[0] + (stiffness(q) / inertia(q)).real)

    def _response(self, q: Array, omega: float, order: int) -> Array:
        forcing, detuning = self._forcing, self._dispersion(q, order) - omega**2
        if order == 0:
            return forcing.drive.degrees(0)(q) / (self.rho0 * detuning)
        if (m := self.source) is None:
            return forcing.drive(q) / (forcing.norm(q) * detuning) + forcing.background
        delta = omega**2 - self.eigenvalues[0]
        factor = m.m0 + 1j * q @ m.m1 + m.m2_omega * delta - contract(m.m2_k, q, 2)
        return np.asarray(factor / (self._ratio(order)[1](q) * detuning))

    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        shape = self._branch.chi.degrees(*range(4 if order else 1))(q)
        if omega is None:
            return shape
        return self.response(self.k + q, omega, order) * shape + (
            self._forcing.eta(q) if order else 0
        )

    def _invariants(self) -> list[tuple[Array, float]]:
        length, shift = self.lattice.length, self._branch.shift
        curvature = max(np.abs(self.mu0).max() / self.rho0, 1e-3 * self._slope_scale * length)
        found = [(np.array(self.rho0), 0.0)]
        for degree in range(1, max(map(sum, shift.terms)) + 1):
            terms = np.array(list(shift.degrees(degree).terms.values()))
            found.append((terms, curvature * length ** (degree - 2) / 100))
        if (m := self.source) is not None:
            for degree in (1, 2):
                small = self.rho0 * length**degree / 100
                found += [
                    (self._branch.rho.tensor(degree), small),
                    (self._branch.mu.tensor(degree + 2), small * curvature),
                ]
            in_omega = m.m2_omega * curvature / length**2
            source = [m.m0, *m.m1 / length, in_omega, *m.m2_k.ravel() / length**2]
            found.append((np.array(source), 1e-2))
        return found


def build_isolated(space: Eigenspace, taylor: int) -> IsolatedModel:
    """All correctors and coefficients, from one factorization. Collective."""
    with space.solver() as solver:
        branch = expand_branch(space, solver, max(taylor, 4))
        forcing = expand_forcing(space, solver, branch)
        neighbours = Neighbours.survey(space, solver, branch.chi)
    apex = space.at_apex
    fields = {name: branch.chi.tensor(n) for n, name in enumerate(("phi", "chi1", "chi2", "chi3"))}
    fields = {name: values.real if apex else values for name, values in fields.items()}
    fields |= {f"eta{n}": forcing.eta.tensor(n) for n in range(2 if apex else 1)}
    return IsolatedModel(
        k=space.expansion.k,
        bands=(int(space.indices[0]) + 1,),
        eigenvalues=space.eigenvalues,
        dofs=space.expansion.operator.dofs,
        rho0=float(space.rho[0]),
        mu0=-space.rho[0] * branch.shift.tensor(2).real,
        rho1=branch.rho.tensor(1).real if apex else branch.rho.tensor(1),
        mu1=branch.mu.tensor(3).real if apex else None,
        rho2=branch.rho.tensor(2).real if apex else None,
        mu2=branch.mu.tensor(4).real if apex else None,
        source=forcing.factor,
        gradient=(1j * branch.shift.tensor(1)).real + 0.0,
        _space=space,
        _fields=fields,
        _neighbours=neighbours,
        _branch=branch,
        _forcing=forcing,
    )
