"""The Bloch operator of a continuum, from Lagrange elements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any, override

import basix.ufl
import dolfinx.fem
import dolfinx.fem.petsc
import dolfinx.mesh
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..host import memory_per_rank
from ..solvers.blocks import apply, sparse_rows, triple_product
from ..solvers.compact import CompactStore
from . import forms
from .bloch import BlochOperator, Power, Term
from .constraints import match_walls
from .form_cache import compile_form
from .rigid_modes import RigidModes, find_rigid_modes
from .sampler import Sampler, sample_space
from .tessellation import Tessellation, tessellate_space

# Factors may take this share of a rank's memory: several are alive at once, beside the matrices.
_FACTOR_SHARE = 0.25
# From this many unknowns on, multigrid is faster in 3D.
_SLOW_FACTORS_IN_3D = 60_000


@dataclass(frozen=True, eq=False)
class Continuum:
    """A meshed cell and its coefficients.

    Attributes:
        mesh: One cell of the crystal.
        lattice: Its lattice.
        G: The modulus, as a scalar or matrix UFL expression.
        rho: The density, as a UFL expression.
        clamped: The local facets on which u = 0.
        slowest_speed: The least value of √(G/ρ).
        contrast: The ratio of the largest modulus to the smallest.
        piecewise_constant: Whether the coefficients are constant on each cell.
    """

    mesh: dolfinx.mesh.Mesh
    lattice: Lattice
    G: Any
    rho: Any
    clamped: Array
    slowest_speed: float
    contrast: float
    piecewise_constant: bool


class FiniteElementOperator(BlochOperator):
    """Three compiled forms, each matrix assembled once, when it is first needed."""

    order = 2

    def __init__(self, continuum: Continuum, degree: int, solver: str = "auto") -> None:
        mesh, dimension = continuum.mesh, continuum.lattice.dimension
        element = basix.ufl.element(
            "Lagrange", mesh.basix_cell(), degree, basix.LagrangeVariant.gll_warped
        )
        self.space = dolfinx.fem.functionspace(mesh, element)
        constraints = match_walls(self.space, continuum.lattice, continuum.clamped)
        super().__init__(continuum.lattice, constraints, continuum.slowest_speed)
        cells = mesh.topology.index_map(dimension).size_global
        self.contrast = continuum.contrast
        self.label = f"degree {degree} on {cells:,} cells, {self.dofs:,} unknowns"
        self.iterative = solver == "iterative" or (
            solver == "auto" and self._too_big_to_factorize()
        )

        def constant(*shape: int) -> dolfinx.fem.Constant:
            return dolfinx.fem.Constant(mesh, np.zeros(shape, dtype=complex))

        self._direction, self._of_G = constant(dimension), constant(dimension, dimension)
        self._of_rest = constant(2)
        u, v, G = ufl.TrialFunction(self.space), ufl.TestFunction(self.space), continuum.G
        exact = continuum.piecewise_constant and mesh.geometry.cmaps[0].degree == 1
        self._dx = ufl.dx(metadata={"quadrature_degree": 2 * degree + (0 if exact else 2)})
        self._continuum = continuum
        self._integrands = {
            "stiffness": forms.stiffness(u, v, G),
            "transport": forms.transport(u, v, G, self._direction),
            "mass": forms.mass(
                u, v, forms.mixed_weight(G, continuum.rho, self._of_G, self._of_rest)
            ),
        }
        self._store = CompactStore()
        self._compiled: dict[str, dolfinx.fem.Form] = {}

    def _too_big_to_factorize(self) -> bool:
        """Whether the factors would crowd the memory, or in 3D take longer than multigrid."""
        # Bytes per unknown, by dimension, as nested dissection fills the factors.
        factors = (400, 200 * np.log2(self.dofs + 1), 500 * self.dofs ** (1 / 3))
        needed = self.dofs * factors[self.lattice.dimension - 1]
        slow = self.lattice.dimension == 3 and self.dofs > _SLOW_FACTORS_IN_3D
        return bool(
            self.comm.bcast(slow or needed / self.comm.size > _FACTOR_SHARE * memory_per_rank())
        )

    def _assemble(self, name: str) -> PETSc.Mat:
        if name not in self._compiled:
            self._compiled[name] = compile_form(self.comm, self._integrands[name] * self._dx)
        matrix = dolfinx.fem.petsc.assemble_matrix(self._compiled[name])
        matrix.assemble()
        matrix.scale(1 / self.lattice.volume)
        return matrix

    def _weighted_mass(self, of_G: Any = 0, of_rho: float = 0, of_one: float = 0) -> PETSc.Mat:
        self._of_G.value[...], self._of_rest.value[:] = of_G, (of_rho, of_one)
        return self._assemble("mass")

    def _transport(self, direction: Array) -> PETSc.Mat:
        self._direction.value[:] = direction
        return self._assemble("transport")

    def _for_products(self, assemble: Callable[[], PETSc.Mat], parity: int = 1) -> PETSc.Mat:
        """A matrix that mostly multiplies blocks. A large one is kept in compact form."""
        # The copy that is assembled again on demand must not see coefficients change.
        compact = self.iterative and self.has_time_reversal and self._continuum.piecewise_constant
        return self._store.compact(assemble, parity) if compact else assemble()

    @cached_property
    @override
    def rigid_modes(self) -> RigidModes:
        return find_rigid_modes(self.space, self.lattice, self.constraints)

    @cached_property
    @override
    def stiffness(self) -> PETSc.Mat:
        return self._assemble("stiffness")

    @cached_property
    @override
    def mass(self) -> PETSc.Mat:
        return self._weighted_mass(of_rho=1)

    @cached_property
    @override
    def unit_mass(self) -> PETSc.Mat:
        return self._for_products(partial(self._weighted_mass, of_one=1))

    @cached_property
    def _linear_terms(self) -> list[Term]:
        return [
            Term(self._for_products(partial(self._transport, -axis), parity=-1), (tuple(axis),))
            for axis in np.eye(self.lattice.dimension, dtype=int)
        ]

    @cached_property
    def _quadratic_terms(self) -> list[Term]:
        axes = np.eye(self.lattice.dimension, dtype=int)
        weights: list[tuple[Array, tuple[Power, ...]]]
        if self._continuum.G.ufl_shape:
            pairs = [(a, a, 1) for a in axes] + [(a, b, 2) for a, b in combinations(axes, 2)]
            weights = [(n * np.outer(a, b), (tuple(a + b),)) for a, b, n in pairs]
        else:
            weights = [(np.outer(axes[0], axes[0]), tuple(tuple(2 * axis) for axis in axes))]
        return [
            Term(self._for_products(partial(self._weighted_mass, -weight)), powers)
            for weight, powers in weights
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
        matrix = dolfinx.fem.petsc.interpolation_matrix(coarser.space, self.space)
        matrix.assemble()
        interpolated = apply(matrix, nodal)
        matrix.destroy()
        return interpolated

    @cached_property
    def coarse_space(self) -> PETSc.Mat | None:
        """From the elements of degree 1 on the same mesh."""
        linear = dolfinx.fem.functionspace(self.space.mesh, ("Lagrange", 1))
        coarse, fine = match_walls(linear, self.lattice, self._continuum.clamped), self.constraints
        if not 0 < self.comm.allreduce(int(coarse.free.sum())) < self.dofs:
            return None
        nodes = self.space.dofmap.index_map.local_range[0] + np.flatnonzero(fine.free)[:, None]
        factors = (
            sparse_rows(self.comm, len(fine.free), nodes, np.ones(nodes.shape)),
            dolfinx.fem.petsc.interpolation_matrix(linear, self.space),
            coarse.prolongation(np.ones(len(coarse.free))),
        )
        factors[1].assemble()
        interpolation = triple_product(*factors)
        for factor in factors:
            factor.destroy()
        return interpolation

    def assemble_all(self) -> None:
        """Assemble every matrix now, so that later changes to the coefficients do not reach it."""
        _ = self.stiffness, self.mass, self.unit_mass, self.terms(self.order)

    @override
    def sampler(self, points: Array) -> Sampler:
        return sample_space(self.space, self.lattice, points)

    @override
    def field(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[: len(nodal)] = nodal
        function.x.scatter_forward()
        return function

    @override
    def tessellate(self, nodal: Array) -> Tessellation:
        functions = [self.field(values, "") for values in nodal.T]
        return tessellate_space(self.space, self._continuum.G, self._continuum.rho, functions)
