"""Bloch conditions, as a sparse prolongation P(k) = Σ_t exp(ik·t) P_t from unknowns to nodes.

It is stored in two steps, P(k) = W C(k). First C(k) makes *copies* of the unknowns, each moved by
a lattice vector t and multiplied by exp(ik·t). Then W mixes the copies into nodal values, whatever
k is. Where opposite walls have the same Lagrange nodes, each node is one copy and W is the
identity. A mortar needs several copies for a node, and edge elements need weights of either sign.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..parallel import first_of, joined
from ..solvers.blocks import apply, from_rows, sparse_rows, stored_copy, triple_product


@dataclass(frozen=True, eq=False)
class RimTies:
    """The nodes on the edges of unmatched walls, whose values are sums of others' on those edges.

    Attributes:
        nodes: For each term of those sums, the position of its node. Every rank has them all.
        sources: The position of the copy that the term takes its value from.
        weights: Its factor.
    """

    nodes: Array
    sources: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Constraints:
    """How the nodal values that this rank owns follow from the unknowns. Methods are collective.

    Attributes:
        comm: The ranks that share the nodes.
        lattice: The lattice along which the fields are Bloch waves.
        positions: The position of each node. A vector field has one node per component.
        free: Whether each node is itself an unknown. The unknowns are numbered in their order.
        unknown: For each copy, the global index of its unknown. A copy of −1 is zero.
        steps: For each copy, its translation t in units of the lattice's vectors.
        weights: W, as a real SciPy matrix (nodes, copies). None on every rank is the identity.
        rim: With a mortar, the rows of W for the edges of its walls.
    """

    comm: MPI.Comm
    lattice: Lattice
    positions: Array
    free: Array
    unknown: Array
    steps: Array
    weights: Any = None
    rim: RimTies | None = None

    @classmethod
    def from_parts(
        cls,
        comm: MPI.Comm,
        lattice: Lattice,
        positions: Array,
        free: Array,
        parts: Mapping[tuple[int, ...], Any],
    ) -> "Constraints":
        """The constraints with given P_t.

        `parts` maps each t, in whole steps, to this rank's rows of P_t as a real SciPy matrix. The
        row of a free node must be that of the identity, at t = 0.
        """
        from scipy.sparse import csr_array

        entries = [part.tocoo() for part in parts.values()]
        nodes = np.concatenate([part.row for part in entries])
        unknown = np.concatenate([part.col for part in entries])
        values = np.concatenate([part.data for part in entries])
        steps = np.repeat(np.array(list(parts)), [part.nnz for part in entries], axis=0)
        # Nodes that use the same copy share it.
        copies, which = np.unique(np.column_stack([unknown, steps]), axis=0, return_inverse=True)
        weights = csr_array((values, (nodes, which.ravel())), (len(free), len(copies)))
        return cls(comm, lattice, positions, free, copies[:, 0], copies[:, 1:], weights)

    def replaced_on(self, nodes: Array, other: "Constraints") -> "Constraints":
        """These constraints, with another's on the nodes of a mask. No tie may leave that mask."""
        from scipy.sparse import csr_array, diags_array, hstack

        free = np.where(nodes, other.free, self.free)
        numbers = first_of(self.comm, int(free.sum())) + np.cumsum(free) - 1
        mine, theirs = (each.of_copies(numbers[each.free] + 1) - 1 for each in (self, other))
        if self.weights is None and other.weights is None:
            steps = np.where(nodes[:, None], other.steps, self.steps)
            return replace(self, free=free, unknown=np.where(nodes, theirs, mine), steps=steps)

        blocks = []
        for rows, each in ((~nodes, self), (nodes, other)):
            picking = diags_array(1.0 * rows)
            blocks.append(picking if each.weights is None else picking @ each.weights)
        weights = csr_array(hstack(blocks))
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        return replace(
            self,
            free=free,
            unknown=np.append(mine, theirs)[used],
            steps=np.vstack([self.steps, other.steps])[used],
            weights=weights[:, used],
            rim=self.rim or other.rim,
        )

    def of_copies(self, labels: Array) -> Array:
        """For each copy, the whole number that labels its unknown. A copy that is zero has 0."""
        return np.asarray(np.rint(apply(self._copying, labels[:, None])[:, 0].real).astype(int))

    @cached_property
    def translation(self) -> Array:
        """For each copy, its lattice vector t."""
        return np.asarray(self.steps @ self.lattice.vectors)

    @cached_property
    def distinct_steps(self) -> Array:
        """The few t that occur on any rank, in whole steps."""
        return np.unique(joined(self.comm, np.unique(self.steps, axis=0)), axis=0)

    @cached_property
    def is_clamped(self) -> bool:
        """Whether some node on any rank is held to zero."""
        is_live = self.unknown >= 0
        if self.weights is not None:
            is_live = abs(self.weights) @ is_live > 0
        return bool(self.comm.allreduce(not is_live.all(), MPI.LOR))

    def phases(self, k: Array) -> Array:
        """The factor exp(ik·t) of each copy, exactly ±1 where it is real. Not collective."""
        return bloch_phases(self.translation, k)

    def prolongation(self, k: Array) -> PETSc.Mat:
        """A new matrix P(k), for the caller to destroy."""
        return self.mixed_matrix(self.unknown, self.phases(k), int(self.free.sum()))

    def part_matrix(self, step: Array) -> PETSc.Mat:
        """A new matrix P_t, for a translation in whole steps."""
        columns = np.where((self.steps == step).all(axis=1), self.unknown, -1)
        return self.mixed_matrix(columns, np.ones(len(columns)), int(self.free.sum()))

    def mixed_matrix(self, columns: Array, factors: Array, width: int) -> PETSc.Mat:
        """A new matrix W C, where C gives each copy the value in its column, times its factor.

        `width` is this rank's share of the columns.
        """
        copying = sparse_rows(self.comm, width, columns[:, None], factors[:, None])
        if self.weights is None:
            return copying
        mixing = from_rows(self.comm, self.weights)
        product = mixing.matMult(copying)
        mixing.destroy()
        copying.destroy()
        return product

    def copies(self, periodic: Array) -> Array:
        """The values at the copies, for a nodal block P(0)x. It may be that block itself."""
        if self.weights is None:
            return periodic
        copies = apply(self._copying, periodic[self.free])
        return copies if np.iscomplexobj(periodic) else copies.real

    def mix(self, copies: Array) -> Array:
        """The nodal block W·copies. Not collective."""
        if self.weights is None:
            return copies
        return np.asarray(self.weights @ copies)

    def with_phases(self, k: Array, periodic: Array) -> Array:
        """The nodal block P(k)x, from a complex block P(0)x, which it may overwrite."""
        copies = self.copies(periodic)
        moved = self._moved
        copies[moved] *= np.exp(1j * self.translation[moved] @ k)[:, None]
        return self.mix(copies)

    def parts(self, periodic: Array) -> Iterator[Array]:
        """The nodal blocks P_t x in the order of `distinct_steps`, from a block P(0)x."""
        copies = self.copies(periodic)
        for step in self.distinct_steps:
            has_step = (self.steps == step).all(axis=1)
            yield self.mix(has_step[:, None] * copies)

    def rates(self, k: Array, block: Array) -> list[Array]:
        """The nodal blocks (∂P/∂k_j)·block, one for each axis j."""
        copies = self.phases(k)[:, None] * apply(self._copying, block)
        return [self.mix(1j * along[:, None] * copies) for along in self.translation.T]

    def masters(self, labels: Array) -> tuple[Array, Array, Array]:
        """Where the nodes that are not free get their values, given a label for each unknown.

        Returns:
            For each such node and each of its copies: the node, the copy's label, and its steps.
            A clamped node has one copy, with the label 0.
        """
        of_copies = self.of_copies(labels)
        tied = np.flatnonzero(~self.free)
        if self.weights is None:
            return tied, of_copies[tied], self.steps[tied]
        entries = self.weights[tied].tocoo()
        clamped = np.delete(tied, entries.row)
        return (
            np.append(tied[entries.row], clamped),
            np.append(of_copies[entries.col], 0 * clamped),
            np.pad(self.steps[entries.col], [(0, len(clamped)), (0, 0)]),
        )

    def constrained_diagonal(self, nodal: Array) -> Array:
        """The diagonal of PᴴDP for a real diagonal D, if no node has two copies of an unknown."""
        if self.weights is not None:
            nodal = self.weights.power(2).T @ nodal
        summing = self._copying.transpose(PETSc.Mat())
        diagonal = apply(summing, nodal[:, None])[:, 0].real
        summing.destroy()
        return diagonal

    @contextmanager
    def between_copies(self, matrix: PETSc.Mat) -> Iterator[PETSc.Mat]:
        """A context with the matrix WᵀAW, for a nodal matrix A."""
        if self.weights is None:
            yield matrix
            return
        mixing = from_rows(self.comm, self.weights)
        factors = mixing.transpose(PETSc.Mat()), stored_copy(matrix), mixing
        product = triple_product(*factors)
        try:
            yield product
        finally:
            for owned in (product, *factors):
                owned.destroy()

    @cached_property
    def _moved(self) -> Array:
        """The copies with t ≠ 0."""
        return np.flatnonzero(self.steps.any(axis=1))

    @cached_property
    def _copying(self) -> PETSc.Mat:
        """The matrix C(0)."""
        ones = np.ones((len(self.unknown), 1))
        return sparse_rows(self.comm, int(self.free.sum()), self.unknown[:, None], ones)


def bloch_phases(translations: Array, k: Array) -> Array:
    """The factors exp(ik·t) of some lattice vectors, exactly ±1 where they are real."""
    phases = np.exp(1j * (translations @ k))
    return np.where(np.abs(phases.imag) < 1e-14, phases.real, phases)
