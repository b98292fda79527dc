"""A macroscopic field's *jet* at points: its value, then its gradient, then its Hessian row by row.

They come from the element that holds the point. Unlike a projection, that does not spread a
singularity over the mesh.
"""

from itertools import product

import basix
import dolfinx.fem
import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.point_location import coordinate_element, locate_points
from ..operators.sampler import Sampler
from ..solvers.blocks import sparse_rows


def jet_sampler(
    space: dolfinx.fem.FunctionSpace, frame: Lattice, x: Array, offset: Array
) -> Sampler:
    """A sampler of the jets of exp(i offset·x) times a scalar field. Collective.

    The jets have all of the offset's axes, though the mesh may have fewer. The `frame` is a lattice
    so wide that the mesh's copies are far apart.
    """
    mesh = space.mesh
    located = locate_points(mesh, frame, x[:, : mesh.topology.dim])
    index_map = space.dofmap.index_map
    dofs = space.dofmap.list[located.cells]
    count = 1 + len(offset) + len(offset) ** 2
    weights = np.zeros((len(dofs), count, dofs.shape[1]), dtype=complex)
    if len(dofs):
        phases = np.exp(1j * x[located.rows, : len(offset)] @ offset)
        jets = _shape_jets(space, located.cells, located.reference, offset)
        weights = phases[:, None, None] * jets
    columns = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape).repeat(count, axis=0)
    matrix = sparse_rows(mesh.comm, index_map.size_local, columns, weights.reshape(columns.shape))
    return Sampler(matrix, located.rows, located.translations, located.found, (count,))


def _shape_jets(
    space: dolfinx.fem.FunctionSpace, cells: Array, reference: Array, offset: Array
) -> Array:
    """Those of the shape functions (points, jet, nodes). A cell's map counts as linear."""
    mesh = space.mesh
    axes = mesh.topology.dim
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :axes]
    slopes = coordinate_element(mesh).tabulate(1, reference)[1:, ..., 0]
    jacobians = np.einsum("rpn,pnj->pjr", slopes, corners - corners[:, :1])
    pull_back = np.pad(np.linalg.inv(jacobians), [(0, 0), (0, 0), (0, len(offset) - axes)])

    table = space.element.basix_element.tabulate(2, reference)[..., 0]
    steps = np.eye(axes, dtype=int)
    second = table[[basix.index(*(a + b)) for a, b in product(steps, steps)]]
    values = table[0][:, None]
    gradients = np.einsum("rpn,prj->pjn", table[1 : axes + 1], pull_back)
    second = second.reshape(axes, axes, *table.shape[1:])
    hessians = np.einsum("rspn,prj,psm->pjmn", second, pull_back, pull_back)

    turning = 1j * offset[:, None]
    whole = gradients + turning * values
    hessians = hessians + turning[:, None] * whole[:, None] + gradients[:, :, None] * turning
    return np.concatenate([values, whole, hessians.reshape(len(cells), -1, table.shape[2])], axis=1)
