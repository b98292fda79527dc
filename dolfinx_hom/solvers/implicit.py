"""Matrices that are not stored whole, for problems that would otherwise fill the memory."""

from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from ..arrays import Array


class BlockFunction:
    """A function of blocks, as the context of a PETSc matrix or preconditioner of type python.

    Args:
        function: Its action.
        assemble: For a matrix, what makes a sparse copy for the caller to destroy, if anything.
    """

    def __init__(
        self, function: Callable[[Array], Array], assemble: Callable[[], PETSc.Mat] | None = None
    ) -> None:
        self.function, self.assemble = function, assemble
        self.diagonal: Array | None = None

    def apply(self, _owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Act on a vector."""
        y.array[:] = self.function(x.array_r[:, None])[:, 0]

    mult = apply

    def matApply(self, _owner: PETSc.Object, x: PETSc.Mat, y: PETSc.Mat) -> None:
        """Act on a block."""
        y.getDenseArray()[:] = self.function(x.getDenseArray(readonly=True))

    def as_matrix(self, sizes: Any, comm: Any) -> PETSc.Mat:
        """A matrix with this action. Collective."""
        return PETSc.Mat().createPython(sizes, self, comm)


def function_of(matrix: PETSc.Mat) -> BlockFunction | None:
    """The action behind a matrix, or None if the matrix is stored."""
    return matrix.getPythonContext() if matrix.getType() == "python" else None
