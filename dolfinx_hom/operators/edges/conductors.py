"""How the conductors of a cell hang together, and which static fields they therefore allow.

A field without curl has ω = 0. Most are gradients of potentials that are constant on each
conductor, at every k, and those are no bands. The others exist at special k only, where bands start
from them. Both are counted from the topology, since no threshold could tell them from long waves.
"""

from dataclasses import dataclass, replace

import dolfinx.fem
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.lattices.lattice import Lattice
from ...parallel import joined, total
from ...physics.maxwell import MaxwellWaves
from ..continuum import Continuum, lagrange_space
from ..rigid_modes import Body, RigidModes, find_bodies, shared_marks
from ..wall_matching import match_walls, outer_twins

_NO_FACETS = np.empty(0, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class Parts:
    """The connected parts of a Lagrange space's cells, or of some facets.

    Attributes:
        bodies: The parts, joined across ranks and walls.
        labels: For each owned node, the index of its part, or −1.
        places: For each owned node, the lattice steps that join it to the rest of its part.
    """

    bodies: list[Body]
    labels: Array
    places: Array

    @classmethod
    def of(
        cls, space: dolfinx.fem.FunctionSpace, lattice: Lattice, facets: Array | None = None
    ) -> "Parts":
        """The parts of some local facets, or else of all cells. Collective."""
        groups = space.dofmap.list if facets is None else _facet_nodes(space, facets)
        index_map = space.dofmap.index_map
        marks = np.bincount(groups.ravel(), minlength=index_map.size_local + index_map.num_ghosts)
        constraints = match_walls(space, lattice, _NO_FACETS, is_used=shared_marks(space, marks))
        pieces, bodies = find_bodies(space, constraints, groups)
        labels = np.full(len(pieces), -1)
        places = np.zeros_like(constraints.steps)
        distinct, which = np.unique(pieces, return_inverse=True)
        for index, body in enumerate(bodies):
            for row in np.flatnonzero(np.isin(distinct, list(body.places))):
                labels[which == row] = index
                places[which == row] = body.places[distinct[row]]
        return cls(bodies, labels, places)

    @property
    def is_island(self) -> Array:
        """Whether each part touches none of its own copies."""
        return np.array([not body.steps.any() for body in self.bodies], dtype=bool)


class Conductors:
    """The conductors of a cell, and the spaces between them. Constructing it is collective.

    Attributes:
        surfaces: The conductors' surfaces.
        spaces: The parts of the cell that they bound.
        owners: For each surface, the index of its space.
        is_floating: Whether each surface's potential is free. That of an endless one is zero.
        is_grounded: Whether each space has a surface whose potential is zero.
    """

    def __init__(self, potentials: dolfinx.fem.FunctionSpace, continuum: Continuum) -> None:
        physics = continuum.physics
        assert isinstance(physics, MaxwellWaves)
        self._lattice = continuum.enclosure.inner
        self._is_planar = continuum.enclosure.dimension == 2
        self._kz = physics.kz
        self.spaces = Parts.of(potentials, continuum.enclosure)
        self.surfaces = Parts.of(potentials, continuum.enclosure, continuum.clamped)

        pairs = np.column_stack([self.surfaces.labels, self.spaces.labels])
        pairs = joined(potentials.mesh.comm, np.unique(pairs[pairs[:, 0] >= 0], axis=0))
        self.owners = np.zeros(len(self.surfaces.bodies), dtype=int)
        self.owners[pairs[:, 0]] = pairs[:, 1]
        # A rod is endless along z, and with kz ≠ 0 no potential is constant on it.
        self.is_floating = self.surfaces.is_island & (self._kz == 0)
        self.is_grounded = np.isin(range(len(self.spaces.bodies)), self.owners[~self.is_floating])

    @property
    def rigid_modes(self) -> RigidModes:
        """Where bands reach ω = 0. A count may be negative, since only their sum has a meaning."""
        periods = []
        counts = []
        for index in np.flatnonzero(~self.spaces.is_island & (self._kz == 0)):
            space = self.spaces.bodies[index]
            walls = [self.surfaces.bodies[each] for each in np.flatnonzero(self.owners == index)]
            periods.append(space.steps)
            if self._is_planar:  # H_z can be uniform, and so can E_z unless a conductor forbids it.
                counts.append(1 if walls else 2)
                continue
            # A uniform E can point any way in which no conductor runs, but not along k.
            endless = [wall.steps for wall in walls if wall.steps.any()]
            along_walls = np.linalg.matrix_rank(np.vstack([0 * space.steps, *endless]))
            counts.append(int(np.linalg.matrix_rank(space.steps) - along_walls) - 1)
            # Each endless conductor can carry a voltage, as in a transmission line.
            periods += endless
            counts += [1] * len(endless)
        return RigidModes([steps @ self._lattice.vectors for steps in periods], counts)


def with_suitable_unknown(continuum: Continuum) -> Continuum:
    """The cell with E as its unknown, or with H if its magnetic conductors need that. Collective.

    A static E can circle a magnetic conductor without being a gradient, and would be a false band.
    For H that conductor is a clamp, and the same field is a gradient.
    """
    physics = continuum.physics
    assert isinstance(physics, MaxwellWaves)
    comm = continuum.mesh.comm
    if continuum.unmatched is not None:
        raise InputError(
            "edge elements need a mesh whose opposite walls match, and this one's do not. Mesh it "
            "with periodic walls, or give a 2D cell a polarisation"
        )
    outer, labels, mine = outer_twins(continuum.mesh, continuum.enclosure)
    magnetic = np.setdiff1d(outer[np.bincount(labels)[mine] == 1], continuum.clamped)
    if physics.kz or not comm.allreduce(len(magnetic)) or _are_balls(continuum, magnetic):
        return continuum
    if comm.allreduce(len(continuum.clamped)):
        raise InputError(
            'a cell with both "pec" and "pmc" is solved only if its "pmc" are separate bodies in '
            "3D, without holes through them. In 2D it needs a polarisation, or kz ≠ 0"
        )
    return replace(continuum, physics=replace(physics, solves_for_H=True), clamped=magnetic)


def _are_balls(continuum: Continuum, facets: Array) -> bool:
    """Whether some facets make up surfaces like a sphere's, which touch no clamp. Collective."""
    mesh = continuum.mesh
    if mesh.topology.dim == 2:
        return False
    vertices = lagrange_space(mesh, 1, ())
    surfaces = Parts.of(vertices, continuum.enclosure, facets)
    is_on = surfaces.labels >= 0
    is_distinct = match_walls(vertices, continuum.enclosure, _NO_FACETS).free
    is_clamped = Parts.of(vertices, continuum.enclosure, continuum.clamped).labels >= 0
    corners = _facet_nodes(vertices, facets)
    # Euler's V − E + F is 2 for each sphere, and less for a surface with a hole through it.
    euler = (is_on & is_distinct).sum() - corners.size / 2 + len(corners)
    euler, touching = total(mesh.comm, np.array([euler, (is_on & is_clamped).sum()]))
    return bool(surfaces.is_island.all() and euler == 2 * len(surfaces.bodies) and not touching)


def _facet_nodes(space: dolfinx.fem.FunctionSpace, facets: Array) -> Array:
    """The nodes of each of some local facets, (facets, nodes)."""
    topology = space.mesh.topology
    closure = np.array(space.element.basix_element.entity_closure_dofs[-2])
    by_cell = topology.connectivity(topology.dim, topology.dim - 1).array.reshape(-1, len(closure))
    cells, sides = np.nonzero(np.isin(by_cell, facets))
    return np.asarray(space.dofmap.list[cells[:, None], closure[sides]])
