"""Approximate inverses of K(k) + σM(k), which turn the residuals of modes into corrections."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import override

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...host import memory_per_rank
from ...media import safety
from ...operators.bloch import BlochOperator
from ...operators.edges.gradients import BlochGradients
from ...operators.expansion import Expansion
from ...solvers.blocks import apply, column_products, combine, inner
from ...solvers.inverse import Inverse, SolverOptions
from ..eigensolves.eigenmodes import Eigenmodes
from ..eigensolves.long_waves import REDUCED_FROM
from ..eigensolves.rounding import relative_errors

# The factorizations that are kept for several points may take this share of a rank's memory.
_KEPT_SHARE = 0.2
# A phase serves while a plane wave at the zone's edge has at most this multiple of the top λ. At 8
# it saves over half of a sweep's time. At 46 it doubles the estimate, which costs a degree.
_STIFFEST_PHASE = 20.0


@dataclass(frozen=True)
class Conditioning:
    """How to treat an operator, given the sizes of its modes' energies.

    Attributes:
        shift: σ.
        accurate: Whether the plain product with K would lose too much to rounding.
        rounding: The relative error of ω in the products that are used.
        single_precision: Whether factors in single precision will do.
        by_phase: Whether the factorization at Γ, with a phase, will do for every k.
    """

    shift: float
    accurate: bool
    rounding: float
    single_precision: bool
    by_phase: bool

    @classmethod
    def of(cls, modes: Eigenmodes, tol: float, kpoint_comm: MPI.Comm) -> "Conditioning":
        """What suits the modes of a full solve, on their operator or a finer one. Collective."""
        operator = modes.expansion.operator
        rigid = operator.rigid_modes.count(modes.expansion.k)
        rounding = float(relative_errors(modes.values, modes.noise, rigid).max())
        shift = max(modes.values[-1] / 4, operator.scale, 100 * modes.noise.max())
        if operator.long_waves.drown_in_rounding:
            # Toward Γ, a flexural λ falls as k⁴ and its rounding only as k².
            lattice = operator.lattice
            share = np.linalg.norm(lattice.fold(modes.expansion.k)) / lattice.zone_radius
            rounding = rounding * (share / REDUCED_FROM) ** 2 if share > REDUCED_FROM else np.inf
        accurate = rounding > tol / 10
        found = cls(
            shift=shift,
            accurate=accurate,
            rounding=0.0 if accurate else rounding,
            single_precision=modes.suit_single_precision,
            by_phase=_phase_serves(operator, modes.values[-1]),
        )
        conditioning: Conditioning = kpoint_comm.bcast(found)
        return conditioning

    def solver_options(self, expansion: Expansion) -> SolverOptions:
        """How to invert K + σM at one k."""
        return replace(expansion.solver_options, single_precision=self.single_precision)


def _phase_serves(operator: BlochOperator, top: float) -> bool:
    """Whether one factorization is a good enough preconditioner for λ up to `top`. Collective.

    In a solid, a phase that varies makes a thin plate shear, and rubber change its volume. That
    is harmless while a plane wave at the zone's edge is not far stiffer than the bands are.
    """
    if operator.shifts_by_phase:
        return True
    if operator.coupling:  # A floating body is stiffer by far than the bands are.
        return False
    if operator.dimension < 3 or not operator.keeps_smooth_phases:  # In 2D factors are cheap.
        return False
    stiffest = np.diag(_energies_per_mass(operator, _stretches(operator))).max()
    return bool(stiffest * operator.lattice.zone_radius**2 < _STIFFEST_PHASE * top)


def _stretches(operator: BlochOperator) -> Array:
    """For each axis of the lattice, a nodal field in which one component grows as it does."""
    components = np.arange(operator.lattice.dimension) % operator.components
    return np.asarray(operator.uniform_fields[:, components] * operator.points)


def _energies_per_mass(operator: BlochOperator, nodal: Array) -> Array:
    """The matrix K between some nodal fields, over the cell's mean density. Collective."""
    uniform = operator.uniform_fields[:, :1]
    mass = inner(operator.comm, uniform, apply(operator.mass, uniform)).real
    return np.asarray(inner(operator.comm, nodal, apply(operator.stiffness, nodal)).real / mass)


@dataclass(frozen=True, eq=False)
class _Factored:
    """The inverse of K + σM at one k."""

    expansion: Expansion
    inverse: Inverse


class Preconditioner(ABC):
    """Turns the residuals of Bloch fields into corrections. All methods are collective."""

    def __init__(self, operator: BlochOperator, conditioning: Conditioning) -> None:
        self.operator = operator
        self.conditioning = conditioning
        self.shift = conditioning.shift
        self._stiffness = operator.accurate_stiffness() if conditioning.accurate else None
        self._factored: dict[bytes, _Factored] = {}

    @staticmethod
    def of(operator: BlochOperator, conditioning: Conditioning) -> "Preconditioner":
        """A new preconditioner of the kind that suits an operator."""
        if operator.gradients:
            return GradientFreePreconditioner(operator, conditioning)
        if conditioning.by_phase:
            return ZonePreconditioner(operator, conditioning)
        return PointPreconditioner(operator, conditioning)

    @property
    def safety_factor(self) -> float:
        """The factor from the errors that `correct` gives to those that can be claimed."""
        return safety.RESIDUAL_BY_MULTIGRID if self.operator.iterative else safety.RESIDUAL

    def forces(self, nodal: Array) -> Array:
        """K times a nodal block."""
        if self._stiffness is None:
            return apply(self.operator.stiffness, nodal)
        return self._stiffness(nodal, with_energies=False)[0]

    def residuals(self, fields: Array, values: Array) -> Array:
        """(K − λM) times each of some nodal fields."""
        residuals = self.operator.inertia(fields, values)
        residuals *= -1
        residuals += self.forces(fields)
        return residuals

    def correct(self, k: Array, fields: Array, values: Array) -> tuple[Array, Array]:
        """The corrections of some nodal Bloch fields at one k, and the errors of their λ.

        The corrections are unknowns, and the errors are their energies.
        """
        return self._invert(k, self.residuals(fields, values))

    def sound_speeds(self) -> Array:
        """The matrix C with ω² ≈ k·Ck for long waves, roughly."""
        operator = self.operator
        # A stretch of one phase says nothing, and light has none. So take the slowest material.
        if operator.coupling or operator.gradients:
            return np.eye(operator.lattice.dimension) * operator.slowest_speed**2
        speeds = _energies_per_mass(self.operator, self._relaxed_stretches)
        # A solid's stretches belong to different waves.
        return speeds if self.operator.components == 1 else np.diag(np.diag(speeds))

    @abstractmethod
    def keep_only(self, k: Array) -> None:
        """Free what serves none of these points."""

    def destroy(self) -> None:
        """Free the factorizations."""
        for key in list(self._factored):
            self._forget(key)

    @abstractmethod
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        """The corrections and their energies, from nodal residuals, which it may overwrite."""

    def _factored_at(self, k: Array) -> _Factored:
        key = k.tobytes()
        if key not in self._factored:
            expansion = Expansion(self.operator, k)
            inverse = Inverse(
                self._matrix_at(expansion), self.conditioning.solver_options(expansion)
            )
            self._factored[key] = _Factored(expansion, inverse)
        return self._factored[key]

    def _matrix_at(self, expansion: Expansion) -> PETSc.Mat:
        """A new matrix K + σM on the unknowns at one k."""
        return expansion.sum([(1, self.operator.stiffness), (self.shift, self.operator.mass)])

    def _forget(self, key: bytes) -> None:
        self._factored.pop(key).inverse.destroy()

    def _invert_at(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        """The corrections and their energies, by the inverse at k itself."""
        factored = self._factored_at(k)
        loads = factored.expansion.restrict(residuals)
        corrections = factored.inverse(loads)
        return corrections, np.abs(column_products(self.operator.comm, loads, corrections))

    @cached_property
    def _relaxed_stretches(self) -> Array:
        """Uniform stretches, less the periodic fields that lower their energy most."""
        stretches = _stretches(self.operator)
        at_origin = self._factored_at(np.zeros(self.operator.lattice.dimension))
        loads = at_origin.expansion.restrict(apply(self.operator.stiffness, stretches))
        periodic = at_origin.expansion.nodal(at_origin.inverse.solve(loads))
        return np.asarray(stretches - periodic.real)


class ZonePreconditioner(Preconditioner):
    """exp(ik·θ) (K + σM)⁻¹ exp(−ik·θ): one factorization at Γ serves every k.

    For a scalar, θ are harmonic coordinates: they grow by a lattice vector from cell to cell, as x
    does, but with the least energy. So the phase stays constant across a stiff inclusion, and the
    quality does not depend on the contrast. A solid has no such coordinates, and takes θ = x.
    """

    def __init__(self, operator: BlochOperator, conditioning: Conditioning) -> None:
        super().__init__(operator, conditioning)
        self._coordinates = self._relaxed_stretches if operator.shifts_by_phase else operator.points

    @override
    def keep_only(self, k: Array) -> None:
        """The one factorization serves every point."""

    @override
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        phases = np.exp(1j * self._coordinates @ k)[:, None]
        if not self.operator.has_plain_walls:
            # A mortar mixes nodes of different phases, so its loads are gathered at k itself.
            loads = Expansion(self.operator, k).restrict(residuals)
            residuals = np.zeros_like(residuals, dtype=complex)
            residuals[self.operator.unknowns(np.arange(len(residuals)))] = loads
        residuals *= phases.conj()
        corrections, errors = self._invert_at(np.zeros(len(k)), residuals)
        corrections *= self.operator.unknowns(phases)
        return corrections, errors


class PointPreconditioner(Preconditioner):
    """A factorization at each k, where no phase can stand in for one."""

    @override
    def keep_only(self, k: Array) -> None:
        wanted = {point.tobytes() for point in k}
        for key in list(self._factored):
            if key not in wanted:
                self._forget(key)

    @override
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        needed = (len(self._factored) + 1) * self.operator.factor_bytes
        is_full = self.operator.comm.bcast(needed > _KEPT_SHARE * memory_per_rank())
        if is_full and self._factored and k.tobytes() not in self._factored:
            self._forget(next(reversed(self._factored)))
        return self._invert_at(k, residuals)


class GradientFreePreconditioner(PointPreconditioner):
    """For edge elements. A correction also takes a field's gradient part away.

    That part lowers λ by its share of the mass, and counts as an error beside the residual's.
    """

    def __init__(self, operator: BlochOperator, conditioning: Conditioning) -> None:
        super().__init__(operator, conditioning)
        self._gradients: dict[bytes, BlochGradients] = {}
        # Edge elements have so many entries that products with P(k) would rival the factorization.
        nodal = combine([(1, operator.stiffness), (self.shift, operator.mass)])
        self._matrices = operator.at_many_wavevectors(nodal)
        nodal.destroy()

    @override
    def correct(self, k: Array, fields: Array, values: Array) -> tuple[Array, Array]:
        operator = self.operator
        assert operator.gradients is not None
        if k.tobytes() not in self._gradients:
            self._gradients[k.tobytes()] = operator.gradients.at(k)
        gradients = self._gradients[k.tobytes()].part(fields)
        corrections, errors = super().correct(k, fields - gradients, values)
        shares = column_products(operator.comm, gradients, apply(operator.mass, gradients))
        return corrections + operator.unknowns(gradients), errors + values * shares

    @override
    def destroy(self) -> None:
        super().destroy()
        self._matrices.destroy()

    @override
    def _matrix_at(self, expansion: Expansion) -> PETSc.Mat:
        return self._matrices.at(expansion.k)

    @override
    def _forget(self, key: bytes) -> None:
        super()._forget(key)
        self._gradients.pop(key).close()
