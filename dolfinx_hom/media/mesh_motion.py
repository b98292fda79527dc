"""A periodic velocity of the mesh that follows the shapes' boundaries as they move.

Only its normal part is prescribed, so that it can slide where two boundaries cross. Laplace's
equation carries it inward, which keeps its gradient modest in the tiny elements at a corner.
"""

import basix
import dolfinx.fem
import dolfinx.fem.petsc
import dolfinx.la
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.mesh.point_location import coordinate_element
from ..geometry.meshing.crystal import Crystal
from ..operators.form_cache import compile_form
from ..operators.wall_matching import match_walls
from ..solvers.blocks import apply, diagonal, triple_product
from ..solvers.inverse import Inverse, SolverOptions

# How much more firmly a boundary holds a node than its neighbours do.
_PENALTY = 1e6
# The nodes of a curved facet miss their shape by less than this share of its size, by dimension.
_CURVED_MISS = {2: 1e-3, 3: 2e-2}
# The same for implicit surfaces and CAD solids, whose distance is known less well.
_FREE_FORM_MISS = 3e-2


class MeshMotion:
    """The mesh's velocity for any parameter, by one factorization. Its methods are collective.

    Args:
        space: A space of vectors, of degree 2 or more.
        crystal: The shapes that its mesh was made from.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, crystal: Crystal) -> None:
        mesh = space.mesh
        lattice = crystal.lattice
        size = crystal.lattice.dimension
        self._crystal = crystal
        self._x = space.tabulate_dof_coordinates()[:, :size]
        owned = space.dofmap.list[: mesh.topology.index_map(size).size_local]
        nodes = owned[:, np.array(space.element.basix_element.entity_closure_dofs[size - 1])]
        shapes, shifts = _boundaries(crystal, self._x[nodes.reshape(-1, nodes.shape[2])], mesh)
        cells, facets = np.divmod(on := np.flatnonzero(shapes >= 0), nodes.shape[1])
        self._nodes = nodes[cells, facets]
        self._shapes = shapes[on]
        self._shifts = shifts[on]
        normals = _normals(space, cells, facets)

        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        # A little inertia fixes the motions that no boundary holds.
        inertia = dolfinx.fem.Constant(mesh, complex(1e-3 / lattice.length**2))
        integrand = ufl.inner(ufl.grad(u), ufl.grad(v)) + inertia * ufl.inner(u, v)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * space.ufl_element().degree})
        laplace = dolfinx.fem.petsc.assemble_matrix(compile_form(mesh.comm, integrand * dx))
        # A thin element ties its nodes tightly together, so the boundary must hold them tighter.
        stiffness = _diagonal_with_ghosts(laplace, space).max(axis=1)[self._nodes]
        self._holds = np.einsum("fn,fni,fnj->fnij", _PENALTY * stiffness, normals, normals)
        rows = (size * self._nodes.reshape(-1, 1) + np.arange(size)).astype(PETSc.IntType)
        laplace.setValuesLocalRCV(rows, rows, self._holds.reshape(-1, size**2), addv=True)
        laplace.assemble()
        walls = match_walls(space, lattice, np.empty(0))
        self._copy = walls.prolongation(np.zeros(lattice.inner.dimension))
        self._sum = self._copy.transpose(PETSc.Mat())
        self._inverse = Inverse(
            triple_product(self._sum, laplace, self._copy), SolverOptions(symmetric=True)
        )
        laplace.destroy()

    def solve(
        self, below: Crystal, above: Crystal, step: float, stretch: Array, out: dolfinx.fem.Function
    ) -> None:
        """Put into `out` the velocity, less that of the lattice's own uniform `stretch`."""
        wanted = np.zeros(self._holds.shape[:-1])
        for index in np.unique(self._shapes):
            own = self._shapes == index
            shape = self._crystal.shapes[index]
            x = (self._x[self._nodes[own]] - self._shifts[own, None]).reshape(-1, len(stretch))
            moves = shape.moves(x, above.shapes[index]) - shape.moves(x, below.shapes[index])
            wanted[own] = (moves / step - x @ stretch.T).reshape(-1, *wanted.shape[1:])
        out.x.array[:] = 0
        loads = np.einsum("fnij,fnj->fni", self._holds, wanted)
        np.add.at(out.x.array.reshape(-1, len(stretch)), self._nodes, loads)
        out.x.scatter_reverse(dolfinx.la.InsertMode.add)
        mine = out.x.array[: self._copy.getLocalSize()[0], None]
        mine[:] = apply(self._copy, self._inverse(apply(self._sum, mine))).real
        out.x.scatter_forward()

    def close(self) -> None:
        """Free the matrices."""
        for owned in (self._inverse, self._copy, self._sum):
            owned.destroy()


def _diagonal_with_ghosts(matrix: PETSc.Mat, space: dolfinx.fem.FunctionSpace) -> Array:
    """A matrix's diagonal at all nodes that this rank sees, as (nodes, components)."""
    matrix.assemble()
    values = dolfinx.la.vector(space.dofmap.index_map, space.dofmap.bs)
    mine = diagonal(matrix)
    values.array[: len(mine)] = mine
    values.scatter_forward()
    return np.array(values.array).reshape(-1, space.dofmap.bs)


def _boundaries(crystal: Crystal, x: Array, mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """For facets with the nodes x: each one's shape or −1, and that copy's shift."""
    lattice = crystal.lattice.compact
    size = crystal.lattice.dimension
    shapes = np.full(len(x), -1)
    shifts = np.zeros((len(x), size))
    if not len(x):
        return shapes, shifts
    edges = (
        np.linalg.norm(x[:, 1:size] - x[:, :1], axis=2)
        if size > 1
        else np.full((len(x), 1), lattice.length)
    )
    corner = lattice.fractions(mesh.geometry.x[:, :size]).min(axis=0) @ lattice.vectors
    for index, shift in crystal.copies(corner, margin=0.1):
        shape = crystal.shapes[index]
        slack = _CURVED_MISS.get(size, 1e-3) * edges.min(axis=1)
        if not shape.is_curved:
            slack = np.minimum(slack, 1e-10 * lattice.length)
        elif shape.curved_outline() is None:
            slack = _FREE_FORM_MISS * edges.max(axis=1)
        near = np.flatnonzero(shape.distance(x[:, 0] - shift) < slack)
        distances = shape.distance((x[near] - shift).reshape(-1, size)).reshape(
            len(near), x.shape[1]
        )
        # Later shapes cover earlier ones.
        shapes[near[distances.max(axis=1) < slack[near]]] = -1
        on = near[np.abs(distances).max(axis=1) < slack[near]]
        shapes[on] = index
        shifts[on] = shift
    return shapes, shifts


def _normals(space: dolfinx.fem.FunctionSpace, cells: Array, facets: Array) -> Array:
    """The unit normals (facets, nodes, d) of some cells' local facets, at their nodes."""
    mesh = space.mesh
    element = space.element.basix_element
    size = space.mesh.topology.dim
    slopes = coordinate_element(mesh).tabulate(1, element.points)[1:, ..., 0]
    slopes = slopes[:, np.array(element.entity_closure_dofs[size - 1])[facets]]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :size]
    transposed = np.einsum("jfng,fgi->fnji", slopes, corners - corners[:, :1])
    reference = basix.cell.facet_outward_normals(mesh.basix_cell())[facets]
    normals = (np.linalg.pinv(transposed) @ reference[:, None, :, None])[..., 0]
    return np.asarray(normals / np.linalg.norm(normals, axis=-1, keepdims=True))
