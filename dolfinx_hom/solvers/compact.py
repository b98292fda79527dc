"""Real symmetric and antisymmetric matrices, in a fifth of the memory of PETSc's complex ones."""

from weakref import WeakValueDictionary

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .blocks import apply, diagonal, laid_out
from .implicit import BlockFunction


class CompactStore:
    """Turns matrices into the real entries of their upper triangles. They share one pattern."""

    def __init__(self) -> None:
        self._patterns: WeakValueDictionary[int, Array] = WeakValueDictionary()

    def compact(self, matrix: PETSc.Mat, parity: int) -> PETSc.Mat:
        """A real matrix, whose transpose is `parity` times it. That is destroyed. Collective."""
        from scipy.sparse import csr_array

        own_diagonal = diagonal(matrix)
        sizes = matrix.getSizes()
        comm = matrix.comm
        first, end = matrix.getOwnershipRange()
        starts, columns, values = matrix.getValuesCSR()
        remote = PETSc.Mat().create(comm)  # PETSc frees a communicator with its last object.
        matrix.destroy()
        values = values.real.copy()
        rows = np.repeat(np.arange(first, end, dtype=columns.dtype), np.diff(starts))
        values[columns == rows] /= 2

        def select(kept: Array) -> tuple[Array, Array, Array]:
            counts = np.bincount(rows[kept] - first, minlength=end - first)
            return np.append(0, np.cumsum(counts)).astype(starts.dtype), columns[kept], values[kept]

        # Entries that couple to other ranks are few, and PETSc keeps them.
        remote.createAIJ(sizes, csr=select((columns < first) | (columns >= end)), comm=comm)
        remote.assemble()
        starts, columns, values = select((columns >= rows) & (columns < end))
        columns -= first
        known = self._patterns.setdefault(len(columns), columns)
        upper = csr_array((end - first,) * 2)
        upper.data = values
        upper.indptr = starts
        upper.indices = known if np.array_equal(known, columns) else columns

        def multiply(block: Array) -> Array:
            pairs = laid_out(block, "C", complex).view(float)
            local = (upper @ pairs + parity * (upper.T @ pairs)).view(complex)
            return np.asarray(local + apply(remote, block) if comm.size > 1 else local)

        def expand() -> PETSc.Mat:
            # An imaginary part keeps the entries that are zero in the pattern.
            marked = csr_array((upper.data + 1j, upper.indices, upper.indptr), upper.shape)
            whole = marked + (marked if parity > 0 else -marked.conj()).T.tocsr()
            del marked
            whole.data.imag = 0
            csr = whole.indptr, whole.indices + first, whole.data
            stored = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
            stored.assemble()
            if comm.size > 1:
                stored.axpy(1, remote, PETSc.Mat.Structure.DIFFERENT)
            return stored

        function = BlockFunction(multiply, expand)
        function.diagonal = own_diagonal
        return function.as_matrix(sizes, comm)
