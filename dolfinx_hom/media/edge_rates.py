"""The derivatives of K and M for Maxwell's equations, whose forms are not compiled from UFL."""

from typing import override

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..operators.edges.edge_assembler import point_values
from ..operators.edges.edge_quadrature import BOTH
from ..operators.edges.maxwell import MaxwellOperator
from ..physics.maxwell import CURL, FIELD, MaxwellWaves, side_by_side
from .matrix_rates import MatrixRates
from .parametric import Variation


class EdgeRates(MatrixRates):
    """`MatrixRates` on edge elements. A parameter may change kz too."""

    _operator: MaxwellOperator
    _kz_rate = 0.0

    @override
    def _compile(self, is_weighted: bool) -> None:
        assert not is_weighted, "envelopes are refused"

    @override
    def _set(self, variation: Variation) -> None:
        super()._set(variation)
        below, above = (side.physics for side in (variation.below, variation.above))
        assert isinstance(below, MaxwellWaves) and isinstance(above, MaxwellWaves)
        self._kz_rate = (above.kz - below.kz) / variation.step

    @override
    def _assemble(self) -> tuple[PETSc.Mat, ...]:
        assembler = self._operator.assembler
        physics = assembler.physics

        def rates(cells: slice) -> Array:
            G = point_values(assembler.continuum.G, cells)
            dG = physics.rate_for_unknown(G, point_values(self._dG, cells))
            return physics.moving_rate(assembler.moduli(cells), dG, self._velocity_gradient(cells))

        def of_stiffness(cells: slice) -> Array:
            along_z = physics.transport_block(assembler.moduli(cells), np.eye(3)[2])
            of_curl = side_by_side(rates(cells)[..., CURL, CURL], np.zeros((3, 3)))
            return np.asarray(of_curl - 1j * self._kz_rate * along_z)

        def of_mass(cells: slice) -> Array:
            return rates(cells)[..., FIELD, FIELD]

        like = self._operator.stiffness
        return assembler.integrate(of_stiffness, BOTH, like), assembler.integrate(
            of_mass, FIELD, like
        )

    def _velocity_gradient(self, cells: slice) -> Array:
        """The gradient of the mesh's velocity at some cells' quadrature points."""
        quadrature = self._operator.assembler.quadrature
        element = self._velocity.function_space.element.basix_element
        slopes = element.tabulate(1, quadrature.points)[1:, ..., 0]
        by_reference = np.einsum("cni,jpn->cpij", point_values(self._velocity, cells), slopes)
        by_position = by_reference @ np.linalg.inv(quadrature.jacobians[cells])
        return np.asarray(self._stretch.value.real + by_position)
