"""Smooth fields on a macroscopic mesh, as nodal arrays (nodes, components)."""

from functools import cached_property
from typing import Any

import dolfinx.fem
import dolfinx.fem.petsc
import dolfinx.mesh
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..expressions import Expression
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.distribute import boundary_facets
from ..homogenization.series import Series
from ..media.coefficients import with_real_comparisons
from ..operators.continuum import lagrange_space
from ..operators.form_cache import compile_expression, compile_form
from ..operators.sampler import sample_space
from ..operators.terms import Power
from ..parallel import extent, joined, together
from ..solvers.blocks import apply, inner
from ..solvers.inverse import Inverse, SolverOptions
from .jets import jet_sampler

# The rim of the mesh reaches this share of the way to its middle.
_RIM = 0.15


class MacroscopicSpace:
    """Lagrange elements on the user's mesh. Its methods are collective.

    Args:
        mesh: The mesh, which spans the first axes.
        degree: The degree.
        offset: Every field also has the factor exp(i offset·x), which derivatives know of.

    Attributes:
        scalars: The space of scalar fields.
        points: The positions of this rank's nodes.
        dx: The measure.
        ds: That of the boundary.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, degree: int, offset: Array) -> None:
        self.mesh = mesh
        self.comm = mesh.comm
        self.offset = offset
        self.degree = degree
        self.scalars = lagrange_space(mesh, degree, ())
        self.dimension = mesh.topology.dim
        owned = self.scalars.dofmap.index_map.size_local
        self.points = self.scalars.tabulate_dof_coordinates()[:owned, : self.dimension]
        self.dx = ufl.dx(domain=mesh, metadata={"quadrature_degree": 2 * degree + 2})
        self.ds = ufl.ds(domain=mesh, metadata={"quadrature_degree": 2 * degree})
        self._spaces = {1: self.scalars}

    def space(self, components: int) -> dolfinx.fem.FunctionSpace:
        """The space of fields with this many components, on the same nodes."""
        if components not in self._spaces:
            self._spaces[components] = lagrange_space(self.mesh, self.degree, (components,))
        return self._spaces[components]

    def function(self, nodal: Array, name: str = "U") -> dolfinx.fem.Function:
        """A field as a Function."""
        function = dolfinx.fem.Function(self.space(nodal.shape[1]), name=name)
        function.x.array[: nodal.size] = nodal.ravel()
        function.x.scatter_forward()
        return function

    def constant(self, value: Any) -> dolfinx.fem.Constant:
        """A Constant on the mesh."""
        return dolfinx.fem.Constant(self.mesh, np.array(value, dtype=complex))

    def slope(self, field: Any, axis: int) -> Any:
        """A UFL field's derivative along any axis of the lattice, with the offset's part."""
        turning = self._turning[axis] * field
        return turning + field.dx(axis) if axis < self.dimension else turning

    def values(self, given: Any, place: str, names: dict[str, float]) -> Array:
        """The field of a UFL expression, a text in x, y, z and `names`, or a list of those."""
        if isinstance(given, list | tuple):
            return np.hstack([self.values(part, place, names) for part in given])
        if not isinstance(given, ufl.core.expr.Expr):
            formula = Expression(str(given), place)
            known = names | dict(zip("xyz", self.points.T, strict=False))
            found = together(self.comm, lambda: formula(known))
            return np.asarray(found + np.zeros(len(self.points), complex))[:, None]
        # The coordinate ties a constant expression to the mesh.
        parts = [*as_vector(with_real_comparisons(given)), ufl.SpatialCoordinate(self.mesh)[0]]
        function = dolfinx.fem.Function(self.space(len(parts)))
        points = self.scalars.element.interpolation_points
        function.interpolate(compile_expression(self.comm, ufl.as_vector(parts), points))
        nodal = function.x.array.reshape(-1, len(parts))[: len(self.points), :-1].copy()
        if not all(self.comm.allgather(np.isfinite(nodal).all())):
            raise InputError(f"{place} must be finite")
        return nodal

    def assemble(self, form: Any) -> PETSc.Mat:
        """The matrix of a bilinear form."""
        matrix = dolfinx.fem.petsc.assemble_matrix(compile_form(self.comm, form))
        matrix.assemble()
        return matrix

    @cached_property
    def on_boundary(self) -> Array:
        """Whether each node lies on the mesh's boundary."""
        facets = boundary_facets(self.mesh)
        nodes = dolfinx.fem.locate_dofs_topological(self.scalars, self.dimension - 1, facets)
        return np.isin(np.arange(len(self.points)), nodes)

    @cached_property
    def bounds(self) -> Array:
        """The low and the high corner of the mesh."""
        return np.transpose([extent(self.comm, x) for x in self.points.T])

    @property
    def size(self) -> float:
        """The mesh's largest extent along an axis."""
        return float(np.ptp(self.bounds, axis=0).max())

    def integrals(self, nodal: Array) -> Array:
        """The integrals of a field against each node's shape function."""
        return apply(self._mass, nodal)

    def products(self, left: Array, right: Array) -> Array:
        """∫ conj(left) right, for each pair of their columns."""
        return inner(self.comm, left, apply(self._mass, right))

    def product(self, left: Array, right: Array) -> complex:
        """∫ conj(left)·right."""
        return complex(np.trace(self.products(left, right)))

    def squares(self, nodal: Array, weights: Array | float = 1.0) -> float:
        """∫ weights·|U|², for weights at the nodes."""
        return self.product(np.reshape(weights, (-1, 1)) * nodal, nodal).real

    def rim_share(self, nodal: Array) -> float:
        """The share of ∫|U|² that lies near the boundary."""
        return self.squares(nodal * self._in_rim[:, None]) / (self.squares(nodal) or 1)

    def wavenumber(self, nodal: Array) -> float:
        """The root mean square of the wavenumbers that make up a field, with the offset."""
        axes = np.eye(len(self.offset), dtype=int)
        cache = dict[Power, Array]()
        slopes = sum(self.squares(self.derivative(nodal, tuple(axis), cache)) for axis in axes)
        return float((slopes / (self.squares(nodal) or 1)) ** 0.5)

    def derivative(self, nodal: Array, power: Power, cache: dict[Power, Array]) -> Array:
        """∇^α of a field, projected on the space after each step. `cache` keeps the lower ones."""
        if any(power) and power not in cache:
            axis = int(np.flatnonzero(power)[0])
            lower = tuple(n - (j == axis) for j, n in enumerate(power))
            field = self.derivative(nodal, lower, cache)
            cache[power] = 1j * self.offset[axis] * field
            if axis < self.dimension:
                cache[power] += self._projection(apply(self._slopes[axis], field))
        return cache.get(power, nodal)

    def act(self, series: Series, nodal: Array) -> Array:
        """A series of matrices in z = ∇, applied to a field."""
        cache: dict[Power, Array] = {}
        return np.asarray(
            sum(self.derivative(nodal, a, cache) @ c.T for a, c in series.terms.items())
        )

    def sample(self, nodal: Array, x: Array) -> Array:
        """A field at points (n, d), with the offset's factor. It is NaN outside the mesh."""
        with sample_space(self.scalars, self._frame, x[:, : self.dimension]) as sampler:
            values = np.where(
                sampler.translations.any(axis=1)[:, None], np.nan, sampler.values(nodal)
            )
        return np.asarray(values * np.exp(1j * x[:, : len(self.offset)] @ self.offset)[:, None])

    def jets(self, nodal: Array, x: Array) -> Array:
        """The same with its first and second derivatives, (n, jet, components)."""
        with jet_sampler(self.scalars, self._frame, x, self.offset) as sampler:
            is_outside = sampler.translations.any(axis=1)
            return np.where(is_outside[:, None, None], np.nan, sampler.values(nodal))

    @property
    def _frame(self) -> Lattice:
        """Points are located in periodic meshes. This lattice keeps the copies far apart."""
        return Lattice(np.diag(3 * np.ptp(self.bounds, axis=0)))

    @cached_property
    def _turning(self) -> dolfinx.fem.Constant:
        return self.constant(1j * self.offset)

    @cached_property
    def _mass(self) -> PETSc.Mat:
        u = ufl.TrialFunction(self.scalars)
        v = ufl.TestFunction(self.scalars)
        return self.assemble(ufl.inner(u, v) * self.dx)

    @cached_property
    def _projection(self) -> Inverse:
        return Inverse(self._mass.copy(), SolverOptions(symmetric=True))

    @cached_property
    def _slopes(self) -> list[PETSc.Mat]:
        u = ufl.TrialFunction(self.scalars)
        v = ufl.TestFunction(self.scalars)
        return [self.assemble(ufl.inner(u.dx(j), v) * self.dx) for j in range(self.dimension)]

    @cached_property
    def _in_rim(self) -> Array:
        from scipy.spatial import KDTree

        ends = joined(self.comm, self.points[self.on_boundary])
        scale = np.ptp(ends, axis=0)
        depths = KDTree(ends / scale).query(self.points / scale)[0]
        return np.asarray(depths < _RIM * max(self.comm.allgather(depths.max(initial=0))))


def as_vector(field: Any) -> Any:
    """A UFL scalar as a vector of one component. A vector stays as it is."""
    return field if field.ufl_shape else ufl.as_vector([field])
