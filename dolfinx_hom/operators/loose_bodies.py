"""The motions without energy of a cell with solids and fluids, counted from its geometry.

They are the rigid motions of each loose solid, and a uniform pressure in each fluid that has no
free surface. A body has them where its Bloch phases are all 1.

An *island* touches none of its copies: a floating body, or a sealed pocket. It has its motions at
every k, so they are no bands. The other bodies' are the zeros of bands, but for one exception.
Where a layer of solid presses on a layer of fluid, that motion and that pressure make one wave.
"""

from dataclasses import dataclass
from typing import override

import dolfinx.fem
import numpy as np
from petsc4py import PETSc
from scipy.linalg import null_space

from .. import limits
from ..arrays import Array
from ..parallel import total
from ..physics.elastic import ELASTIC
from ..solvers.blocks import apply, inner
from .constraints import Constraints
from .rigid_modes import Body, RigidModes, find_bodies, is_in_phase
from .terms import Power

# As a share of a layer's area: a smaller flux through it is rounding.
_NO_FLUX = 1e-11


@dataclass(frozen=True, eq=False)
class CoupledRigidModes(RigidModes):
    """The bodies that are no islands, as in `RigidModes`, and what else it takes to count zeros.

    Attributes:
        are_fluid: Whether each of those bodies is a fluid.
        islands: The number of motions of all solid islands, and of all fluid ones.
        fluxes: For each two parts of a solid and a fluid layer that touch: the two bodies, the
            lattice vector between the parts, and the integral of the normal over their contact.
    """

    are_fluid: list[bool]
    islands: Array
    fluxes: list[tuple[int, int, Array, Array]]

    @override
    def count(self, k: Array) -> Array:
        return super().count(k) - self.pressing(k)

    def by_phase(self, k: Array) -> Array:
        """How many motions without energy the solids and the fluids have at one k, islands too."""
        counts = self.islands.copy()
        for periods, count, is_fluid in zip(self.periods, self.counts, self.are_fluid, strict=True):
            counts[int(is_fluid)] += count * is_in_phase(periods, k)
        return counts

    def pressing(self, k: Array) -> Array:
        """In how many independent ways layers of solid press on fluids, at wavevectors (..., d)."""
        if not self.fluxes:
            return np.zeros(k.shape[:-1], dtype=int)
        bodies = len(self.periods)
        matrix = np.zeros((*k.shape[:-1], bodies, bodies, 3), dtype=complex)
        for solid, fluid, apart, area in self.fluxes:
            is_loose = is_in_phase(self.periods[solid], k) & is_in_phase(self.periods[fluid], k)
            phase = is_loose * np.exp(1j * k @ apart)
            matrix[..., fluid, solid, : len(area)] += np.multiply.outer(phase, area)
        sizes = np.linalg.svd(matrix.reshape(*k.shape[:-1], bodies, -1), compute_uv=False)
        return np.asarray((sizes > _NO_FLUX).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class LooseBody:
    """One body, and this rank's share of its motions.

    Attributes:
        is_fluid: Whether it is a fluid.
        periods: The lattice vectors that carry it into itself.
        moves: The distinct lattice vectors by which its parts must move to hang together.
        rows: Its rows of a nodal block.
        parts: For each of those, which of the `moves` it takes.
        offsets: Where they lie once it hangs together, from its centre.
        motions: Its motions there, with the translations first.
    """

    is_fluid: bool
    periods: Array
    moves: Array
    rows: Array
    parts: Array
    offsets: Array
    motions: Array

    @property
    def is_island(self) -> bool:
        """Whether it touches none of its copies."""
        return not self.periods.any()

    def fields(self, size: int, factors: Array) -> Array:
        """Its motions as a nodal block with `size` rows, with a factor on each part."""
        block = np.zeros((size, self.motions.shape[1]), dtype=factors.dtype)
        block[self.rows] = factors[self.parts, None] * self.motions
        return block


class LooseBodies:
    """The loose solids of a cell, and then its loose fluids. Constructing it is collective.

    Args:
        space: The Lagrange space of u and ψ.
        constraints: Its Bloch conditions.
        is_fluid: Whether a fluid fills each local cell.
        coupling: The nodal matrix H.
        unit_flux: The entry that H has between a flat layer's two sides, roughly.

    Attributes:
        bodies: The bodies.
        rigid_modes: Their counts.
    """

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        constraints: Constraints,
        is_fluid: Array,
        coupling: PETSc.Mat,
        unit_flux: float,
    ) -> None:
        self._constraints = constraints
        self._size = len(constraints.free)
        self._dimension = space.mesh.topology.dim
        self.bodies: list[LooseBody] = []
        for of_fluid in (False, True):
            cells = space.dofmap.list[is_fluid == of_fluid]
            pieces, bodies = find_bodies(space, constraints, cells, self._dimension * of_fluid)
            limits.enforce("floating bodies or sealed pockets", len(bodies), limits.LOOSE_BODIES)
            self.bodies += [self._with_motions(body, pieces, of_fluid) for body in bodies]

        islands = np.zeros(2, dtype=int)
        for body in self.bodies:
            islands[int(body.is_fluid)] += body.is_island * body.motions.shape[1]
        endless = [body for body in self.bodies if not body.is_island]
        self.rigid_modes = CoupledRigidModes(
            periods=[body.periods for body in endless],
            counts=[body.motions.shape[1] for body in endless],
            are_fluid=[body.is_fluid for body in endless],
            islands=islands,
            fluxes=self._fluxes(endless, coupling, unit_flux),
        )

    def in_phase(self, k: Array) -> list[LooseBody]:
        """The bodies that have their motions at one k."""
        return [body for body in self.bodies if is_in_phase(body.periods, k)]

    def motions(self, k: Array, bodies: list[LooseBody], power: Power = ()) -> Array:
        """The motions of some bodies at a k where they have them, as a nodal block.

        With a multi-index α, each is multiplied by x^α, from the centre of its body.
        """
        blocks = [np.zeros((self._size, 0), dtype=complex)]
        for body in bodies:
            block = body.fields(self._size, np.exp(-1j * body.moves @ k))
            block[body.rows] *= np.prod(body.offsets[:, : len(power)] ** power, axis=1)[:, None]
            blocks.append(block)
        return np.hstack(blocks)

    def parts(self) -> Array:
        """A real nodal block that, with the motions at Γ, spans their unknowns at every k."""
        blocks = [np.zeros((self._size, 0))]
        for body in self.bodies:
            # A body that repeats in every direction has its motions at Γ alone.
            if np.linalg.matrix_rank(body.periods) < self._constraints.lattice.dimension:
                blocks += [body.fields(self._size, one) for one in np.eye(len(body.moves))[1:]]
        return np.hstack(blocks)

    def _with_motions(self, body: Body, pieces: Array, is_fluid: bool) -> LooseBody:
        constraints = self._constraints
        vectors = constraints.lattice.vectors
        dimension = self._dimension
        periods = body.steps @ vectors
        names = np.array(sorted(body.places))
        steps, of_piece = np.unique([body.places[n] for n in names], axis=0, return_inverse=True)
        moves = steps @ vectors
        nodes = np.flatnonzero(np.isin(pieces, names))
        parts = of_piece.ravel()[np.searchsorted(names, pieces[nodes])]
        across = [(0, 0), (0, dimension - len(vectors))]
        x = constraints.positions[(dimension + 1) * nodes] + np.pad(moves, across)[parts]
        sums = total(constraints.comm, np.append(x.sum(axis=0), len(x)))
        x = x - sums[:-1] / sums[-1]
        if is_fluid:
            rows = (dimension + 1) * nodes + dimension
            return LooseBody(True, periods, moves, rows, parts, x, np.ones((len(rows), 1)))

        motions = ELASTIC.rigid_motions(x / constraints.lattice.length)
        # A rotation must leave the periods as they are.
        turned = ELASTIC.rigid_motions(np.pad(periods, across))[..., dimension:]
        allowed = null_space(turned.reshape(-1, turned.shape[2]), rcond=1e-9)
        motions = np.concatenate([motions[..., :dimension], motions[..., dimension:] @ allowed], 2)
        rows = ((dimension + 1) * nodes[:, None] + np.arange(dimension)).ravel()
        motions = motions.reshape(len(rows), motions.shape[2])
        by_row = parts.repeat(dimension), x.repeat(dimension, axis=0)
        return LooseBody(False, periods, moves, rows, *by_row, motions)

    def _fluxes(
        self, bodies: list[LooseBody], coupling: PETSc.Mat, unit_flux: float
    ) -> list[tuple[int, int, Array, Array]]:
        """Only layers have any: every other surface is closed, or has a closed cross-section."""
        solids: list[tuple[int, Array, Array]] = []
        fluids: list[tuple[int, Array, Array]] = []
        for number, body in enumerate(bodies):
            if np.linalg.matrix_rank(body.periods) == self._dimension - 1:
                for move, one in zip(body.moves, np.eye(len(body.moves)), strict=True):
                    translations = body.fields(self._size, one)[:, : self._dimension]
                    (fluids if body.is_fluid else solids).append((number, move, translations))
        found = []
        for fluid, fluid_move, pressure in fluids:
            loads = apply(coupling, pressure).real / unit_flux
            for solid, solid_move, translations in solids:
                area = inner(self._constraints.comm, translations, loads)[:, 0]
                found.append((solid, fluid, solid_move - fluid_move, area))
        return list(self._constraints.comm.bcast(found))
