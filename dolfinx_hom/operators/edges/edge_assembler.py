"""The nodal matrices of Maxwell's equations."""

from copy import copy
from functools import cached_property
from typing import override

import dolfinx.cpp
import dolfinx.fem
import numpy as np
from petsc4py import PETSc

from ...arrays import Array, real_if_exact
from ...physics.maxwell import CURL, FIELD, MaxwellWaves
from ..assembler import Assembler
from ..continuum import Continuum
from .edge_quadrature import BOTH, EdgeQuadrature, Weights
from .edge_space import EdgeSpace


class EdgeAssembler(Assembler):
    """Integrates the physics' matrices at each point, with the coefficients' present values.

    Attributes:
        physics: The waves, and which field is their unknown.
    """

    elements: EdgeSpace

    def __init__(self, elements: EdgeSpace, continuum: Continuum) -> None:
        super().__init__(elements, continuum)
        assert isinstance(continuum.physics, MaxwellWaves)
        self.physics = continuum.physics

    @cached_property
    def quadrature(self) -> EdgeQuadrature:
        """The one rule of all forms."""
        return EdgeQuadrature(self.elements.basis, self.elements.quadrature_degree, self._volume)

    def moduli(self, cells: slice = slice(None)) -> Array:
        """The moduli of the unknown's equation on some cells, (cells, points or 1, 6, 6)."""
        return self.physics.for_unknown(point_values(self.continuum.G, cells))

    def curl_weights(self, cells: slice) -> Array:
        """The matrices of K: μ⁻¹, if the unknown is E."""
        return self.moduli(cells)[..., CURL, CURL]

    @override
    def stiffness(self, like: PETSc.Mat | None) -> PETSc.Mat:
        return self.integrate(self.curl_weights, CURL, like)

    @override
    def mass(self, weighted: bool, like: PETSc.Mat | None) -> PETSc.Mat:
        def weights(cells: slice) -> Array:
            return self.moduli(cells)[..., FIELD, FIELD] if weighted else np.eye(3)

        return self.integrate(weights, FIELD, like)

    @override
    def transport(self, direction: Array, like: PETSc.Mat | None) -> PETSc.Mat:
        def weights(cells: slice) -> Array:
            return self.physics.transport_block(self.moduli(cells), direction)

        return self.integrate(weights, BOTH, like)

    @override
    def curvature(self, weights: Array, like: PETSc.Mat | None) -> PETSc.Mat:
        def at_points(cells: slice) -> Array:
            return self.physics.curvature_block(self.moduli(cells), weights)

        return self.integrate(at_points, FIELD, like)

    def integrate(self, weights: Weights, part: slice, like: PETSc.Mat | None) -> PETSc.Mat:
        """The matrix of a form, from its own matrices at the quadrature points."""
        matrix = self._empty_matrix() if like is None else like.duplicate()
        nodes = self.elements.space.dofmap.list
        for cells, values in self.quadrature.cell_matrices(weights, part):
            entries = np.array(values, dtype=complex, order="C").reshape(len(values), -1)
            matrix.setValuesLocalRCV(nodes[cells], nodes[cells], entries, PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def _empty_matrix(self) -> PETSc.Mat:
        space = self.elements.space
        index_map = space.dofmap.index_map
        pattern = dolfinx.cpp.la.SparsityPattern(space.mesh.comm, [index_map] * 2, [1, 1])
        for nodes in space.dofmap.list:
            pattern.insert(nodes, nodes)
        pattern.finalize()
        created = dolfinx.cpp.la.petsc.create_matrix(space.mesh.comm, pattern)
        # DOLFINx never lets go of this handle, so a second one takes the matrix over.
        matrix = copy(created)
        created.destroy()
        return matrix


def point_values(function: dolfinx.fem.Function, cells: slice = slice(None)) -> Array:
    """A coefficient that is given by cell or by quadrature point, as (cells, points or 1, ...)."""
    space = function.function_space
    values = function.x.array.reshape(-1, *space.value_shape)[space.dofmap.list[cells]]
    return real_if_exact(values)
