"""The cell cut loose from its neighbours along one direction, and still periodic across it.

The Bloch conditions tie each unknown on a wall to copies of itself in other planes of the lattice.
Here those copies are unknowns of their own. A *link* is a pair of copies one plane apart: its left
end lies on the face by which waves enter, and its right end on the face by which they leave. A
Bloch wave has the multiplier μ = exp(ika) from left to right. Nothing asks for flat faces, so any
mesh and any direction will do. Along a diagonal, a corner is the end of two links.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..arrays import Array
from ..geometry.lattices.layer import ON_FACE
from ..parallel import extent, joined
from ..solvers.blocks import from_rows
from .bloch import BlochOperator


@dataclass(frozen=True, eq=False)
class Faces:
    """The unknowns of the loose cell, and its links. Its methods are collective.

    Each rank has the periodic cell's unknowns that it owns, then the right end of each of their
    links. So all copies of an unknown are on one rank, and all indices here are local.

    Attributes:
        comm: The ranks that share the cell.
        owners: For each of this rank's links, the periodic unknown whose copies it joins. They
            ascend, and the links of one unknown follow each other from left to right.
        depth: Each unknown's position along the direction, in periods from the cell's middle.
        half_depth: The largest of those on any rank.
        link_count: The number of links on all ranks.
    """

    comm: MPI.Comm
    owners: Array
    depth: Array
    half_depth: float
    link_count: int

    @property
    def size(self) -> int:
        """This rank's number of unknowns."""
        return len(self.depth)

    @property
    def periodic_size(self) -> int:
        """How many of this rank's unknowns the periodic cell has too."""
        return self.size - len(self.owners)

    @cached_property
    def right(self) -> Array:
        """For each link, the unknown at its right end."""
        return self.periodic_size + np.arange(len(self.owners))

    @cached_property
    def left(self) -> Array:
        """For each link, the unknown at its left end."""
        is_first = np.diff(self.owners, prepend=-1) > 0
        return np.where(is_first, self.owners, self.right - 1)

    @cached_property
    def periodic(self) -> Array:
        """For each unknown, the periodic one of which it is a copy."""
        return np.append(np.arange(self.periodic_size), self.owners)

    @cached_property
    def beyond(self) -> csr_array:
        """The matrix (unknowns, links) with a 1 for a link's right end and all later copies."""
        links = np.arange(len(self.owners))
        counts = np.searchsorted(self.owners, self.owners, side="right") - links
        columns = links.repeat(counts)
        rows = self.right[columns] + _counting_up(counts)
        return csr_array((np.ones(len(rows)), (rows, columns)), (self.size, len(links)))

    def opening(self) -> PETSc.Mat:
        """`beyond` as a new distributed matrix."""
        return from_rows(self.comm, self.beyond)

    def closure(self) -> PETSc.Mat:
        """A new matrix that gives all copies the value of their periodic unknown."""
        entries = (np.ones(self.size), (np.arange(self.size), self.periodic))
        return from_rows(self.comm, csr_array(entries, (self.size, self.periodic_size)))


def cut_loose(
    operator: BlochOperator,
    depth_of: Callable[[Array], Array],
    transverse: Array,
    first_face: float | None = None,
) -> tuple[Faces, PETSc.Mat]:
    """The loose cell's unknowns, and a new matrix from them to nodal values. Collective.

    Args:
        operator: The periodic cell.
        depth_of: Gives the position of points along the direction, in periods.
        transverse: The wavevector of the Bloch conditions that remain.
        first_face: If the mesh has flat faces, the depth of the first. Every unknown on a face is
            then the end of a link, even if a void lies at the other end.
    """
    constraints = operator.constraints
    comm = constraints.comm
    planes = np.rint(depth_of(constraints.translation)).astype(int)
    unknown_bounds = np.cumsum([0, *comm.allgather(int(constraints.free.sum()))])
    periodic_depth = depth_of(operator.unknowns(operator.points))
    is_copy = (planes != 0) & (constraints.unknown >= 0)
    copies = np.column_stack([constraints.unknown, planes])[is_copy]
    if first_face is not None:
        facing = _facing_copies(periodic_depth - first_face, unknown_bounds[comm.rank])
        copies = np.vstack([copies, facing])
    owners, starts = _find_links(joined(comm, copies))
    copied = _number_copies(constraints.unknown, planes, owners, starts, unknown_bounds)

    first, end = unknown_bounds[comm.rank : comm.rank + 2]
    is_mine = (owners >= first) & (owners < end)
    my_owners = owners[is_mine] - first
    depth = _depths(periodic_depth, my_owners, starts[is_mine])
    low, high = extent(comm, depth)
    faces = Faces(comm, my_owners, depth - (low + high) / 2, (high - low) / 2, len(owners))
    return faces, constraints.mixed_matrix(copied, constraints.phases(transverse), faces.size)


def _depths(periodic: Array, owners: Array, starts: Array) -> Array:
    """The depths of the loose cell's unknowns. A periodic one stands for its leftmost copy."""
    leftmost = np.zeros(len(periodic))
    np.minimum.at(leftmost, owners, starts)
    return np.append(periodic + leftmost, periodic[owners] + starts + 1)


def _facing_copies(depth: Array, first: int) -> Array:
    """For the unknowns at the depths 0 and 1, their global index and the plane opposite them."""
    on_faces = np.flatnonzero(np.abs(np.abs(depth - 0.5) - 0.5) < ON_FACE)
    return np.column_stack([first + on_faces, np.where(depth[on_faces] < 0.5, 1, -1)])


def _find_links(copies: Array) -> tuple[Array, Array]:
    """The periodic unknown of each link, ascending, and the plane of its left end.

    Each row of `copies` has an unknown, and a plane in which it has a copy.
    """
    unknowns, which = np.unique(copies[:, 0], return_inverse=True)
    lowest = np.zeros(len(unknowns), dtype=int)
    highest = np.zeros(len(unknowns), dtype=int)
    np.minimum.at(lowest, which, copies[:, 1])
    np.maximum.at(highest, which, copies[:, 1])
    # A plane between two copies that has none gets one all the same, which passes waves on.
    counts = highest - lowest
    return unknowns.repeat(counts), lowest.repeat(counts) + _counting_up(counts)


def _number_copies(
    unknown: Array, planes: Array, owners: Array, starts: Array, unknown_bounds: Array
) -> Array:
    """For each copy, the global index of the loose cell's unknown that it becomes, or −1."""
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
