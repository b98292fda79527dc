"""The cell cut loose from its neighbours along one direction, and still periodic across it.

The Bloch conditions tie each unknown on a wall to copies of itself in other planes of the lattice.
Here those copies are unknowns of their own. A *link* is a pair of copies one plane apart: its left
end lies on the face by which waves enter, and its right end on the face by which they leave. A
Bloch wave has the multiplier μ = exp(ika) from left to right. Nothing asks for flat faces, so any
mesh and any direction will do. Along a diagonal, a corner is the end of two links.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..arrays import Array
from ..operators.constraints import Constraints
from ..parallel import joined
from ..solvers.blocks import sparse_rows
from .crossing import Crossing


class Faces:
    """The unknowns of the loose cell, and its links. Constructing it is collective.

    Each rank has the periodic cell's unknowns that it owns, then the right end of each of their
    links. So all copies of an unknown are on one rank, and all indices here are local.

    Attributes:
        comm: The ranks that share the cell.
        size: This rank's number of unknowns.
        link_count: The number of links on all ranks.
        left: For each of this rank's links, the unknown at its left end.
        right: The one at its right end.
        periodic: For each unknown, the periodic cell's unknown of which it is a copy.
        depth: Each unknown's position along the direction, in periods from the cell's middle.
        half_depth: The largest of those on any rank.
        beyond: The matrix (unknowns, links) with a 1 for a link's right end and all later copies.
    """

    def __init__(self, constraints: Constraints, crossing: Crossing) -> None:
        self.comm = comm = constraints.comm
        self._phases = constraints.phases(crossing.transverse)
        planes = np.rint(crossing.depth(constraints.translation)).astype(int)
        owners, starts = _find_links(constraints, planes)
        self.link_count = len(owners)

        unknown_bounds = np.cumsum([0, *comm.allgather(int(constraints.free.sum()))])
        link_bounds = np.searchsorted(owners, unknown_bounds)
        self._copied = _number_nodes(constraints.unknown, planes, owners, starts, unknown_bounds)
        mine = slice(*link_bounds[comm.rank : comm.rank + 2])
        owners = owners[mine] - unknown_bounds[comm.rank]
        starts = starts[mine]

        count = int(constraints.free.sum())
        is_first = np.diff(owners, prepend=-1) > 0
        self.size = count + len(owners)
        self.right = count + np.arange(len(owners))
        self.left = np.where(is_first, owners, self.right - 1)
        self.periodic = np.append(np.arange(count), owners)
        self.beyond = self._later_copies(owners)

        depth = crossing.depth(constraints.points[constraints.free])[self.periodic]
        depth[owners[is_first]] += starts[is_first]
        depth[self.right] += starts + 1
        ends = joined(comm, np.array([depth.min(), depth.max()]) if len(depth) else depth)
        self.half_depth = float(np.ptp(ends) / 2)
        self.depth: Array = depth - (ends.min() + ends.max()) / 2

    def prolongation(self) -> PETSc.Mat:
        """A new matrix from these unknowns to nodal values. Collective."""
        return sparse_rows(self.comm, self.size, self._copied[:, None], self._phases[:, None])

    def closure(self) -> PETSc.Mat:
        """A new matrix that gives all copies the value of their periodic unknown. Collective."""
        count = self.size - len(self.right)
        columns = self.comm.scan(count) - count + self.periodic
        return sparse_rows(self.comm, count, columns[:, None], np.ones((self.size, 1)))

    def opening(self) -> PETSc.Mat:
        """`beyond` as a new distributed matrix. Collective."""
        links = len(self.right)
        columns = self.comm.scan(links) - links + self.beyond.indices
        csr = (self.beyond.indptr.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        sizes = ((self.size, None), (links, None))
        matrix = PETSc.Mat().createAIJ(sizes, csr=(*csr, self.beyond.data), comm=self.comm)
        matrix.assemble()
        return matrix

    def _later_copies(self, owners: Array) -> csr_array:
        links = np.arange(len(owners))
        counts = np.searchsorted(owners, owners, side="right") - links
        columns = links.repeat(counts)
        rows = self.right[columns] + _counting_up(counts)
        return csr_array((np.ones(len(rows)), (rows, columns)), (self.size, len(links)))


def _find_links(constraints: Constraints, planes: Array) -> tuple[Array, Array]:
    """The periodic unknown of every rank's links, ascending, and the plane of each left end."""
    is_copy = (planes != 0) & (constraints.unknown >= 0)
    copies = joined(constraints.comm, np.column_stack([constraints.unknown, planes])[is_copy])
    unknowns, which = np.unique(copies[:, 0], return_inverse=True)
    lowest = np.zeros(len(unknowns), dtype=int)
    highest = np.zeros(len(unknowns), dtype=int)
    np.minimum.at(lowest, which, copies[:, 1])
    np.maximum.at(highest, which, copies[:, 1])
    # A plane between two copies that has none gets one all the same, which passes waves on.
    counts = highest - lowest
    return unknowns.repeat(counts), lowest.repeat(counts) + _counting_up(counts)


def _number_nodes(
    unknown: Array, planes: Array, owners: Array, starts: Array, unknown_bounds: Array
) -> Array:
    """For each node, the global index of the loose cell's unknown that it copies, or −1."""
    link_bounds = np.searchsorted(owners, unknown_bounds)
    rank = np.searchsorted(unknown_bounds, unknown, side="right") - 1
    numbers = unknown + link_bounds[rank]
    linked = np.flatnonzero(np.isin(unknown, owners))
    first_link = np.searchsorted(owners, unknown[linked])
    passed = planes[linked] - starts[first_link]
    right_ends = unknown_bounds[rank[linked] + 1] + first_link + passed - 1
    numbers[linked] = np.where(passed > 0, right_ends, numbers[linked])
    return np.where(unknown < 0, -1, numbers)


def _counting_up(counts: Array) -> Array:
    """0 to n − 1 for each n in turn."""
    return np.asarray(np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts))
