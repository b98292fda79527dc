"""The second-order model of an isolated band: the paper's Theorems 1 and 2."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, override

import numpy as np

from ..arrays import Array, unit_vector, vectors
from ..errors import InputError, warn
from ..solvers.deflated import DeflatedSolver
from .built_model import BuiltModel
from .cell_fields import CellFields
from .eigenspace import Eigenspace
from .equation import EffectiveEquation, hermitian_operator
from .forcing import Forcing, SourceFactor, expand_forcing
from .model import BasePoint, Direction, EffectiveModel, base_point_of, series_of
from .neighbours import Neighbours
from .recursion import expand_bands
from .series import Series, contract
from .validity import Validity


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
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
        density: For long waves of sound, the effective density, (d, d): the inverse of `mu0`.
        bulk_modulus: Their effective bulk modulus: the inverse of `rho0`.
    """

    rho0: float
    mu0: Array
    rho1: Array
    mu1: Array | None
    rho2: Array | None
    mu2: Array | None
    source: SourceFactor | None
    gradient: Array
    density: Array | None = None
    bulk_modulus: float | None = None
    _forcing: Forcing | None = None

    @property
    @override
    def kind(self) -> str:
        return "isolated"

    @override
    def _feature(self) -> str:
        if self.eigenvalues[0] == 0:  # λ is never negative, so any gradient there is rounding.
            return "acoustic branch"
        level = max(self._noise, 1e-5) * self.eigenvalues[0] / self._base_point.zone_radius
        if np.linalg.norm(self.gradient) > level:
            return "travelling wave"
        curvatures = np.linalg.eigvalsh(self.mu0 / self.rho0)
        if np.abs(curvatures).min() <= self._noise * np.abs(curvatures).max():
            return "flat band"
        return "band edge" if curvatures[0] * curvatures[-1] > 0 else "saddle"

    @override
    def along(self, direction: Any) -> Direction:
        """The band's `slopes`, `curvatures` and `taylor` series of λ in a Cartesian direction."""
        unit = unit_vector(direction, len(self.k), "a direction")
        taylor = self._taylor(unit)[0]
        sloped = bool(abs(taylor[1]) > self._noise * self._base_point.slope_scale)
        return Direction(
            direction=unit,
            rank=int(sloped),
            slopes=taylor[1:2],
            curvatures=taylor[2:3],
            regime="slope" if sloped else "parabola",
            taylor=taylor,
            speeds=np.maximum(taylor[2:3], 0) ** 0.5 if self.eigenvalues[0] == 0 else None,
        )

    def group_velocity(self, k: Any, order: int = 2) -> Array:
        """∂ω/∂k at wavevectors (..., d). NaN where ω is zero or not real."""
        q = self._nearest_offset(k, order)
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

    @override
    def _equation(self) -> EffectiveEquation:
        if (forcing := self._forcing) is None:
            raise InputError("the source terms were not stored: call homogenize again")
        zero = (0,) * len(self.k)
        background = np.reshape(forcing.background, (1, -1))
        drive = forcing.drive
        norm = forcing.norm
        rate = 0 * background
        if (m := self.source) is not None:
            drive = Series({zero: m.m0} | Series.from_tensors([m.m1, m.m2_k]).terms)
            norm = Series(norm.map(lambda _: 0).terms | self._ratio(2)[1].terms)
            rate = np.reshape(m.m2_omega, (1, -1))
            background = 0 * background
        scaling = norm.map(lambda term: np.full((1, 1), term / self.rho0)).inverse(2)
        rho = np.array([self.rho0])
        return EffectiveEquation(
            rho=rho,
            operator=hermitian_operator(self.eigenvalues, rho, self._shift.degrees(1, 2, 3, 4)),
            source=scaling.times(drive.map(lambda term: np.reshape(term, (1, -1))), 2),
            source_rate=rate,
            means=Series({zero: np.eye(1)}),
            background=background,
        )

    def _ratio(self, order: int) -> tuple[Series, Series]:
        """The numerator and the denominator of ω² − λ for free waves."""
        zero = (0,) * len(self.k)
        if self.mu2 is None or self.rho2 is None:
            if order and self._shift.order < 4:
                warn(
                    "this file holds the leading order only, so that is used: call homogenize again"
                )
            return self._shift.degrees(*range(order + 3)).map(np.ndarray.item), Series({zero: 1})
        return self._at_apex[0].degrees(2, 2 + order), self._at_apex[1].degrees(0, order)

    @cached_property
    def _at_apex(self) -> tuple[Series, Series]:
        """The paper's two sides, to the second order."""
        assert self.mu2 is not None and self.rho2 is not None
        zero = (0,) * len(self.k)
        stiffness = Series.from_tensors([0 * self.k, -self.mu0, 0 * self.mu2[0], -self.mu2])
        return stiffness, Series(
            {zero: self.rho0} | Series.from_tensors([0 * self.k, self.rho2]).terms
        )

    def _dispersion(self, q: Array, order: int) -> Array:
        stiffness, inertia = self._ratio(order)
        return np.asarray(self.eigenvalues[0] + (stiffness(q) / inertia(q)).real)

    def _response(self, q: Array, omega: float, order: int) -> Array:
        detuning = self._dispersion(q, order) - omega**2
        if (m := self.source) is not None:
            second = contract(m.m1, 1j * q, 1) + contract(m.m2_k, 1j * q, 2)
            second += m.m2_omega * (omega**2 - self.eigenvalues[0])
            drive = m.m0 + second * bool(order)
            norm = self._ratio(order)[1](q)
            background = 0
        elif (forcing := self._forcing) is None:
            raise InputError("the source terms were not stored: call homogenize again")
        elif order == 0:
            drive = forcing.drive.degrees(0)(q)
            norm = np.array(self.rho0)
            background = 0
        else:
            drive = forcing.drive(q)
            norm = forcing.norm(q)
            background = forcing.background
        return np.asarray((drive.T / (norm * detuning).T).T + background)

    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        shape = self._cell.series("chi", q * bool(order))
        if omega is None:
            return shape
        forced = np.multiply.outer(shape, self.response(self.k + q, omega, order))
        return np.asarray(forced + (self._cell.series("eta", q) if order else 0))


def build_isolated(
    space: Eigenspace, solver: DeflatedSolver, taylor: int, judged: bool
) -> BuiltModel[IsolatedModel]:
    """All correctors and coefficients of one band. Collective."""
    bands = expand_bands(space, solver, max(taylor, 4))
    chi, rho = bands.in_papers_gauge(3)
    # In the paper's terms, μ(z) = −(λ(z) − λ) ρ(z).
    mu = bands.shift.times(rho, 4).map(lambda term: -term.item())
    correctors = chi.degrees(0, 1, 2)
    chi = chi.map(np.ravel)
    rho = rho.map(np.ndarray.item)
    neighbours = Neighbours.survey(space, solver if judged else None, bands.correctors)
    apex = space.at_apex
    shift = bands.shift.map(np.ndarray.item)
    blocks = {name: chi.tensor(n) for n, name in enumerate(("phi", "chi1", "chi2", "chi3"))}
    blocks = {name: values.real if apex else values for name, values in blocks.items()}
    forcing = None
    if space.expansion.operator.coupling:
        blocks = space.with_pressure(blocks)
    else:
        forcing, eta = expand_forcing(space, solver, chi, rho.tensor(1))
        blocks |= {f"eta{n}": eta.tensor(n) for n in range(eta.order + 1)}
    model = IsolatedModel(
        k=space.expansion.k,
        bands=(int(space.indices[0]) + 1,),
        eigenvalues=space.eigenvalues,
        dofs=space.expansion.operator.dofs,
        rho0=float(space.rho[0]),
        mu0=-space.rho[0] * shift.tensor(2).real,
        rho1=rho.tensor(1).real if apex else rho.tensor(1),
        mu1=mu.tensor(3).real if apex else None,
        rho2=rho.tensor(2).real if apex else None,
        mu2=mu.tensor(4).real if apex else None,
        source=forcing.factor if forcing else None,
        gradient=(1j * shift.tensor(1)).real + 0.0,
        _base_point=BasePoint.of(space),
        _shift=bands.shift,
        _fields=CellFields(space, blocks, correctors, Validity(neighbours)),
        _forcing=forcing,
    )
    if space.eigenvalues[0] == 0:
        physics = space.expansion.operator.physics
        model = replace(model, **physics.named_constants(model.mu0, model.rho0))
    return BuiltModel(model, neighbours, isolated_invariants(model))


def isolated_invariants(model: IsolatedModel) -> list[tuple[Array, float]]:
    """The coefficients that must converge, each with the size below which it does not matter."""
    length = model.lattice.length
    curvature = max(
        np.abs(model.mu0).max() / model.rho0, 1e-3 * base_point_of(model).slope_scale * length
    )
    found = [(np.array(model.rho0), 0.0)]
    for degree in range(1, series_of(model).order + 1):
        terms = np.array(list(series_of(model).degrees(degree).terms.values()))
        found.append((terms, curvature * length ** (degree - 2) / 100))
    if (forcing := model._forcing) is None:
        return found
    if (m := model.source) is None:
        drive = [term / length ** sum(power) for power, term in forcing.drive.terms.items()]
        return [*found, (np.array(drive), 1e-2)]
    for degree, rho, mu in ((1, model.rho1, model.mu1), (2, model.rho2, model.mu2)):
        small = model.rho0 * length**degree / 100
        found += [(np.asarray(rho), small), (np.asarray(mu), small * curvature)]
    source = m.m0, m.m1 / length, m.m2_omega * curvature / length**2, m.m2_k / length**2
    return [*found, (np.concatenate([np.ravel(part) for part in source]), 1e-2)]
