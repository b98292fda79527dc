"""The Bloch operator of a continuum, from Lagrange elements."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, override

import basix
import dolfinx.fem
import dolfinx.fem.petsc
import dolfinx.la
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array, hermitian
from ..geometry.lattices.enclosure import Enclosure
from ..solvers.blocks import apply, inner
from ..solvers.compact import CompactStore
from ..solvers.implicit import function_of
from ..solvers.inverse import Coarsening
from . import forms
from .bloch import HIGH_CONTRAST, BlochOperator, Power, StiffnessProduct, Term
from .coarsening import coarsen
from .constraints import match_walls
from .continuum import Continuum, lagrange_space
from .form_cache import compile_form
from .interpolation import interpolation_matrix
from .rigid_modes import RigidModes, find_rigid_modes
from .sampler import Sampler, sample_space
from .tessellation import Tessellation, tessellate_space

# From this many unknowns on, multigrid is faster in a 3D bulk, for a scalar and for a displacement.
_SLOW_FACTORS_IN_3D = {1: 60_000, 3: 120_000}
# A cell is thin from this aspect ratio on. A good mesh of tetrahedra has a few such slivers.
_THIN = 10
_THIN_SHARE = 0.02
_MATRICES = "stiffness", "mass", "_linear_terms", "_quadratic_terms"


class FiniteElementOperator(BlochOperator):
    """Three compiled forms, each matrix assembled once, when it is first needed.

    Attributes:
        continuum: The cell and its coefficients.
        space: The Lagrange space.
        dx: The measure. One rule for all terms keeps a false q² out of a flexural branch.
    """

    order = 2

    def __init__(self, continuum: Continuum, degree: int, solver: str = "auto") -> None:
        mesh = continuum.mesh
        enclosure = continuum.enclosure
        dimension = enclosure.dimension
        self.continuum = continuum
        self.components = dimension if continuum.elastic else 1
        self.has_time_reversal = continuum.real
        self.space = lagrange_space(mesh, degree, self.value_shape)
        constraints = match_walls(self.space, enclosure, continuum.clamped)
        speed = continuum.slowest_speed
        if continuum.elastic and isinstance(enclosure, Enclosure):
            self.flexural = len(enclosure.across) * (not constraints.any_clamped())
            speed *= min(1, np.ptp(enclosure.across, axis=1).min() * enclosure.inner.zone_radius)
        super().__init__(enclosure.inner, constraints, speed)
        cells = mesh.topology.index_map(dimension).size_global
        self.contrast = continuum.contrast
        self.label = f"degree {degree} on {cells:,} cells, {self.dofs:,} unknowns"
        self.iterative = solver == "iterative" or (
            solver == "auto" and self._too_big_to_factorize()
        )

        def constant(*shape: int) -> dolfinx.fem.Constant:
            return dolfinx.fem.Constant(mesh, np.zeros(shape, dtype=complex))

        self._direction = constant(dimension)
        self._of_S = constant(dimension, dimension)
        self._of_rest = constant(2)
        self.dx = ufl.dx(metadata={"quadrature_degree": self._quadrature_degree(degree)})
        self._store = CompactStore()
        self._compiled: dict[str, dolfinx.fem.Form] = {}

    def _quadrature_degree(self, degree: int) -> int:
        """Exact for the mass matrix, with two more for curved cells or smooth coefficients."""
        cell = self.continuum
        exact = cell.mesh.geometry.cmaps[0].degree == 1
        # In 3D they double the points, and move a plain scalar's ω far less than the next degree.
        plain = self.dimension == 3 and degree > 2 and self.contrast < HIGH_CONTRAST
        enough = cell.piecewise_constant and (exact or (plain and self.well_shaped))
        return 2 * degree + (0 if enough else 2)

    @property
    @override
    def factor_bytes(self) -> float:
        # Per unknown, by dimension, as nested dissection fills the factors.
        each = (400, 200 * np.log2(self.dofs + 1), 500 * self.dofs ** (1 / 3))[self.dimension - 1]
        return float(self.dofs * each / self.comm.size)

    @cached_property
    @override
    def well_shaped(self) -> bool:
        if self.continuum.G.ufl_shape:
            return False
        mesh = self.space.mesh
        cells = mesh.topology.index_map(self.dimension).size_local
        corners = mesh.geometry.x[
            mesh.geometry.dofmaps[0][:cells, : len(basix.geometry(mesh.basix_cell()))]
        ]
        widths = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
        thin = widths[:, 0] > _THIN * widths[:, self.dimension - 1]
        return bool(
            self.comm.allreduce(int(thin.sum())) <= _THIN_SHARE * self.comm.allreduce(cells)
        )

    def _too_big_to_factorize(self) -> bool:
        """Whether the factors would crowd the memory, or in 3D take longer than multigrid."""
        slow = self.lattice.dimension == 3 and self.dofs > _SLOW_FACTORS_IN_3D[self.components]
        return slow or not self.factors_fit

    def with_coefficients(self, G: Any, rho: Any) -> "FiniteElementOperator":
        """A twin on the same unknowns, whose coefficients may be complex, and may be changed."""
        twin = object.__new__(FiniteElementOperator)
        own = {"continuum": replace(self.continuum, G=G, rho=rho, real=False), "_compiled": {}}
        kept = {name: value for name, value in vars(self).items() if name not in _MATRICES}
        vars(twin).update(kept | own | {"has_time_reversal": False, "iterative": False})
        return twin

    def forget_matrices(self) -> None:
        """Free the matrices, so that they are assembled again with the coefficients' new values."""
        for name in _MATRICES:
            found = vars(self).pop(name, [])
            for matrix in [term.matrix for term in found] if isinstance(found, list) else [found]:
                matrix.destroy()

    def assemble(self, form: dolfinx.fem.Form) -> PETSc.Mat:
        """A new matrix: a compiled form's mean over the cell."""
        like = vars(self).get("stiffness")
        # Finding the pattern anew adds a quarter to the time.
        if like is None or function_of(like):
            matrix = dolfinx.fem.petsc.create_matrix(form)
        else:
            matrix = like.duplicate()
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        matrix.scale(1 / self.lattice.volume)
        return matrix

    def _assemble(self, name: str) -> PETSc.Mat:
        if name not in self._compiled:
            u = ufl.TrialFunction(self.space)
            v = ufl.TestFunction(self.space)
            cell = self.continuum
            choices: dict[str, Any] = {
                "stiffness": (forms.stiffness, ()),
                "transport": (forms.transport, (self._direction,)),
                "mass": (forms.mass, (cell.rho, self._of_S, self._of_rest)),
            }
            form, further = choices[name]
            self._compiled[name] = compile_form(self.comm, form(u, v, cell.G, *further) * self.dx)
        return self.assemble(self._compiled[name])

    def _weighted_mass(self, of_S: Any = 0, of_rho: float = 0, of_one: float = 0) -> PETSc.Mat:
        self._of_S.value[...] = of_S
        self._of_rest.value[:] = (of_rho, of_one)
        return self._assemble("mass")

    def _transport(self, direction: Array) -> PETSc.Mat:
        self._direction.value[:] = direction
        return self._assemble("transport")

    def _kept(self, matrix: PETSc.Mat, parity: int = 1) -> PETSc.Mat:
        """The matrix, or if it is large, a compact form of it."""
        compact = self.iterative and self.has_time_reversal
        return self._store.compact(matrix, parity) if compact else matrix

    @cached_property
    @override
    def rigid_modes(self) -> RigidModes:
        return find_rigid_modes(self.space, self.lattice, self.constraints)

    @cached_property
    @override
    def stiffness(self) -> PETSc.Mat:
        return self._kept(self._assemble("stiffness"))

    @cached_property
    @override
    def mass(self) -> PETSc.Mat:
        return self._kept(self._weighted_mass(of_rho=1))

    @cached_property
    @override
    def unit_mass(self) -> PETSc.Mat:
        return self._kept(self._weighted_mass(of_one=1))

    @cached_property
    def _linear_terms(self) -> list[Term]:
        count = self.lattice.dimension
        return [
            Term(self._kept(self._transport(-a), parity=-1), (tuple(a[:count]),))
            for a in np.eye(count, self.dimension, dtype=int)
        ]

    @cached_property
    def _quadratic_terms(self) -> list[Term]:
        count = self.lattice.dimension
        axes = np.eye(count, self.dimension, dtype=int)
        weights: list[tuple[Array, tuple[Power, ...]]]
        if self.continuum.G.ufl_shape:
            weights = [
                (np.maximum(np.outer(a, b), np.outer(b, a)), (tuple((a + b)[:count]),))
                for a, b in combinations_with_replacement(axes, 2)
            ]
        else:
            weights = [(np.outer(axes[0], axes[0]), tuple(tuple(2 * a[:count]) for a in axes))]
        return [
            Term(self._kept(self._weighted_mass(-weight)), powers) for weight, powers in weights
        ]

    @override
    def terms(self, order: int) -> list[Term]:
        return (self._linear_terms if order > 0 else []) + (
            self._quadratic_terms if order > 1 else []
        )

    @override
    def interpolate(self, coarser: BlochOperator, nodal: Array) -> Array | None:
        if (
            not isinstance(coarser, FiniteElementOperator)
            or coarser.space.mesh is not self.space.mesh
            or coarser.dofs > self.dofs
        ):
            return None
        matrix = interpolation_matrix(coarser.space, self.space)
        interpolated = apply(matrix, nodal)
        matrix.destroy()
        return interpolated

    @property
    def _needs_strains(self) -> bool:
        """Whether differences fail, because rotations are rigid too, or K is not symmetric."""
        return self.components > 1 or not self.has_time_reversal

    @override
    def accurate_stiffness(self) -> StiffnessProduct:
        if not self._needs_strains:
            return super().accurate_stiffness()
        field = dolfinx.fem.Function(self.space)
        test = ufl.TestFunction(self.space)
        # The form takes the strain first, in which a rigid motion cancels before G multiplies it.
        form = compile_form(self.comm, forms.stiffness(field, test, self.continuum.G) * self.dx)

        def multiply(block: Array, with_energies: bool = True) -> tuple[Array, Array]:
            forces = np.empty(block.shape, complex, "F")
            for index, column in enumerate(block.T):
                field.x.array[: len(column)] = column
                field.x.scatter_forward()
                load = dolfinx.fem.assemble_vector(form)
                load.scatter_reverse(dolfinx.la.InsertMode.add)
                forces[:, index] = load.array[: len(column)] / self.lattice.volume
            return forces, hermitian(inner(self.comm, block, forces))

        return multiply

    @override
    def accurate_noise(self, noise: Array, values: Array) -> Array:
        return np.asarray(self._needs_strains * np.sqrt(1e-15 * noise * np.abs(values)))

    @cached_property
    @override
    def coarsening(self) -> Coarsening:
        return coarsen(self.space, self.constraints, self.continuum)

    @override
    def sampler(self, points: Array) -> Sampler:
        return sample_space(self.space, self.continuum.enclosure, points)

    @override
    def field(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[: len(nodal)] = nodal
        function.x.scatter_forward()
        return function

    @override
    def tessellate(self, nodal: Array) -> Tessellation:
        functions = [self.field(values, "") for values in nodal.T]
        return tessellate_space(self.space, self.continuum.G, self.continuum.rho, functions)
