"""The derivatives of K and M for the cell of a case, by its parameters.

The mesh moves with the shapes and the lattice, and the volume forms are differentiated. That
converges as fast as the eigenvalues, also where G jumps. k stays fixed in the reciprocal basis.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import basix
import dolfinx.fem
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..geometry.materials import stacked_constants
from ..geometry.meshing.crystal import Crystal
from ..operators.continuum import by_region, lagrange_space
from ..operators.coupled import CoupledSpace
from ..operators.finite_element import FiniteElementOperator
from ..operators.terms import Power
from ..parallel import together
from .mesh_motion import MeshMotion
from .parametric import Variation
from .sampled_coefficients import at_rule_points, fill, rule_points, sample_materials


class MatrixRates:
    """Compiled forms that serve every parameter. Its methods are collective.

    With `is_weighted`, the parameter's change may vary within the cell, as `moments` needs.
    """

    def __init__(
        self, operator: FiniteElementOperator, crystal: Crystal | None, is_weighted: bool = False
    ) -> None:
        self._operator = operator
        self._crystal = crystal
        self._motion: MeshMotion | None = None
        cell = operator.continuum
        mesh = cell.mesh
        dimension = operator.dimension
        assert cell.regions is not None
        self._regions = cell.regions
        size = cell.physics.modulus_size(dimension)
        self._dG = by_region(mesh, 0 * cell.regions, np.zeros((1, size, size)))
        self._drho = by_region(mesh, 0 * cell.regions, np.zeros(1))
        self._x = None
        if not cell.piecewise_constant:
            rule = operator.assembler.elements.quadrature_degree
            self._x = rule_points(mesh, rule)
            self._dG = at_rule_points(mesh, rule, np.zeros((*self._x.shape[:2], size, size)))
            self._drho = at_rule_points(mesh, rule, np.zeros(self._x.shape[:2]))
        degree = max(operator.assembler.elements.degree, 2)
        self._velocity = dolfinx.fem.Function(lagrange_space(mesh, degree, (dimension,)))
        self._stretch = dolfinx.fem.Constant(mesh, np.zeros((dimension,) * 2, dtype=complex))
        self._compile(is_weighted)

    def along(self, variation: Variation) -> tuple[PETSc.Mat, ...]:
        """New matrices dK and dM, and in a cell with fluids dH."""
        self._set(variation)
        return self._assemble()

    def moments(
        self, variation: Variation, centre: Array, powers: list[Power]
    ) -> Iterator[tuple[PETSc.Mat, ...]]:
        """New matrices dK and dM for each change (x − centre)^α, on a lattice that stays."""
        self._set(variation)
        factors = self._factors.value
        for power in powers:
            factors[:] = np.eye(1, factors.shape[1])
            for row, axis in enumerate(np.repeat(np.arange(len(power)), power)):
                factors[row, [0, axis + 1]] = -centre[axis], 1
            yield self._assemble()

    def close(self) -> None:
        """Free the factorization."""
        if self._motion is not None:
            self._motion.close()

    def _compile(self, is_weighted: bool) -> None:
        """Make the forms of the rates."""
        operator = self._operator
        cell = operator.continuum
        mesh = cell.mesh
        dimension = operator.dimension
        u = ufl.TrialFunction(operator.space)
        v = ufl.TestFunction(operator.space)
        F = self._stretch + ufl.grad(self._velocity)
        dG = self._dG
        drho = self._drho
        if is_weighted:
            # The weight is a product of two linear functions, each given by its factors of 1 and x.
            self._factors = dolfinx.fem.Constant(mesh, np.zeros((2, dimension + 1), dtype=complex))
            first, second = self._factors * ufl.as_vector([1, *ufl.SpatialCoordinate(mesh)])
            weight = first * second
            F = ufl.grad(weight * self._velocity)
            dG = weight * dG
            drho = weight * drho
        integrands = (
            cell.physics.stiffness_rate(u, v, cell.G, dG, F),
            cell.physics.mass_rate(u, v, cell.rho * cell.phases, drho * cell.phases, F),
        )
        self._forms = [operator.assembler.compile(each) for each in integrands]
        if isinstance(elements := operator.assembler.elements, CoupledSpace):
            self._forms.append(elements.on_wet_surface(F))

    def _assemble(self) -> tuple[PETSc.Mat, ...]:
        return tuple(map(self._operator.assemble, self._forms))

    def _set(self, variation: Variation) -> None:
        """Give the forms the changes of the materials and of the mesh."""
        below = variation.below
        above = variation.above
        step = variation.step
        if len(below.fillings) != len(above.fillings) or len(above.fillings) <= self._regions.max(
            initial=0
        ):
            raise InputError(
                "there is no derivative here, since a defect just covers a shape: change its size"
            )
        lattice = self._operator.lattice
        stretch = np.zeros(self._stretch.value.shape)
        change = (above.lattice.vectors - below.lattice.vectors) / step
        stretch[: lattice.dimension, : lattice.dimension] = np.linalg.solve(
            lattice.vectors, change
        ).T
        self._stretch.value[...] = stretch
        self._velocity.x.array[:] = 0
        if self._crystal and (stretch.any() or not above.crystal.has_shapes_of(below.crystal)):
            if self._motion is None:
                self._motion = MeshMotion(self._velocity.function_space, self._crystal)
            self._motion.solve(below.crystal, above.crystal, step, stretch, self._velocity)
        comm = self._operator.comm
        low, high = (
            together(comm, partial(self._values, *side))
            for side in ((below, -step / 2), (above, step / 2))
        )
        for function, before, after in zip((self._dG, self._drho), low, high, strict=True):
            fill(function, (after - before) / step)

    def _values(self, cell: Any, step: float) -> Sequence[Array]:
        """G and ρ of a neighbouring cell, where a step takes the points of the mesh."""
        physics = self._operator.physics
        if self._x is None:
            constants = stacked_constants(physics, cell.materials, self._operator.dimension)
            return [values[self._regions, None] for values in constants]
        space = self._velocity.function_space
        rule = self._operator.assembler.elements.quadrature_degree
        points = basix.make_quadrature(space.mesh.basix_cell(), rule)[0]
        nodal = self._velocity.x.array.real.reshape(-1, space.dofmap.bs)[space.dofmap.list]
        velocity = space.element.basix_element.tabulate(0, points)[0, ..., 0] @ nodal
        velocity += self._x @ self._stretch.value.real.T
        return sample_materials(physics, cell.materials, self._regions, self._x + step * velocity)
