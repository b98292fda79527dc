"""The Bloch operator: all that the mathematics knows of a medium.

With z = iq, the operator at an offset q from a base point k is A(q) = Σ_α z^α A_α, acting on
fields with the Bloch phase of k. Inner products are averages over the cell.

A *nodal block* has a row for each of this rank's nodes, and a column for each field. A block of
*unknowns* has rows for the free nodes only.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from hashlib import blake2b
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..host import memory_per_rank
from ..physics.physics import Physics
from ..solvers.blocks import apply, column_products
from ..solvers.entries import Springs
from ..solvers.inverse import Coarsening
from .bloch_matrix import BlochMatrix
from .constraints import Constraints, RimTies
from .coupling import Coupling
from .edges.gradients import Gradients
from .long_waves import LongWaves
from .rigid_modes import RigidModes
from .sampler import Sampler
from .terms import Term
from .tessellation import Tessellation

# From this contrast of G on, a stiff part moves almost rigidly, and methods must allow for it.
HIGH_CONTRAST = 100
# Factors may take this share of a rank's memory: several are alive at once, beside the matrices.
_FACTOR_SHARE = 0.25


class StiffnessProduct(Protocol):
    """K·block for a nodal block, and if it is wanted, blockᴴK·block."""

    def __call__(self, block: Array, with_energies: bool = True) -> tuple[Array, Array]:
        """Return the forces K·block, and the energies blockᴴK·block. Collective."""


class BlochOperator(ABC):
    """A discretised medium. Its matrices act on nodal values, before any constraint.

    Attributes:
        physics: The kind of wave.
        constraints: How nodal values follow from the unknowns. Only this package reads them.
        lattice: The medium's lattice.
        comm: The ranks that share the matrices.
        dofs: The number of unknowns.
        slowest_speed: The least speed of a wave at the zone's edge.
        scale: A rough size of the lowest non-zero eigenvalues.
        long_waves: How the branches behave that start from ω = 0.
        has_time_reversal: Whether the matrices are real. Then ω(k) = ω(−k), Bloch waves at an
            apex can be real, and so is the Green's function in a gap.
        contrast: The ratio of the largest modulus to the smallest.
        iterative: Whether solvers should avoid factorizations.
        label: The discretisation, in words.
        order: The degree of A(q), or one at which its series is exact to rounding.
    """

    has_time_reversal = True
    iterative = False
    contrast: float
    label: str
    order: int

    def __init__(self, physics: Physics, constraints: Constraints, slowest_speed: float) -> None:
        self.physics = physics
        self.constraints = constraints
        self.lattice = constraints.lattice
        self.comm = constraints.comm
        self.dofs: int = self.comm.allreduce(int(constraints.free.sum()))
        self.slowest_speed = slowest_speed
        self.scale: float = 0.3 * (slowest_speed * self.lattice.zone_radius) ** 2
        self.long_waves = LongWaves(self.lattice)

    # Its matrices.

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

    @property
    def coupling(self) -> Coupling | None:
        """In a cell with fluids, the term ωH of its equation (K + ωH − ω²M) x = 0. Collective."""
        return None

    def inertia(self, nodal: Array, values: Array) -> Array:
        """The forces that balance K in nodal modes with the eigenvalues λ = ω². Collective."""
        forces = apply(self.mass, nodal)
        forces *= values
        if self.coupling is not None:
            forces -= apply(self.coupling.matrix, nodal) * np.sqrt(values)
        return forces

    @abstractmethod
    def terms(self, order: int) -> list[Term]:
        """The non-zero A_α with 1 ≤ |α| ≤ `order`."""

    def is_real_at(self, k: Array) -> bool:
        """Whether Bloch waves at k can be real, so that every band has zero slope there."""
        return self.has_time_reversal and bool(self.lattice.is_apex(k))

    # Its nodes.

    @property
    def positions(self) -> Array:
        """The position of each of this rank's nodes. A vector field has one node per component."""
        return self.constraints.positions

    @property
    def points(self) -> Array:
        """The nodes' positions along the axes that the lattice spans."""
        return self.positions[:, : self.lattice.dimension]

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point. A plate has more than its lattice."""
        return int(self.positions.shape[1])

    @property
    def components(self) -> int:
        """How many values the field has at a point."""
        return self.physics.components(self.dimension)

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of the field's value at a point."""
        return self.physics.value_shape(self.dimension)

    @property
    def uniform_fields(self) -> Array:
        """The nodal block of the fields that are 1 in one component. K annihilates it."""
        return np.tile(np.eye(self.components), (len(self.positions) // self.components, 1))

    @property
    def material_share(self) -> float:
        """The share of the cell that is no void. Collective."""
        ones = self.uniform_fields[:, [0, -1] if self.physics.has_fluid else [0]]
        return float(column_products(self.comm, ones, apply(self.unit_mass, ones)).sum())

    def loads(self, source: Callable[[Array], Array]) -> Array:
        """The nodal loads of smooth sources, which are (n, components, sources) at points (n, d).

        They act up to a clamped wall. Collective.
        """
        values = source(self.positions[:: self.components])
        return apply(self.unit_mass, values.reshape(len(self.positions), values.shape[2]))

    def multiplier(self, factor: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """What multiplies a nodal block by a function of points (n, d). That is collective."""
        factors = factor(self.positions)[:, None]
        return lambda nodal: factors * nodal

    # Its Bloch conditions, P(k) = Σ_t exp(ik·t) P_t. All but `unknowns` are collective.

    def unknowns(self, nodal: Array) -> Array:
        """The block x of a nodal block P(k)x."""
        return np.asarray(nodal[self.constraints.free])

    def at_many_wavevectors(self, nodal: PETSc.Mat) -> BlochMatrix:
        """A nodal matrix on the unknowns, for any k. The caller destroys it. Collective."""
        constraints = self.constraints
        width = int(constraints.free.sum())
        with constraints.between_copies(nodal) as matrix:
            return BlochMatrix(matrix, constraints.unknown, constraints.translation, width)

    def with_phases(self, k: Array, periodic: Array) -> Array:
        """The nodal block P(k)x, from a complex block P(0)x, which it may overwrite."""
        return self.constraints.with_phases(k, periodic)

    @property
    def wall_translations(self) -> Array:
        """The lattice vectors t of P(k), with zero among them, (count, d)."""
        return np.asarray(self.constraints.distinct_steps @ self.lattice.vectors)

    def split_by_translation(self, periodic: Array) -> Iterator[Array]:
        """The nodal blocks P_t x for each of the `wall_translations`, from a block P(0)x."""
        return self.constraints.parts(periodic)

    @property
    def wall_size(self) -> int:
        """How many values cross the walls, on all ranks."""
        return int(self.comm.allreduce(int(self.constraints.steps.any(axis=1).sum())))

    @property
    def is_clamped(self) -> bool:
        """Whether the field is held to zero somewhere, so that it cannot be uniform."""
        return self.constraints.is_clamped

    # The fields that cost no energy.

    @property
    @abstractmethod
    def rigid_modes(self) -> RigidModes:
        """The bands that reach ω = 0, and where they do. Collective."""

    @property
    def gradients(self) -> Gradients | None:
        """With edge elements, the fields with ω = 0 at every k, which are no bands. Collective."""
        return None

    @property
    def long_waves_stand_apart(self) -> bool:
        """Whether its modes with ω = 0 have a model of their own, and join no cluster."""
        return self.physics.has_fluid or self.physics.has_edge_elements

    @property
    def has_known_long_waves(self) -> bool:
        """Whether a basis can start with the fields that its longest waves tend to."""
        return True

    # What solvers should know of it.

    @property
    def has_high_contrast(self) -> bool:
        """Whether some part is so stiff that it moves almost rigidly."""
        return self.contrast >= HIGH_CONTRAST

    @property
    def energies_cancel(self) -> bool:
        """Whether the energy of a long wave is what is left of far larger terms."""
        return self.has_high_contrast or self.long_waves.drown_in_rounding

    @property
    def has_plain_walls(self) -> bool:
        """Whether each node copies one unknown. Only then is phase × periodic field a Bloch one."""
        return self.constraints.weights is None

    @property
    def rim_ties(self) -> RimTies | None:
        """With a mortar, how the nodes on the edges of its walls follow from others."""
        return self.constraints.rim

    @property
    def keeps_smooth_phases(self) -> bool:
        """Whether its walls take a smooth phase on the unknowns for about that on all nodes."""
        return self.has_plain_walls or self.rim_ties is not None

    @property
    def shifts_by_phase(self) -> bool:
        """Whether a smooth phase turns periodic fields into Bloch fields of like energy."""
        return self.physics.shifts_by_phase and self.keeps_smooth_phases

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
    def peak_bytes(self) -> float:
        """Roughly, the most memory that a job on it takes on each rank."""
        return 0.0

    @property
    def factors_fit(self) -> bool:
        """Whether a factorization leaves room in the memory for all else. Collective."""
        return bool(self.comm.bcast(self.factor_bytes <= _FACTOR_SHARE * memory_per_rank()))

    def accurate_stiffness(self) -> StiffnessProduct:
        """The product with K that has no cancellation in a rigid motion."""
        return Springs(self.stiffness)

    def accurate_noise(self, noise: Array, values: Array) -> Array:
        """The rounding that `accurate_stiffness` leaves in eigenvalues.

        `noise` is the rounding that the plain product leaves in them.
        """
        return np.zeros_like(noise)

    def kpoint_comm(self, comm: MPI.Comm) -> MPI.Comm:
        """The ranks of `comm` that can take different k: all, if each holds the whole operator."""
        return comm if self.comm.size == 1 else MPI.COMM_SELF

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of this rank's part of the operator, for checkpoints. Collective."""
        constraints = self.constraints
        probe = np.cos(np.arange(len(self.positions)) ** 2.0)[:, None]
        parts = [
            self.positions,
            constraints.unknown,
            constraints.translation,
            constraints.mix(np.cos(np.arange(len(constraints.unknown)))),
            apply(self.stiffness, probe),
            apply(self.mass, probe),
        ]
        mine = blake2b(b"".join(part.tobytes() for part in parts)).digest()
        return blake2b(mine + b"".join(self.comm.allgather(mine))).digest()

    # Its fields.

    @abstractmethod
    def sampler(self, points: Array) -> Sampler:
        """Interpolation at points (n, d). Collective."""

    @abstractmethod
    def field(self, nodal: Array, name: str) -> Any:
        """A vector of nodal values, in the form that this medium's users work with."""

    @abstractmethod
    def tessellate(self, nodal: Array, k: Array | None = None) -> Tessellation:
        """The cell and a block of nodal fields at k or Γ on it, for drawing. Collective."""

    def centred(self, field: Any, k: Array) -> Any:
        """What `field` gave at k, on the cell as the user drew it, for a file. Collective."""
        return field

    def interpolate(self, coarser: "BlochOperator", nodal: Array) -> Array | None:
        """A coarser operator's nodal block on this one, if this holds its fields. Collective."""
        return None
