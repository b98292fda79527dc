"""The fields that cost no energy, counted from how the material hangs together.

No threshold on an eigenvalue could do this: at a high contrast, rounding lifts a rigid mode above
a true acoustic one.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import dolfinx.fem
import dolfinx.la
import numpy as np

from ..arrays import Array
from ..geometry.mesh.connectivity import label_pieces
from ..parallel import joined
from ..physics.elastic import ELASTIC
from ..physics.physics import Physics
from ..physics.scalar import SCALAR
from .constraints import Constraints

# The piece that stands for everything clamped.
_GROUND = -1


@dataclass(frozen=True, eq=False)
class RigidModes:
    """The loose bodies of a crystal. Each has its rigid modes where its Bloch phases are all 1.

    Attributes:
        periods: For each body, the lattice vectors (n, d) that carry it into itself. A connected
            crystal has one body with all of them, and an island has none.
        counts: For each body, how many rigid modes it has.
    """

    periods: list[Array]
    counts: list[int]

    def count(self, k: Array) -> Array:
        """How many eigenvalues vanish at wavevectors (..., d)."""
        total = np.zeros(k.shape[:-1], dtype=int)
        for periods, count in zip(self.periods, self.counts, strict=True):
            total += count * is_in_phase(periods, k)
        return total

    def are_of_one_body(self, dimension: int) -> bool:
        """Whether there is a single body, which repeats along all `dimension` lattice vectors."""
        return len(self.periods) == 1 and np.linalg.matrix_rank(self.periods[0]) == dimension

    @property
    def has_island(self) -> bool:
        """Whether some body touches none of its copies, and so has ω = 0 at every k."""
        return any(not periods.any() for periods in self.periods)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 70782b0 stored the number of components in place of the counts.
        if (components := state.pop("components", None)) is not None:
            physics = SCALAR if components == 1 else ELASTIC
            state["counts"] = _rigid_counts(physics, components, state["periods"])
        vars(self).update(state)


@dataclass(frozen=True, eq=False)
class Body:
    """Pieces of a mesh that hang together, across ranks and walls, and on no clamp.

    Attributes:
        steps: The lattice vectors that carry it into itself, in whole steps, (n, d).
        places: For each of its pieces, the steps by which that must move to join the others.
    """

    steps: Array
    places: dict[int, Array]


def is_in_phase(periods: Array, k: Array) -> Array:
    """Whether wavevectors (..., d) have the Bloch phase 1 along all of some lattice vectors."""
    turns = k @ periods.T / (2 * np.pi)
    return np.asarray((np.abs(turns - np.rint(turns)) < 1e-14).all(axis=-1))


def find_rigid_modes(
    space: dolfinx.fem.FunctionSpace, physics: Physics, constraints: Constraints
) -> RigidModes:
    """The loose bodies of a field that lives on all cells of a Lagrange space. Collective."""
    _, bodies = find_bodies(space, constraints, space.dofmap.list)
    periods = [body.steps @ constraints.lattice.vectors for body in bodies]
    return RigidModes(periods, _rigid_counts(physics, space.mesh.geometry.dim, periods))


def find_bodies(
    space: dolfinx.fem.FunctionSpace, constraints: Constraints, cells: Array, component: int = 0
) -> tuple[Array, list[Body]]:
    """Join each rank's pieces of a Lagrange space across the ranks and the walls. Collective.

    Args:
        space: The space.
        constraints: Its Bloch conditions and clamps.
        cells: The nodes of each local cell on which the field lives.
        component: The component whose conditions count.

    Returns:
        The piece of each node that this rank owns, and the loose bodies.
    """
    nodes = space.dofmap.index_map
    components = space.dofmap.bs
    owned = nodes.size_local
    seen = owned + nodes.num_ghosts
    # A piece is named by the global number of one of its nodes.
    pieces = nodes.local_to_global(label_pieces(seen, cells).astype(np.int32))
    is_in_cell = np.bincount(cells.ravel(), minlength=seen) > 0

    # A link is (piece, piece, lattice steps). A node links its piece to its owner's.
    at_owner = dolfinx.fem.Function(space)
    at_owner.x.array[:] = pieces.repeat(components)
    at_owner.x.scatter_forward()
    no_steps = np.zeros((seen, constraints.lattice.dimension))
    across_ranks = np.column_stack([pieces, at_owner.x.array[::components].real, no_steps])
    is_telling = np.arange(seen) >= owned
    is_telling[np.unique(pieces[:owned], return_index=True)[1]] = True

    # A node on a wall links its piece to its masters'. A clamped one has none, hence the ground.
    above_ground = pieces[:owned].repeat(components) - _GROUND
    tied, masters, steps = constraints.masters(above_ground[constraints.free])
    across_walls = np.column_stack([pieces[tied // components], masters + _GROUND, steps])
    # Most nodes outside the cells are zero. They would only slow the walk down.
    is_needed = shared_marks(space, is_in_cell)[tied // components] | (masters > 0)
    across_walls = across_walls[is_needed & (tied % components == component)]

    links = np.vstack([across_ranks[is_telling & is_in_cell], across_walls])
    links = joined(constraints.comm, np.unique(np.rint(links).astype(int), axis=0))
    return pieces[:owned], _walk(links)


def shared_marks(space: dolfinx.fem.FunctionSpace, marks: Array) -> Array:
    """Whether any rank marks each owned node, from this rank's marks on all it sees. Collective."""
    index_map = space.dofmap.index_map
    counts = dolfinx.la.vector(index_map)
    counts.array[:] = marks
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.asarray(counts.array[: index_map.size_local] > 0)


def _rigid_counts(physics: Physics, dimension: int, periods: list[Array]) -> list[int]:
    return [physics.rigid_count(dimension, int(np.linalg.matrix_rank(each))) for each in periods]


def _walk(links: Array) -> list[Body]:
    """Walk the links (piece, piece, lattice steps), and add up the steps around each loop."""
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link[0]].append((link[1], link[2:]))
        neighbours[link[1]].append((link[0], -link[2:]))
    bodies = []
    places = {}
    for start in neighbours:
        if start in places:
            continue
        places[start] = 0 * links[0, 2:]
        pieces = [start]
        loops = []
        for piece in pieces:
            for other, step in neighbours[piece]:
                if other not in places:
                    places[other] = places[piece] + step
                    pieces.append(other)
                loops.append(places[piece] + step - places[other])
        if _GROUND not in pieces:
            bodies.append(Body(np.unique(loops, axis=0), {each: places[each] for each in pieces}))
    return bodies
