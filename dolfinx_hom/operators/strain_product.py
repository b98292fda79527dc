"""The product with K that takes strains first, so that a rigid motion cancels before it is scaled.

The assembled K has rounded entries, which give a stiff part a false energy as it moves. Here all
columns of a block go through the quadrature rule together, by dense matrix products.
"""

import basix
import dolfinx.fem
import numpy as np
import ufl

from ..arrays import Array, hermitian
from ..solvers.blocks import apply, inner
from .continuum import Continuum, cell_gather
from .form_cache import compile_expression
from .periodic_space import PeriodicSpace

# The values at quadrature points that are worked on at once, so that they stay in the cache.
_BATCH_ENTRIES = 60_000


class StrainProduct:
    """K·block for a field of Lagrange elements, as a mean over the cell. Collective."""

    def __init__(self, elements: PeriodicSpace, continuum: Continuum) -> None:
        space = elements.space
        mesh = space.mesh
        dimension = mesh.topology.dim
        cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
        points, weights = basix.make_quadrature(mesh.basix_cell(), elements.quadrature_degree)
        self._comm = mesh.comm

        def at_points(expression: ufl.core.expr.Expr) -> Array:
            compiled: dolfinx.fem.Expression = compile_expression(mesh.comm, expression, points)
            values = compiled.eval(mesh, cells)
            return values.reshape(len(cells), len(points), *expression.ufl_shape)

        # Rows (point, reference axis), and a column for each node of a cell.
        slopes = space.ufl_element().basix_element.tabulate(1, points)[1:, :, :, 0]
        self._slopes = slopes.swapaxes(0, 1).reshape(len(points) * dimension, -1)

        # From the gradient on the reference cell to the strain, and from that to the stress.
        B = continuum.physics.strain_map(dimension)
        jacobians = at_points(ufl.Jacobian(mesh)).real
        to_strain = np.einsum("saj,cqrj->cqsra", B, np.linalg.inv(jacobians))
        self._to_strain = to_strain.reshape(len(cells), len(points), len(B), B[0].size)
        G = at_points(continuum.G)
        if not continuum.G.ufl_shape:
            G = G[..., None, None] * np.eye(len(B))
        shares = weights * np.abs(np.linalg.det(jacobians)) / continuum.enclosure.inner.volume
        self._to_stress = shares[..., None, None] * (G.real if continuum.real else G)

        self._gather = cell_gather(space)
        self._scatter = self._gather.copy().transpose()

    def __call__(self, block: Array, with_energies: bool = True) -> tuple[Array, Array]:
        """Return the forces K·block, and the energies blockᴴK·block."""
        values = np.ascontiguousarray(apply(self._gather, block))
        if np.isrealobj(self._to_stress):
            in_cells = self._forces_in_cells(values.view(float)).view(values.dtype)
        else:
            in_cells = self._forces_in_cells(values.astype(complex))
        forces = apply(self._scatter, in_cells)
        if not with_energies:
            return forces, np.empty((0, 0))
        return forces, hermitian(inner(self._comm, block, forces))

    def _forces_in_cells(self, values: Array) -> Array:
        """Each cell's forces from its values, both with rows (cell, node, component)."""
        cells, points, _, gradient_size = self._to_strain.shape
        forces = np.empty_like(values)
        if not values.size:
            return forces
        count = values.shape[1]
        by_cell = cells, self._slopes.shape[1], -1
        step = _BATCH_ENTRIES // (points * gradient_size * count) + 1
        for start in range(0, cells, step):
            batch = slice(start, start + step)
            nodal = values.reshape(by_cell)[batch]
            gradients = self._slopes @ (nodal - nodal[:, :1])
            to_strain = self._to_strain[batch]
            strains = to_strain @ gradients.reshape(-1, points, gradient_size, count)
            tractions = to_strain.swapaxes(2, 3) @ (self._to_stress[batch] @ strains)
            forces.reshape(by_cell)[batch] = self._slopes.T @ tractions.reshape(gradients.shape)
        return forces
