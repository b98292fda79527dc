"""One layer of cells with loose faces: its stiffness and its mass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from petsc4py import PETSc

from ..arrays import Array
from ..operators.bloch import BlochOperator, StiffnessProduct
from ..operators.faces import Faces, cut_loose
from ..solvers.blocks import apply, combine, stored_copy, triple_product
from .crossing import Crossing


@dataclass(frozen=True, eq=False)
class Dynamic:
    """A stiffness K and a mass M, which act as K − ω²M. All methods are collective."""

    K: PETSc.Mat
    M: PETSc.Mat

    def map(self, change: Callable[[PETSc.Mat], PETSc.Mat]) -> "Dynamic":
        """The pair of new matrices that `change` makes of these."""
        return Dynamic(change(self.K), change(self.M))

    def at(self, omega: complex) -> PETSc.Mat:
        """A new matrix K − ω²M."""
        return combine([(1, self.K), (-(omega**2), self.M)])

    def apply(self, omega: complex, block: Array) -> Array:
        """(K − ω²M)·block."""
        return apply(self.K, block) - omega**2 * apply(self.M, block)

    def destroy(self) -> None:
        """Free the matrices."""
        self.K.destroy()
        self.M.destroy()


class Slab(Protocol):
    """A layer of cells in some unknowns. All methods are collective.

    Attributes:
        faces: The unknowns, and the links between the two faces.
        matrices: The stiffness and the mass on them.
    """

    faces: Faces
    matrices: Dynamic

    def nodal(self, block: Array) -> Array:
        """The nodal values of a block of fields."""

    def accurate_forces(self, omega: complex, block: Array) -> Array:
        """(K − ω²M)·block, free of the rounding that a stiff part leaves as it moves as a whole."""

    def close(self) -> None:
        """Free the matrices."""


class MeshedSlab:
    """A `Slab` in all the unknowns of an operator. All methods are collective.

    If the mesh has flat faces, `first_face` is the depth of the first.
    """

    def __init__(
        self, operator: BlochOperator, crossing: Crossing, first_face: float | None = None
    ) -> None:
        self.operator = operator
        self.faces, self._P = cut_loose(operator, crossing.depth, crossing.transverse, first_face)
        self._PH = self._P.hermitianTranspose(PETSc.Mat())
        self._nodal_stiffness = operator.stiffness
        self.matrices = Dynamic(operator.stiffness, operator.mass).map(self._constrain)

    def is_made_of(self, operator: BlochOperator) -> bool:
        """Whether an operator has the materials that this slab was made of."""
        return operator.stiffness is self._nodal_stiffness

    def nodal(self, block: Array) -> Array:
        """The nodal values of a block of fields."""
        return apply(self._P, block)

    def restrict(self, nodal: Array) -> Array:
        """Nodal loads as loads on the unknowns."""
        return apply(self._PH, nodal)

    def accurate_forces(self, omega: complex, block: Array) -> Array:
        """(K − ω²M)·block, by the operator's accurate product."""
        restoring, _ = self._accurate_stiffness(self.nodal(block), with_energies=False)
        return self.restrict(restoring) - omega**2 * apply(self.matrices.M, block)

    def close(self) -> None:
        """Free the matrices."""
        for matrix in (self._P, self._PH, self.matrices):
            matrix.destroy()

    @cached_property
    def _accurate_stiffness(self) -> StiffnessProduct:
        return self.operator.accurate_stiffness()

    def _constrain(self, nodal: PETSc.Mat) -> PETSc.Mat:
        stored = stored_copy(nodal)
        matrix = triple_product(self._PH, stored, self._P)
        stored.destroy()
        return matrix
