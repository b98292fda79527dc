"""The fields that cost no energy, counted from how the material hangs together.

No threshold on an eigenvalue could do this: at a high contrast, rounding lifts a rigid mode above
a true acoustic one.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import comb

import dolfinx.fem
import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.connectivity import label_pieces
from ..parallel import joined
from .constraints import Constraints

# The piece that stands for everything clamped.
_GROUND = -1


@dataclass(frozen=True, eq=False)
class RigidModes:
    """The loose bodies of a crystal. Each has its rigid modes where its Bloch phases are all 1.

    Attributes:
        periods: For each body, the lattice vectors (n, d) that carry it into itself. A connected
            crystal has one body with all of them, and an island has none.
        components: Those of the field. A displacement has a translation along each, and the
            rotations that leave a body's periods as they are: a beam's twist, or all of an island.
    """

    periods: list[Array]
    components: int = 1

    def count(self, k: Array) -> Array:
        """How many eigenvalues vanish at wavevectors (..., d)."""
        counts = np.zeros(k.shape[:-1], dtype=int)
        for periods in self.periods:
            turns = k @ periods.T / (2 * np.pi)
            level = (np.abs(turns - np.rint(turns)) < 1e-14).all(axis=-1)
            counts += self._per_body(periods) * level
        return counts

    def _per_body(self, periods: Array) -> int:
        if self.components == 1:
            return 1
        return self.components + comb(self.components - np.linalg.matrix_rank(periods), 2)


def find_rigid_modes(
    space: dolfinx.fem.FunctionSpace, lattice: Lattice, constraints: Constraints
) -> RigidModes:
    """Join each rank's pieces across the ranks and the walls. Collective."""
    index_map = space.dofmap.index_map
    cells = space.dofmap.list
    owned = index_map.size_local
    local = index_map.size_local + index_map.num_ghosts
    pieces = index_map.local_to_global(label_pieces(local, cells).astype(np.int32))
    at_owner = dolfinx.fem.Function(space)
    size = space.dofmap.bs
    at_owner.x.array[:] = pieces.repeat(size)
    at_owner.x.scatter_forward()
    across_ranks = np.column_stack(
        [pieces, at_owner.x.array[::size].real, np.zeros((local, lattice.dimension))]
    )
    masters = constraints.from_masters(pieces[:owned].repeat(size) - _GROUND)[::size] + _GROUND
    steps = lattice.fractions(constraints.translation[::size])
    across_walls = np.column_stack([pieces[:owned], masters, steps])
    firsts = np.unique(pieces[:owned], return_index=True)[1]
    links = np.vstack(
        [across_ranks[firsts], across_ranks[owned:], across_walls[~constraints.free[::size]]]
    )
    links = joined(constraints.comm, np.unique(np.rint(links).astype(int), axis=0))
    return RigidModes([steps @ lattice.vectors for steps in _periods_of_bodies(links)], size)


def _periods_of_bodies(links: Array) -> list[Array]:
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
        body = [start]
        loops = []
        for piece in body:
            for other, step in neighbours[piece]:
                if other not in places:
                    places[other] = places[piece] + step
                    body.append(other)
                loops.append(places[piece] + step - places[other])
        if _GROUND not in body:
            bodies.append(np.unique(loops, axis=0))
    return bodies
