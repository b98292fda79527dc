"""The fields of edge elements as users see them: at points, and as discontinuous Functions."""

from functools import cached_property

import dolfinx.fem
import numpy as np

from ...arrays import Array
from ...geometry.mesh.point_location import locate_points
from ...physics.maxwell import CURL, FIELD
from ...solvers.blocks import sparse_rows
from ..continuum import broken_space
from ..sampler import Sampler, sample_space
from ..tessellation import Tessellation, tessellate_space
from .edge_assembler import EdgeAssembler


class EdgeFields:
    """Evaluates the nodal blocks of one discretisation. Its methods are collective."""

    def __init__(self, assembler: EdgeAssembler) -> None:
        self._assembler = assembler
        self._basis = assembler.elements.basis

    @cached_property
    def space(self) -> dolfinx.fem.FunctionSpace:
        """Discontinuous Lagrange vectors of the same degree, which any viewer can show."""
        return broken_space(self._basis.space.mesh, self._assembler.elements.degree, (3,))

    def sampler(self, points: Array) -> Sampler:
        """The three components of the unknown field at points (n, d)."""
        space = self._basis.space
        lattice = self._assembler.continuum.enclosure
        located = locate_points(space.mesh, lattice, points)
        index_map = space.dofmap.index_map
        nodes = space.dofmap.list[located.cells]
        columns = index_map.local_to_global(nodes.ravel()).reshape(nodes.shape).repeat(3, axis=0)
        weights = np.zeros(columns.shape)
        if len(nodes):
            weights = self._basis.values_at(located.cells, located.reference).reshape(columns.shape)
        matrix = sparse_rows(space.mesh.comm, index_map.size_local, columns, weights)
        translations = located.translations[:, lattice.periodic]
        return Sampler(matrix, located.rows, translations, located.found, (3,))

    def unknown(self, nodal: Array) -> Array:
        """The field that is solved for, as a nodal block of `space`."""
        return self._fitted(self._assembler.quadrature.values(self._basis.local(nodal), FIELD))

    def partner(self, nodal: Array, omega: Array) -> Array:
        """The other field of modes with these frequencies, as a nodal block of `space`.

        The two obey curl E = iωμH and curl H = −iωεE. That of a static mode is zero.
        """
        assembler = self._assembler
        curls = assembler.quadrature.values(self._basis.local(nodal), CURL)
        factor = 1j if assembler.physics.solves_for_H else -1j
        fitted = self._fitted(assembler.curl_weights(slice(None)) @ curls)
        return np.asarray(factor * fitted / np.where(omega > 0, omega, np.inf))

    def fitted_sampler(self, points: Array) -> Sampler:
        """The nodal blocks of `space` at points (n, d)."""
        return sample_space(self.space, self._assembler.continuum.enclosure, points)

    def tessellate(self, block: Array, k: Array) -> Tessellation:
        """The cell and a nodal block of `space` with the Bloch phase of k, for drawing."""
        functions = [self.function(values, "") for values in block.T]
        return tessellate_space(self.space, self._assembler.continuum, functions, k)

    def function(self, values: Array, name: str) -> dolfinx.fem.Function:
        """The Function with one column of a nodal block of `space`."""
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[:] = values
        return function

    def _fitted(self, values: Array) -> Array:
        """The nodal block that best fits some values (cells, points, 3, fields).

        A curved cell's map can be nearly singular at a vertex, so the nodes are not sampled.
        """
        quadrature = self._assembler.quadrature
        roots = np.sqrt(np.abs(quadrature.weights))
        table = self.space.element.basix_element.tabulate(0, quadrature.points)[0, ..., 0]
        fitting = np.linalg.pinv(roots[:, None] * table) * roots
        nodes = self.space.dofmap.list
        block = np.empty((nodes.size, *values.shape[2:]), dtype=complex)
        block[nodes] = np.moveaxis(np.tensordot(fitting, values, (1, 1)), 0, 1)
        return block.reshape(3 * nodes.size, values.shape[3])
