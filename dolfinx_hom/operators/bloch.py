"""The Bloch operator: all that the mathematics knows of a medium.

With z = iq, the operator at an offset q from a base point k is A(q) = Σ_α z^α A_α, acting on
fields with the Bloch phase of k. Inner products are averages over the cell.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import blake2b
from math import prod
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, distinct_rows
from ..geometry.lattices.lattice import Lattice
from ..host import memory_per_rank
from ..solvers.blocks import apply, combine, diagonal, stored_copy, triple_product
from ..solvers.entries import Springs
from ..solvers.implicit import BlockFunction
from ..solvers.inverse import Approach, Coarsening
from .constraints import Constraints
from .rigid_modes import RigidModes
from .sampler import Sampler
from .tessellation import Tessellation

type Power = tuple[int, ...]

# From this contrast of G on, a stiff part moves almost rigidly, and methods must allow for it.
HIGH_CONTRAST = 100
# Factors may take this share of a rank's memory: several are alive at once, beside the matrices.
_FACTOR_SHARE = 0.25


class StiffnessProduct(Protocol):
    """K·block for a nodal block, and if it is wanted, blockᴴK·block."""

    def __call__(self, block: Array, with_energies: bool = True) -> tuple[Array, Array]:
        """Return the forces K·block, and the energies blockᴴK·block. Collective."""


@dataclass(frozen=True, eq=False)
class Term:
    """A nodal matrix that is A_α for each multi-index α in `powers`."""

    matrix: PETSc.Mat
    powers: tuple[Power, ...]


def monomials(powers: tuple[Power, ...], q: Array) -> Array:
    """Σ (iq)^α over `powers`, for offsets q (..., d)."""
    return np.asarray(sum(np.prod((1j * q) ** np.array(power), axis=-1) for power in powers))


def monomial_slopes(powers: tuple[Power, ...], q: Array) -> Array:
    """The gradient of `monomials` with respect to q, (..., d)."""
    slopes = np.zeros(q.shape, dtype=complex)
    for power in powers:
        for axis in np.flatnonzero(power):
            lower = tuple(n - (j == axis) for j, n in enumerate(power))
            slopes[..., axis] += 1j * power[axis] * monomials((lower,), q)
    return slopes


class BlochOperator(ABC):
    """A discretised medium. Its matrices act on nodal values, before any constraint.

    Attributes:
        lattice: The medium's lattice.
        constraints: How nodal values follow from the free unknowns.
        comm: The ranks that share the matrices.
        dofs: The number of free unknowns.
        scale: A rough size of the lowest non-zero eigenvalues.
        components: How many values the field has at a point.
        flexural: How many branches start as ω ∝ k², by bending.
        has_time_reversal: Whether the matrices are real. Then ω(k) = ω(−k), Bloch waves at an
            apex can be real, and so is the Green's function in a gap.
        contrast: The ratio of the largest modulus to the smallest.
        iterative: Whether solvers should avoid factorizations.
        label: The discretisation, in words.
        order: The degree of A(q), or one at which its series is exact to rounding.
    """

    components = 1
    flexural = 0
    has_time_reversal = True
    iterative = False
    contrast: float
    label: str
    order: int

    def __init__(self, lattice: Lattice, constraints: Constraints, slowest_speed: float) -> None:
        self.lattice = lattice
        self.constraints = constraints
        self.comm = constraints.comm
        self.dofs: int = self.comm.allreduce(int(constraints.free.sum()))
        self.scale: float = 0.3 * (slowest_speed * lattice.zone_radius) ** 2

    @property
    @abstractmethod
    def rigid_modes(self) -> RigidModes:
        """The fields that cost no energy. Collective."""

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point. A plate has more than its lattice."""
        return int(self.constraints.positions.shape[1])

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of the field's value at a point."""
        return (self.components,) if self.components > 1 else ()

    @property
    def translations(self) -> Array:
        """The nodal block of uniform fields, one per component. K annihilates it."""
        return np.tile(
            np.eye(self.components), (len(self.constraints.points) // self.components, 1)
        )

    def is_real_at(self, k: Array) -> bool:
        """Whether Bloch waves at k can be real, so that every band is level there."""
        return self.has_time_reversal and bool(self.lattice.is_apex(k))

    @property
    @abstractmethod
    def stiffness(self) -> PETSc.Mat:
        """K = A(0)."""

    @property
    @abstractmethod
    def mass(self) -> PETSc.Mat:
        """M, weighted by the density."""

    @property
    @abstractmethod
    def unit_mass(self) -> PETSc.Mat:
        """The mass matrix of unit density: the plain average over the cell."""

    @abstractmethod
    def terms(self, order: int) -> list[Term]:
        """The non-zero A_α with 1 ≤ |α| ≤ `order`."""

    @abstractmethod
    def sampler(self, points: Array) -> Sampler:
        """Interpolation at points (n, d). Collective."""

    @abstractmethod
    def field(self, nodal: Array, name: str) -> Any:
        """A vector of nodal values, in the form that this medium's users work with."""

    @abstractmethod
    def tessellate(self, nodal: Array) -> Tessellation:
        """The meshed cell and a block of nodal fields on it, for drawing. Collective."""

    def interpolate(self, coarser: "BlochOperator", nodal: Array) -> Array | None:
        """A nodal block of another level on this one, if this one holds its fields. Collective."""
        return None

    @property
    def coarsening(self) -> Coarsening:
        """What multigrid needs to know of the periodic unknowns. Collective."""
        return Coarsening()

    @property
    def well_shaped(self) -> bool:
        """Whether all short waves are about as stiff as K's diagonal says. Collective."""
        return False

    @property
    def factor_bytes(self) -> float:
        """Roughly, the memory that one factorization takes on each rank."""
        return 0.0

    @property
    def factors_fit(self) -> bool:
        """Whether a factorization leaves room in the memory for all else. Collective."""
        return bool(self.comm.bcast(self.factor_bytes <= _FACTOR_SHARE * memory_per_rank()))

    def accurate_stiffness(self) -> StiffnessProduct:
        """The product with K that has no cancellation in a rigid motion."""
        return Springs(self.stiffness)

    def accurate_noise(self, noise: Array, values: Array) -> Array:
        """The rounding that this leaves in energies, from their `noise` in the plain product."""
        return np.zeros_like(noise)

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of this rank's part of the operator. Collective."""
        constraints = self.constraints
        probe = np.cos(np.arange(len(constraints.points)) ** 2.0)[:, None]
        parts = [constraints.positions, constraints.unknown, constraints.translation]
        parts += [apply(self.stiffness, probe), apply(self.mass, probe)]
        mine = blake2b(b"".join(part.tobytes() for part in parts)).digest()
        return blake2b(mine + b"".join(self.comm.allgather(mine))).digest()

    def kpoint_comm(self, comm: MPI.Comm) -> MPI.Comm:
        """The ranks of `comm` that can take different k: all, if each holds the whole operator."""
        return comm if self.comm.size == 1 else MPI.COMM_SELF


class Expansion:
    """The operator about one base point k, on the free unknowns. Its methods are collective."""

    def __init__(self, operator: BlochOperator, k: Array) -> None:
        self.operator = operator
        self.k = k
        self.comm = operator.comm
        constraints = operator.constraints
        self._P = constraints.prolongation(constraints.phases(k))
        self._PH = self._P.hermitianTranspose(PETSc.Mat())
        self._owned = [self._P, self._PH]

    def constrain(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The matrix PᴴAP, which lives as long as this expansion's own."""
        if not self.operator.iterative:
            self._owned.append(triple_product(self._PH, matrix, self._P))
            return self._owned[-1]
        # Multigrid has a copy of its own, and all else needs only products.
        parts = self._PH, matrix, self._P
        implicit = BlockFunction(partial(_constrained, *parts), partial(_assembled, *parts))
        implicit.diagonal = self.gather(diagonal(matrix))
        self._owned.append(implicit.as_matrix((self._P.getSizes()[1],) * 2, self.comm))
        return self._owned[-1]

    def gather(self, nodal: Array) -> Array:
        """For each free unknown, the sum of real nodal values over its nodes."""
        return self.restrict((nodal * self.operator.constraints.phases(self.k))[:, None])[:, 0].real

    @cached_property
    def K(self) -> PETSc.Mat:
        """The constrained stiffness."""
        return self.constrain(self.operator.stiffness)

    @cached_property
    def M(self) -> PETSc.Mat:
        """The constrained mass."""
        return self.constrain(self.operator.mass)

    @property
    def points(self) -> Array:
        """The positions of this rank's free unknowns."""
        return self.operator.constraints.points[self.operator.constraints.free]

    def plane_wave_load(self) -> Array:
        """The loads of the source exp(ik·x), one column per component."""
        # The source acts up to a clamped wall, so it is not one of the constrained fields.
        operator = self.operator
        wave = np.exp(1j * operator.constraints.points @ self.k)[:, None] * operator.translations
        return self.restrict(apply(operator.unit_mass, wave))

    @property
    def approach(self) -> Approach:
        """How solvers should invert this expansion's matrices."""
        operator = self.operator
        if operator.iterative:
            return Approach(
                np.exp(1j * self.points @ operator.lattice.fold(self.k)), operator.coarsening
            )
        return Approach(symmetric=operator.is_real_at(self.k))

    def shifted(self, q: Array) -> PETSc.Mat:
        """A new matrix A(q), for the caller to destroy."""
        operator = self.operator
        parts = [
            (complex(monomials(t.powers, q)), t.matrix) for t in operator.terms(operator.order)
        ]
        return self.sum([(1, operator.stiffness), *parts])

    def sum(self, terms: Sequence[tuple[complex, PETSc.Mat]]) -> PETSc.Mat:
        """A new matrix Pᴴ(Σ c A)P from nodal matrices A, for the caller to destroy."""
        nodal = combine(terms)
        matrix = triple_product(self._PH, nodal, self._P)
        nodal.destroy()
        return matrix

    def nodal(self, block: Array) -> Array:
        """The nodal values P·block."""
        return apply(self._P, block)

    def restrict(self, nodal: Array) -> Array:
        """The loads Pᴴ·nodal on the free unknowns."""
        return apply(self._PH, nodal)

    def act(self, matrix: PETSc.Mat, block: Array) -> Array:
        """PᴴAP·block for a nodal matrix A."""
        return self.restrict(apply(matrix, self.nodal(block)))

    def sample(self, block: Array, points: Array) -> Array:
        """Bloch fields (rows, ...) at points (..., d) anywhere in the crystal, NaN in voids.

        A displacement's component stands between the points' indices and the fields'.
        """
        operator = self.operator
        indices = block.shape[1:]
        nodal = self.nodal(block.reshape(len(block), prod(indices)))
        # The points of a map repeat from cell to cell, so each place is located once.
        flat = points.reshape(-1, points.shape[-1])
        lattice = operator.lattice
        cells = np.floor(lattice.fractions(flat[:, : len(self.k)]) + 1e-11) @ lattice.vectors
        places = flat - np.pad(cells, [(0, 0), (0, operator.dimension - len(self.k))])
        first, which = distinct_rows(np.round(places / lattice.length, 12) + 0.0)
        with operator.sampler(places[first]) as sampler:
            values = (sampler.bloch_values(nodal, self.k)[which].T * np.exp(1j * cells @ self.k)).T
        return values.reshape((*points.shape[:-1], *operator.value_shape, *indices))

    def release(self) -> None:
        """Free the constrained matrices. They are rebuilt if they are needed again."""
        for matrix in self._owned[2:]:
            matrix.destroy()
        del self._owned[2:]
        for name in ("K", "M"):
            self.__dict__.pop(name, None)


def _constrained(adjoint: PETSc.Mat, matrix: PETSc.Mat, P: PETSc.Mat, block: Array) -> Array:
    return apply(adjoint, apply(matrix, apply(P, block)))


def _assembled(adjoint: PETSc.Mat, matrix: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    stored = stored_copy(matrix)
    product = triple_product(adjoint, stored, P)
    stored.destroy()
    return product
