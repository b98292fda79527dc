"""Bloch conditions u(x + R) = exp(ik·R) u(x), as a sparse prolongation from free unknowns."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.lattices.matching import equivalent, representatives
from ..geometry.mesh.distribute import boundary_facets
from ..geometry.mesh.walls import wall_tolerance
from ..parallel import first_of, joined
from ..solvers.blocks import apply, sparse_rows


@dataclass(frozen=True, eq=False)
class Constraints:
    """How each nodal value that this rank owns follows from a free unknown.

    Attributes:
        comm: The ranks that share the nodes.
        positions: The position of each node. A vector field has a node per component.
        unknown: The global index of the unknown that it copies, or −1 if it is clamped.
        translation: The lattice vector from that unknown's node to this one, (nodes, n).
        free: Whether the node is itself an unknown.
    """

    comm: MPI.Comm
    positions: Array
    unknown: Array
    translation: Array
    free: Array

    @property
    def points(self) -> Array:
        """The positions along the n axes that the lattice spans."""
        return self.positions[:, : self.translation.shape[1]]

    def any_clamped(self) -> bool:
        """Whether any rank has a clamped node. Collective."""
        return bool(self.comm.allreduce((self.unknown < 0).any(), MPI.LOR))

    def phases(self, k: Array) -> Array:
        """The factor exp(ik·R) of each node, exactly ±1 where it is real."""
        phases = np.exp(1j * self.translation @ k)
        return np.where(np.abs(phases.imag) < 1e-14, phases.real, phases)

    def prolongation(self, factors: Array) -> PETSc.Mat:
        """The matrix that gives each node its unknown times its factor. Collective."""
        return sparse_rows(self.comm, int(self.free.sum()), self.unknown[:, None], factors[:, None])

    def from_masters(self, values: Array) -> Array:
        """For each node, the real value at the node that it copies, or 0. Collective."""
        copying = self.prolongation(np.ones(len(values)))
        copied = apply(copying, values[self.free, None])[:, 0].real
        copying.destroy()
        return copied


def match_walls(space: dolfinx.fem.FunctionSpace, lattice: Lattice, clamped: Array) -> Constraints:
    """Tie the periodic images of a Lagrange space's nodes together. Collective.

    Nodes are grouped by their position modulo the lattice, so corners and edges need no special
    case. Only nodes on the boundary are exchanged between ranks.
    """
    mesh = space.mesh
    comm = space.mesh.comm
    dimension = lattice.dimension
    owned = space.dofmap.index_map.size_local
    mesh.topology.create_connectivity(dimension - 1, dimension)

    def nodes_on(facets: Array) -> Array:
        nodes = dolfinx.fem.locate_dofs_topological(space, dimension - 1, facets.astype(np.int32))
        return nodes[nodes < owned]

    points = space.tabulate_dof_coordinates()[:owned, :dimension]
    outer = nodes_on(boundary_facets(mesh))
    fixed = np.zeros(owned, dtype=bool)
    fixed[nodes_on(clamped)] = True

    wall = joined(comm, points[outer])
    mine = first_of(comm, len(outer)) + np.arange(len(outer))
    labels = equivalent(wall, lattice, wall_tolerance(_smallest_edge(mesh), lattice))
    # Weights with no rational relation pick the same master however the nodes are numbered.
    masters = representatives(
        labels, lattice.compact.fractions(wall) @ np.pi ** np.arange(dimension)
    )
    steps = np.rint(lattice.fractions(wall - wall[masters]))
    tied = steps.any(axis=1)[mine]
    pinned = np.bincount(labels, joined(comm, fixed[outer]))[labels] > 0
    fixed[outer] = pinned[mine]

    free = ~fixed
    free[outer[tied]] = False
    unknown = np.full(owned, -1, dtype=np.int64)
    unknown[free] = first_of(comm, int(free.sum())) + np.arange(free.sum())
    unknown[outer[tied]] = joined(comm, unknown[outer])[masters[mine[tied]]]
    translation = np.zeros((owned, lattice.inner.dimension))
    translation[outer] = steps[mine][:, lattice.periodic] @ lattice.inner.vectors
    size = space.dofmap.bs
    unknown = np.where(unknown[:, None] < 0, -1, size * unknown[:, None] + np.arange(size)).ravel()
    points, translation, free = (part.repeat(size, axis=0) for part in (points, translation, free))
    return Constraints(comm, points, unknown, translation, free)


def _smallest_edge(mesh: dolfinx.mesh.Mesh) -> float:
    count = len(basix.geometry(mesh.basix_cell()))
    vertices = mesh.geometry.x[mesh.geometry.dofmaps[0][:, :count]]
    first, second = np.triu_indices(count, 1)
    lengths = np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2)
    return float(mesh.comm.allreduce(lengths.min(initial=np.inf), MPI.MIN))
