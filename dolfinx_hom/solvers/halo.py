"""The rows of a block that other ranks own, and that this rank's matrix entries refer to."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array


class Halo:
    """Fetches them for a matrix whose entries on this rank have these columns. Collective.

    Attributes:
        index: Each entry's row in an extended block.
        size: The number of rows in one.
    """

    def __init__(self, matrix: PETSc.Mat, columns: Array) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        bounds = matrix.getOwnershipRangesColumn()
        first, end = bounds[comm.rank : comm.rank + 2]
        remote = (columns < first) | (columns >= end)
        wanted, places = np.unique(columns[remote], return_inverse=True)
        self.index = columns - first
        self.size = int(end - first) + len(wanted)
        self.index[remote] = end - first + places
        cuts = np.searchsorted(wanted, bounds)
        asked = comm.alltoall(np.split(wanted, cuts[1:-1]))
        self._sent = np.concatenate(asked) - first
        self._counts = np.array([list(map(len, asked)), np.diff(cuts)])

    def extend(self, block: Array) -> Array:
        """The block with the other ranks' rows below it. On several ranks it is complex."""
        if self._comm.size == 1:
            return block
        # One rank's block may happen to be real while another's is not.
        extended = np.empty((self.size, block.shape[1]), dtype=complex)
        extended[: len(block)] = block
        sent, received = self._counts * block.shape[1]
        self._comm.Alltoallv([extended[self._sent], sent], [extended[len(block) :], received])
        return extended
