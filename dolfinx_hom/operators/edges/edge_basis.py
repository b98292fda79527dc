"""The shape functions of edge elements: on the reference cell, and as each cell maps them."""

from collections.abc import Callable
from functools import cached_property

import basix
import dolfinx.fem
import numpy as np
from petsc4py import PETSc
from scipy.linalg import block_diag

from ...arrays import Array
from ...geometry.mesh.point_location import coordinate_element
from ...physics.maxwell import CURL, FIELD, in_space
from ...solvers.blocks import apply, sparse_rows
from ..continuum import cell_gather

# A smaller share of the largest entry of a map between two elements is rounding.
VANISHING = 1e-11


class EdgeBasis:
    """The shape functions of a space. Constructing it is collective.

    DOLFINx orients each edge and face by the numbers of its vertices, so that neighbours agree.
    A field's *local* coefficients (cells, nodes of a cell, fields) are free of that orientation,
    and multiply the reference cell's own shape functions.

    With kz ≠ 0 the nodes along z hold E_z/i, which keeps the matrices of most materials real.

    Attributes:
        space: The DOLFINx space.
        edges: The basix element of Nédélec.
        along_z: In 2D, that of the component along z.
        cell_count: How many cells this rank owns.
        phases: The factors that the rows of `tabulate` lack.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, kz: float) -> None:
        topology = space.mesh.topology
        element = space.ufl_element()
        self.space = space
        self.edges = (element.sub_elements[0] if element.is_mixed else element).basix_element
        self.along_z = element.sub_elements[1].basix_element if element.is_mixed else None
        self.cell_count: int = topology.index_map(topology.dim).size_local
        self.phases: Array = np.array([1j, 1j, 1, 1, 1, 1j]) if kz else np.ones(6)
        self._kz = kz
        self._geometry = coordinate_element(space.mesh)
        self._transforms = (space.sub(0) if element.is_mixed else space).element
        topology.create_entity_permutations()
        self._orientations = topology.get_cell_permutation_info()[: self.cell_count]

    # On the reference cell.

    def tabulate(self, points: Array) -> Array:
        """The curls and the values of the shape functions, (points, 6, nodes)."""
        table = self.edges.tabulate(1, points)
        if self.along_z is not None:
            in_plane = np.pad(table, [(0, 0), (0, 0), (0, 0), (0, 1)])
            across = np.pad(self.along_z.tabulate(1, points), [(0, 0), (0, 0), (0, 0), (2, 0)])
            table = np.concatenate([in_plane, across], axis=2)
            table = np.concatenate([table, self._kz * table[:1]])
        values, *slopes = np.moveaxis(table, 3, 1)
        curls = [slopes[j][a] - slopes[a][j] for j, a in ((1, 2), (2, 0), (0, 1))]
        return np.stack([*curls, *values], axis=1)

    @property
    def sample_points(self) -> Array:
        """The reference points at which `interpolate` needs a field."""
        if self.along_z is None:
            return np.asarray(self.edges.points)
        return np.vstack([self.edges.points, self.along_z.points])

    @cached_property
    def sample_table(self) -> Array:
        """The reference values of the shape functions at those points, (points, 3, nodes)."""
        return self.tabulate(self.sample_points)[:, FIELD]

    def interpolate(self, values: Array) -> Array:
        """The local coefficients of fields with reference values (..., points, 3, fields)."""
        count = len(self.edges.points)
        by_component = values[..., :count, : self.edges.value_size, :].swapaxes(-2, -3)
        rows = count * self.edges.value_size
        stacked = by_component.reshape(*values.shape[:-3], rows, values.shape[-1])
        moments = self.edges.interpolation_matrix @ stacked
        if self.along_z is None:
            return np.asarray(moments)
        return np.concatenate([moments, values[..., count:, 2, :]], axis=-2)

    # On the cells of the mesh.

    def positions(self, points: Array, cells: Array | slice = slice(None)) -> Array:
        """Where some cells have some reference points, (cells, points, d)."""
        return np.asarray(
            self._geometry.tabulate(0, points)[0, ..., 0] @ self._geometry_nodes[cells]
        )

    def jacobians(self, points: Array, cells: Array | slice = slice(None)) -> Array:
        """∂x/∂ξ at reference points (points, d), as (cells, points, d, d)."""
        slopes = self._geometry.tabulate(1, points)[1:, ..., 0]
        return np.moveaxis(np.tensordot(self._geometry_nodes[cells], slopes, (1, 2)), 3, 1)

    def piola_map(self, jacobians: Array, part: slice) -> Array:
        """The matrices (..., 3, 3) from the reference `CURL` or `FIELD` to the true one."""
        J = in_space(jacobians, along_z=1)
        if part == CURL:
            return np.asarray(J / np.linalg.det(J)[..., None, None] * self.phases[CURL])
        return np.asarray(np.linalg.inv(J).swapaxes(-1, -2) * self.phases[FIELD])

    def orient(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """Values of the reference shape functions (cells, nodes, ·), as those of the space's."""
        return self._transform(self._transforms.T_apply, local, cells)

    def values_at(self, cells: Array, points: Array) -> Array:
        """The shape functions of each of some cells at its own reference point, (cells, 3, ·)."""
        slopes = self._geometry.tabulate(1, points)[1:, ..., 0]
        jacobians = np.einsum("cni,jcn->cij", self._geometry_nodes[cells], slopes)
        values = self.piola_map(jacobians, FIELD) @ self.tabulate(points)[:, FIELD]
        return self.orient(values.swapaxes(1, 2), cells).swapaxes(1, 2)

    # Between nodal blocks and local coefficients.

    def local(self, nodal: Array) -> Array:
        """The local coefficients of a nodal block. Collective."""
        shape = self.cell_count, self.space.element.space_dimension, nodal.shape[1]
        gathered = apply(self._gather, nodal).reshape(shape)
        return self._transform(self._transforms.Tt_apply, gathered)

    def nodal(self, local: Array) -> Array:
        """The nodal block of conforming fields, from their local coefficients."""
        return np.asarray(self._transform(self._transforms.Tt_inv_apply, local)[self.homes])

    def sum_loads(self, local: Array) -> Array:
        """The nodal loads that each cell's loads (cells, nodes, fields) add up to. Collective."""
        cells, nodes, fields = local.shape
        return apply(self._scatter, self.orient(local).reshape(cells * nodes, fields))

    @cached_property
    def homes(self) -> tuple[Array, Array]:
        """For each node that this rank owns, one of its cells, and its number in that cell."""
        dofmap = self.space.dofmap
        first = np.unique(dofmap.list, return_index=True)[1][: dofmap.index_map.size_local]
        return np.divmod(first, dofmap.list.shape[1])

    @property
    def is_along_z(self) -> Array:
        """Whether each node that this rank owns is one of the component along z, in 2D."""
        return np.asarray(self.homes[1] >= self.edges.dim)

    def raised_from(self, coarser: "EdgeBasis", nodal: Array) -> Array:
        """A nodal block of a lower degree on the same mesh, as one of this. Collective."""
        blocks = [basix.compute_interpolation_operator(coarser.edges, self.edges)]
        if self.along_z is not None:
            blocks.append(basix.compute_interpolation_operator(coarser.along_z, self.along_z))
        return self.nodal(block_diag(*blocks) @ coarser.local(nodal))

    def gradient_matrix(self, potentials: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
        """A new matrix from a Lagrange space of this degree to its gradients. Collective."""
        values, *slopes = potentials.element.basix_element.tabulate(1, self.sample_points)[..., 0]
        if self.along_z is not None:
            slopes.append(self._kz * values)
        local = self.interpolate(np.stack(slopes, axis=1))
        weights = self.nodal(np.tile(local, (self.cell_count, 1, 1)))
        index_map = potentials.dofmap.index_map
        sources = potentials.dofmap.list[self.homes[0]]
        columns = index_map.local_to_global(sources.ravel()).reshape(sources.shape)
        columns[np.abs(weights) <= VANISHING * np.abs(weights).max(axis=1, keepdims=True)] = -1
        return sparse_rows(potentials.mesh.comm, index_map.size_local, columns, weights)

    def _transform(
        self,
        act: Callable[[Array, Array, int], None],
        local: Array,
        cells: Array | slice = slice(None),
    ) -> Array:
        """A copy of some values (cells, nodes, ·), after one of DOLFINx's transformations."""
        # Lagrange nodes need none, since the map from cells to nodes has put them in order.
        moments = np.array(local[:, : self.edges.dim], order="C")
        if moments.size:
            orientations = np.ascontiguousarray(self._orientations[cells])
            act(moments.reshape(-1), orientations, moments.shape[2])
        if self.along_z is None:
            return moments
        return np.concatenate([moments, local[:, self.edges.dim :]], axis=1)

    @cached_property
    def _geometry_nodes(self) -> Array:
        """The points that shape each cell, (cells, nodes, d)."""
        geometry = self.space.mesh.geometry
        return np.asarray(geometry.x[geometry.dofmaps[0][: self.cell_count], : geometry.dim])

    @cached_property
    def _gather(self) -> PETSc.Mat:
        return cell_gather(self.space)

    @cached_property
    def _scatter(self) -> PETSc.Mat:
        return self._gather.copy().transpose()
