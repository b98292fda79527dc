"""A distributed matrix's entries as plain arrays, for products that PETSc does not offer."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..parallel import total
from .blocks import apply, sparse_rows

# Entries times vectors that are worked on at once, so that the differences stay in the cache.
_CHUNK = 200_000


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries in this rank's rows of a square matrix.

    Attributes:
        matrix: The matrix.
        starts: Where each row begins among the entries, and where the last one ends.
        columns: The global column of each entry.
        values: The entries.
    """

    matrix: PETSc.Mat
    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "Entries":
        """A copy of a matrix's entries."""
        return cls(matrix, *matrix.getValuesCSR())

    @property
    def rows(self) -> Array:
        """The local row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def gather(self, block: Array) -> tuple[Array, Array]:
        """The rows of a block that are needed, and each entry's index in them. Collective."""
        comm = self.matrix.comm.tompi4py()
        if comm.size == 1:
            return block, self.columns
        needed, index = np.unique(self.columns, return_inverse=True)
        selection = sparse_rows(comm, len(block), needed[:, None], np.ones((len(needed), 1)))
        gathered = apply(selection, block)
        selection.destroy()
        return gathered if np.iscomplexobj(block) else gathered.real, index

    def by_differences(self, block: Array) -> tuple[Array, Array]:
        """K·block and blockᴴK·block, for a real symmetric K whose rows sum to zero. Collective.

        They are summed as Σ_j K_ij (u_j − u_i) and −½ Σ_ij K_ij |u_j − u_i|². Where a stiff part
        moves as a whole, the plain products would be all rounding error.
        """
        gathered, index = self.gather(block)
        gathered, block = np.ascontiguousarray(gathered), np.ascontiguousarray(block)
        forces = np.empty_like(block)
        energies = np.zeros((block.shape[1],) * 2, dtype=block.dtype)
        chunks = len(index) * block.shape[1] // _CHUNK + 1
        for rows in np.array_split(np.arange(len(block)), min(chunks, len(block)) or 1):
            if not len(rows):
                continue
            starts = self.starts[rows[0] : rows[-1] + 2]
            part = slice(starts[0], starts[-1])
            differences = gathered[index[part]] - np.repeat(block[rows], np.diff(starts), axis=0)
            tensions = self.values[part, None].real * differences
            forces[rows] = np.add.reduceat(tensions, starts[:-1] - starts[0])
            energies -= adjoint(differences) @ tensions / 2
        return forces, hermitian(total(self.matrix.comm.tompi4py(), energies))
