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
    """A stiffness K and a mass M, which act as K − ω²M. All methods are collective.

    In a cell with fluids, the coupling H adds ωH to that.
    """

    K: PETSc.Mat
    M: PETSc.Mat
    H: PETSc.Mat | None = None

    def map(self, change: Callable[[PETSc.Mat], PETSc.Mat]) -> "Dynamic":
        """The new matrices that `change` makes of these."""
        return Dynamic(*map(change, self.each))

    @property
    def each(self) -> list[PETSc.Mat]:
        """Its two or three matrices."""
        return [self.K, self.M] if self.H is None else [self.K, self.M, self.H]

    def at(self, omega: complex) -> PETSc.Mat:
        """A new matrix K − ω²M."""
        return combine(list(zip((1, -(omega**2), omega), self.each, strict=False)))

    def apply(self, omega: complex, block: Array) -> Array:
        """(K − ω²M)·block."""
        return apply(self.K, block) - self.inertia(omega, block)

    def inertia(self, omega: complex, block: Array) -> Array:
        """ω²M·block: all that K must balance."""
        forces = omega**2 * apply(self.M, block)
        return forces if self.H is None else forces - omega * apply(self.H, block)

    def inertia_rate(self, omega: complex, block: Array) -> Array:
        """The derivative of that by ln ω."""
        return omega**2 * apply(self.M, block) + self.inertia(omega, block)

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in self.each:
            matrix.destroy()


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
        coupling = operator.coupling.matrix if operator.coupling else None
        self.matrices = Dynamic(operator.stiffness, operator.mass, coupling).map(self._constrain)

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
        return self.restrict(restoring) - self.matrices.inertia(omega, block)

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
