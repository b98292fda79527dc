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
        self.function = function
        self.assemble = assemble
        self.diagonal: Array | None = None

    def apply(self, _owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Act on a vector."""
        y.array[:] = self.function(x.array_r[:, None])[:, 0]

    mult = apply

    def matApply(self, _owner: PETSc.Object, x: PETSc.Mat, y: PETSc.Mat) -> None:
        """Act on a block."""
        y.getDenseArray()[:] = self.function(x.getDenseArray(readonly=True))

    def productSetFromOptions(self, owner: PETSc.Mat, kind: str, left: PETSc.Mat, *_: Any) -> bool:
        """Tell PETSc that this matrix can multiply a whole block, which is several times faster."""
        return bool(kind == "AB" and left == owner)

    def productSymbolic(self, *_: Any) -> None:
        """The caller brings the block for the result."""

    def productNumeric(
        self, owner: PETSc.Mat, result: PETSc.Mat, _kind: str, _left: Any, x: PETSc.Mat, _: Any
    ) -> None:
        """Multiply a block."""
        self.matApply(owner, x, result)

    def as_matrix(self, sizes: Any, comm: Any) -> PETSc.Mat:
        """A matrix with this action. Collective."""
        return PETSc.Mat().createPython(sizes, self, comm)


def function_of(matrix: PETSc.Mat) -> BlockFunction | None:
    """The action behind a matrix, or None if the matrix is stored."""
    return matrix.getPythonContext() if matrix.getType() == "python" else None
