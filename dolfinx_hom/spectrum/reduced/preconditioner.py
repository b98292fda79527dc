"""Approximate inverses of K(k) + σM(k), and the residuals that they act on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import override

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...host import memory_per_rank
from ...operators.bloch import BlochOperator, Expansion
from ...solvers.blocks import apply, column_products, inner
from ...solvers.inverse import Approach, Inverse
from ..eigensolves.eigenmodes import Eigenmodes
from ..eigensolves.rounding import energy_noise, relative_errors

# The factorizations that are kept for several points may take this share of a rank's memory.
_KEPT_SHARE = 0.2


@dataclass(frozen=True)
class Conditioning:
    """How to treat an operator, given the sizes of its modes' energies.

    Attributes:
        shift: σ.
        accurate: Whether the plain product with K would lose too much to rounding.
        rounding: The relative error of ω in the products that are used.
        rough: Whether factors in single precision will do.
    """

    shift: float
    accurate: bool
    rounding: float
    rough: bool

    @classmethod
    def of(cls, seed: Eigenmodes, tol: float, kpoint_comm: MPI.Comm) -> "Conditioning":
        """What suits the modes of a full solve, on their level or a finer one. Collective."""
        operator = seed.expansion.operator
        noise = energy_noise(seed.expansion, seed.vectors)
        rough = seed.suit_single_precision
        seed.expansion.release()
        rigid = operator.rigid_modes.count(seed.expansion.k)
        rounding = relative_errors(seed.values, noise, rigid).max()
        shift = max(seed.values[-1] / 4, operator.scale, 100 * noise.max())
        shift, rounding, rough = kpoint_comm.bcast((shift, float(rounding), rough))
        # A flexural branch has far more rounding toward Γ than at the seed.
        accurate = rounding > tol / 10 or bool(operator.flexural)
        return cls(shift, accurate, 0.0 if accurate else rounding, rough)

    def approach(self, expansion: Expansion) -> Approach:
        """How to invert K + σM at one k."""
        return replace(expansion.approach, rough=self.rough)


class Preconditioner(ABC):
    """Turns the residuals of Bloch fields into corrections. All methods are collective."""

    def __init__(self, operator: BlochOperator, conditioning: Conditioning) -> None:
        self.operator = operator
        self.conditioning = conditioning
        self.shift = conditioning.shift
        self._stiffness = operator.accurate_stiffness() if conditioning.accurate else None
        self._inverses: dict[bytes, tuple[Expansion, Inverse]] = {}

    @staticmethod
    def of(operator: BlochOperator, conditioning: Conditioning) -> "Preconditioner":
        """The kind that suits an operator."""
        kind = ZonePreconditioner if operator.components == 1 else PointPreconditioner
        return kind(operator, conditioning)

    def forces(self, nodal: Array) -> Array:
        """K times a nodal block."""
        if self._stiffness is None:
            return apply(self.operator.stiffness, nodal)
        return self._stiffness(nodal, with_energies=False)[0]

    def correct(self, k: Array, fields: Array, values: Array) -> tuple[Array, Array]:
        """For nodal Bloch fields at one k, and their λ: the corrections, and the errors of λ.

        The corrections are free unknowns, and the errors are their energies.
        """
        inertia = apply(self.operator.mass, fields)
        inertia *= -values
        inertia += self.forces(fields)
        return self._invert(k, inertia)

    @abstractmethod
    def sound_speeds(self) -> Array:
        """The matrix C with ω² ≈ k·Ck for long waves, roughly."""

    @abstractmethod
    def keep_only(self, k: Array) -> None:
        """Free what serves none of these points."""

    def destroy(self) -> None:
        """Free the factorizations."""
        while self._inverses:
            self._inverses.popitem()[1][1].destroy()

    @abstractmethod
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        """The corrections and their energies, from nodal residuals, which it may overwrite."""

    def _solve_at(self, k: Array, nodal: Array, fully: bool = False) -> tuple[Array, Array]:
        """Corrections and their energies, by a factorization at k itself, which is kept."""
        if (key := k.tobytes()) not in self._inverses:
            expansion = Expansion(self.operator, k)
            operator = self.operator
            matrix = expansion.sum([(1, operator.stiffness), (self.shift, operator.mass)])
            self._inverses[key] = expansion, Inverse(matrix, self.conditioning.approach(expansion))
        expansion, inverse = self._inverses[key]
        loads = expansion.restrict(nodal)
        corrections = inverse.solve(loads) if fully else inverse(loads)
        return corrections, np.abs(column_products(self.operator.comm, loads, corrections))

    def _relax(self, nodal: Array) -> Array:
        """Real nodal fields, less the periodic ones that lower their energy most."""
        origin = np.zeros(self.operator.lattice.dimension)
        periodic = self._solve_at(origin, apply(self.operator.stiffness, nodal), fully=True)[0]
        return np.asarray(nodal - self._inverses[origin.tobytes()][0].nodal(periodic).real)

    def _energies_per_mass(self, nodal: Array) -> Array:
        operator = self.operator
        uniform = self.operator.translations[:, :1]
        mass = inner(operator.comm, uniform, apply(operator.mass, uniform)).real
        return np.asarray(inner(operator.comm, nodal, apply(operator.stiffness, nodal)).real / mass)


class ZonePreconditioner(Preconditioner):
    """exp(ik·θ) (K + σM)⁻¹ exp(−ik·θ): one factorization at Γ serves every k.

    θ are harmonic coordinates: they grow by a lattice vector from cell to cell, as x does, but
    with the least energy. So the phase stays level across a stiff inclusion, and the quality does
    not depend on the contrast.
    """

    def __init__(self, operator: BlochOperator, conditioning: Conditioning) -> None:
        super().__init__(operator, conditioning)
        self._coordinates = self._relax(operator.constraints.points)

    @override
    def sound_speeds(self) -> Array:
        return self._energies_per_mass(self._coordinates)

    @override
    def keep_only(self, k: Array) -> None:
        pass

    @override
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        phases = np.exp(1j * self._coordinates @ k)[:, None]
        residuals *= phases.conj()
        corrections, errors = self._solve_at(np.zeros(len(k)), residuals)
        corrections *= phases[self.operator.constraints.free]
        return corrections, errors


class PointPreconditioner(Preconditioner):
    """A factorization at each k, for displacements.

    No phase can stand in for it: one that varies makes a plate shear, and rubber change its volume.
    """

    @override
    def sound_speeds(self) -> Array:
        operator = self.operator
        stretches = operator.translations[:, : operator.lattice.dimension]
        energies = self._energies_per_mass(self._relax(stretches * operator.constraints.points))
        return np.diag(np.diag(energies))

    @override
    def keep_only(self, k: Array) -> None:
        for key in [key for key in self._inverses if key not in map(np.ndarray.tobytes, k)]:
            self._inverses.pop(key)[1].destroy()

    @override
    def _invert(self, k: Array, residuals: Array) -> tuple[Array, Array]:
        needed = (len(self._inverses) + 1) * self.operator.factor_bytes
        full = self.operator.comm.bcast(needed > _KEPT_SHARE * memory_per_rank())
        if full and self._inverses and k.tobytes() not in self._inverses:
            self._inverses.popitem()[1][1].destroy()
        return self._solve_at(k, residuals)
