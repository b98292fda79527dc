"""A finite element space on a cell, with all that does not depend on the coefficients' values."""

from functools import cached_property

import basix
import dolfinx.mesh
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..solvers.blocks import sparse_rows, triple_product
from ..solvers.inverse import Coarsening
from .bloch import HIGH_CONTRAST
from .constraints import Constraints
from .continuum import Continuum, function_space
from .interpolation import interpolation_matrix
from .rigid_modes import RigidModes, find_rigid_modes
from .wall_matching import match_walls

# A cell is thin from this aspect ratio on. A good mesh of tetrahedra has a few such slivers.
_THIN = 10
_THIN_SHARE = 0.02


class PeriodicSpace:
    """The elements of one degree on a cell, and their Bloch conditions. Methods are collective.

    Operators with and without loss share one, and so have the same unknowns and quadrature.

    Attributes:
        space: The DOLFINx space.
        degree: The degree of its elements.
        constraints: Its Bloch conditions and clamps.
        quadrature_degree: One rule for all terms keeps a false q² out of a bending branch.
        dx: The measure with that rule.
    """

    def __init__(self, continuum: Continuum, degree: int) -> None:
        self._continuum = continuum
        self.degree = degree
        self.space = self._space_of_degree(degree)
        self.constraints = self._constrain(self.space)
        self.quadrature_degree = self._quadrature_degree()
        self.dx = ufl.dx(metadata={"quadrature_degree": self.quadrature_degree})

    @cached_property
    def well_shaped(self) -> bool:
        """Whether the modulus is one number at each point, and hardly any cell is thin."""
        return not self._continuum.G.ufl_shape and self.has_few_cells_thinner_than(_THIN)

    def has_few_cells_thinner_than(self, aspect: float) -> bool:
        """Whether hardly any cell is over `aspect` times as long as it is wide."""
        mesh = self.space.mesh
        is_thin = _aspect_exceeds(mesh, aspect)
        thin = mesh.comm.allreduce(int(is_thin.sum()))
        return bool(thin <= _THIN_SHARE * mesh.comm.allreduce(len(is_thin)))

    @cached_property
    def component_space(self) -> dolfinx.fem.FunctionSpace | None:
        """The space of one component of a vector field, if it numbers the nodes as `space` does."""
        dofmap = self.space.dofmap
        if dofmap.bs == 1:
            return None
        space = function_space(self.space.mesh, self.space.ufl_element().sub_elements[0])
        is_alike = np.array_equal(space.dofmap.list, dofmap.list) and np.array_equal(
            space.dofmap.index_map.ghosts, dofmap.index_map.ghosts
        )
        return space if all(self.constraints.comm.allgather(is_alike)) else None

    @cached_property
    def rigid_modes(self) -> RigidModes:
        """The loose bodies, and how many bands of each reach ω = 0."""
        return find_rigid_modes(self.space, self._continuum.physics, self.constraints)

    @cached_property
    def coarsening(self) -> Coarsening:
        """The way from the periodic unknowns to those of degree 1, for multigrid."""
        comm = self.constraints.comm
        linear = self._space_of_degree(1)
        coarse = self._constrain(linear)
        coarse_count = comm.allreduce(int(coarse.free.sum()))
        if not 0 < coarse_count < comm.allreduce(int(self.constraints.free.sum())):
            return Coarsening(None, self._rigid_motions(self.constraints))
        nodal = interpolation_matrix(linear, self.space)
        periodic = self._between_unknowns(nodal, coarse)
        nodal.destroy()
        return Coarsening(periodic, self._rigid_motions(coarse))

    def _space_of_degree(self, degree: int) -> dolfinx.fem.FunctionSpace:
        mesh = self._continuum.mesh
        element = self._continuum.physics.element(mesh.basix_cell(), degree, mesh.geometry.dim)
        return function_space(mesh, element)

    def _constrain(self, space: dolfinx.fem.FunctionSpace) -> Constraints:
        continuum = self._continuum
        return match_walls(space, continuum.enclosure, continuum.clamped, continuum.unmatched)

    def _between_unknowns(self, nodal: PETSc.Mat, source: Constraints) -> PETSc.Mat:
        """A new matrix from another space's periodic unknowns to ours, from one between nodes."""
        free = self.constraints.free
        columns = nodal.getOwnershipRange()[0] + np.flatnonzero(free)[:, None]
        picking = sparse_rows(source.comm, len(free), columns, np.ones(columns.shape))
        prolongation = source.prolongation(np.zeros(source.lattice.dimension))
        matrix = triple_product(picking, nodal, prolongation)
        picking.destroy()
        prolongation.destroy()
        return matrix

    def _rigid_motions(self, constraints: Constraints) -> Array | None:
        """The motions that each small patch of unknowns has, though the cell cannot turn."""
        nodes = constraints.positions[constraints.free][:: self.space.dofmap.bs]
        return self._continuum.physics.rigid_motions(nodes)

    def _quadrature_degree(self) -> int:
        """Exact for the mass matrix, with two more for curved cells or smooth coefficients."""
        continuum = self._continuum
        exact = 2 * self.degree
        if not continuum.piecewise_constant:
            return varying_rule(self.degree)
        geometry = continuum.mesh.geometry.cmaps[0].degree
        if geometry == 1:
            return exact
        # In 3D two more double the points, and move a plain ω far less than the next degree does.
        is_costly = continuum.mesh.geometry.dim == 3 and self.degree > 2
        if is_costly and continuum.contrast < HIGH_CONTRAST and self.well_shaped:
            return exact
        # A uniform stress is still in exact balance, if the rule covers gradient times cofactor.
        is_balanced = self.degree - 1 + 2 * (geometry - 1) <= exact
        if is_costly and is_balanced and continuum.physics.needs_high_degree:
            return exact
        return exact + 2


def varying_rule(degree: int) -> int:
    """The degree of the quadrature rule for coefficients that vary inside cells."""
    return 2 * degree + 2


def _aspect_exceeds(mesh: dolfinx.mesh.Mesh, ratio: float) -> Array:
    """Whether each cell that this rank owns is more than `ratio` times as long as it is wide."""
    dimension = mesh.topology.dim
    cells = mesh.topology.index_map(dimension).size_local
    corner_count = len(basix.geometry(mesh.basix_cell()))
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:cells, :corner_count]]
    widths = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    return np.asarray(widths[:, 0] > ratio * widths[:, dimension - 1])
