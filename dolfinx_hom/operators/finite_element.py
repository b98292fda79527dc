"""The Bloch operator of a continuum, from finite elements."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar, override

import dolfinx.fem
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..geometry.lattices.enclosure import Enclosure
from ..solvers.blocks import apply
from ..solvers.compact import CompactStore
from ..solvers.inverse import Coarsening
from .assembler import Assembler
from .bloch import BlochOperator, StiffnessProduct
from .centring import CentredSpace
from .continuum import Continuum
from .interpolation import interpolation_matrix
from .long_waves import LongWaves
from .periodic_space import PeriodicSpace
from .rigid_modes import RigidModes
from .sampler import Sampler, sample_space
from .strain_product import StrainProduct
from .terms import Power, Term
from .tessellation import Tessellation, tessellate_space

# From this many unknowns on, multigrid is faster in a 3D bulk: for one component, and for several.
_SLOW_SCALAR_FACTORS = 60_000
_SLOW_VECTOR_FACTORS = 120_000
# The memory of all sparse matrices and their copies, for each entry of an element's matrix.
_BYTES_WITH_MULTIGRID = 45
_BYTES_WITH_FACTORS = 130


class FiniteElementOperator(BlochOperator):
    """The operator of a meshed cell. Each matrix is assembled when it is first needed.

    Args:
        assembler: The cell's forms on a space.
        solver: "direct", "iterative", or "auto" to choose by size.

    Attributes:
        continuum: The cell and its coefficients.
        space: The DOLFINx space.
    """

    order = 2
    elements_type: ClassVar[type[PeriodicSpace]] = PeriodicSpace
    assembler_type: ClassVar[type[Assembler]] = Assembler

    def __init__(self, assembler: Assembler, solver: str) -> None:
        continuum = assembler.continuum
        elements = assembler.elements
        self.assembler = assembler
        self.continuum = continuum
        self.space = elements.space
        self._elements = elements
        self._store = CompactStore()
        self._assembled: list[PETSc.Mat] = []

        super().__init__(continuum.physics, elements.constraints, _slowest_speed(continuum))
        self.has_time_reversal = continuum.real
        self.contrast = continuum.contrast
        self.long_waves = self._long_waves()
        cells = continuum.mesh.topology.index_map(self.dimension).size_global
        self.label = f"degree {elements.degree} on {cells:,} cells, {self.dofs:,} unknowns"
        self.iterative = self._wants_multigrid(solver)

    @classmethod
    def of(cls, continuum: Continuum, degree: int, solver: str = "auto") -> "FiniteElementOperator":
        """The operator of a cell, with elements of some degree. Collective."""
        return cls(cls.assembler_type(cls.elements_type(continuum, degree), continuum), solver)

    def with_coefficients(self, G: Any, rho: Any) -> "FiniteElementOperator":
        """An operator on the same unknowns, with other coefficients, which may be complex."""
        continuum = replace(self.continuum, G=G, rho=rho, real=False)
        return type(self)(self.assembler_type(self._elements, continuum), "direct")

    def destroy(self) -> None:
        """Free the matrices at once. The operator must not be used again."""
        for matrix in self._assembled:
            matrix.destroy()

    def assemble(self, form: dolfinx.fem.Form) -> PETSc.Mat:
        """A new matrix: the mean over the cell of a form that `assembler` compiled."""
        return self.assembler.assemble(form, self._pattern)

    @cached_property
    @override
    def stiffness(self) -> PETSc.Mat:
        return self._keep(self.assembler.stiffness(self._pattern))

    @cached_property
    @override
    def mass(self) -> PETSc.Mat:
        return self._keep(self.assembler.mass(True, self._pattern))

    @cached_property
    @override
    def unit_mass(self) -> PETSc.Mat:
        return self._keep(self.assembler.mass(False, self._pattern))

    @override
    def terms(self, order: int) -> list[Term]:
        terms = []
        if order >= 1:
            terms += self._linear_terms
        if order >= 2:
            terms += self._quadratic_terms
        return terms

    @property
    @override
    def rigid_modes(self) -> RigidModes:
        return self._elements.rigid_modes

    @property
    @override
    def coarsening(self) -> Coarsening:
        return self._elements.coarsening

    @property
    @override
    def well_shaped(self) -> bool:
        return self._elements.well_shaped

    @property
    @override
    def factor_bytes(self) -> float:
        # As nested dissection fills the factors, by dimension.
        per_unknown = {1: 400, 2: 200 * np.log2(self.dofs + 1), 3: 500 * self.dofs ** (1 / 3)}
        return float(self.dofs * per_unknown[self.dimension] / self.comm.size)

    @property
    @override
    def peak_bytes(self) -> float:
        cells = self.space.mesh.topology.index_map(self.dimension).size_global
        entries = cells * self.space.ufl_element().dim ** 2 / self.comm.size
        if self.iterative:
            return float(_BYTES_WITH_MULTIGRID * entries)
        return float(_BYTES_WITH_FACTORS * entries + self.factor_bytes)

    @override
    def accurate_stiffness(self) -> StiffnessProduct:
        if self._acts_as_springs:
            return super().accurate_stiffness()
        return self._strain_product

    @override
    def accurate_noise(self, noise: Array, values: Array) -> Array:
        if self._acts_as_springs:
            return super().accurate_noise(noise, values)
        return np.sqrt(1e-15 * noise * np.abs(values))

    @override
    def sampler(self, points: Array) -> Sampler:
        return sample_space(self.space, self.continuum.enclosure, points, self.continuum.carried)

    @override
    def field(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        return self._continuous(nodal, name)

    @override
    def tessellate(self, nodal: Array, k: Array | None = None) -> Tessellation:
        functions = [self._continuous(values, "") for values in nodal.T]
        k = np.zeros(self.lattice.dimension) if k is None else k
        return tessellate_space(self.space, self.continuum, functions, k)

    @override
    def centred(self, field: dolfinx.fem.Function, k: Array) -> dolfinx.fem.Function:
        return self._centred_space.copy(field, k)

    @override
    def interpolate(self, coarser: BlochOperator, nodal: Array) -> Array | None:
        if not isinstance(coarser, FiniteElementOperator):
            return None
        if coarser.space.mesh is not self.space.mesh or coarser.dofs > self.dofs:
            return None
        if not self.has_plain_walls:  # Each degree has a mortar of its own.
            return None
        matrix = interpolation_matrix(coarser.space, self.space)
        interpolated = apply(matrix, nodal)
        matrix.destroy()
        return interpolated

    def _continuous(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[: len(nodal)] = nodal
        function.x.scatter_forward()
        return function

    def _long_waves(self) -> LongWaves:
        bending = self.physics.bending_count(self.dimension, self.lattice.dimension)
        return LongWaves(self.lattice, 0 if bending and self.is_clamped else bending)

    @cached_property
    def _linear_terms(self) -> list[Term]:
        """The factors −T_j of z_j."""
        periods = self.lattice.dimension
        terms = []
        for axis in np.eye(periods, self.dimension, dtype=int):
            matrix = self._keep(self.assembler.transport(-axis, self._pattern), parity=-1)
            terms.append(Term(matrix, (tuple(axis[:periods]),)))
        return terms

    @cached_property
    def _quadratic_terms(self) -> list[Term]:
        """The factors −(S_jl + S_lj) of z_j z_l, and −S_jj of z_j²."""
        periods = self.lattice.dimension
        axes = np.eye(periods, self.dimension, dtype=int)

        def term(a: Array, b: Array, powers: tuple[Power, ...]) -> Term:
            weights = np.maximum(np.outer(a, b), np.outer(b, a))
            return Term(self._keep(self.assembler.curvature(-weights, self._pattern)), powers)

        is_isotropic_scalar = self.components == 1 and not self.continuum.G.ufl_shape
        if is_isotropic_scalar:  # It has one S for all axes.
            return [term(axes[0], axes[0], tuple(tuple(2 * a[:periods]) for a in axes))]
        pairs = combinations_with_replacement(axes, 2)
        return [term(a, b, (tuple((a + b)[:periods]),)) for a, b in pairs]

    @cached_property
    def _centred_space(self) -> CentredSpace:
        return CentredSpace(self.space, self.continuum)

    @cached_property
    def _strain_product(self) -> StrainProduct:
        return StrainProduct(self._elements, self.continuum)

    @property
    def _acts_as_springs(self) -> bool:
        return self.physics.acts_as_springs and self.has_time_reversal

    @property
    def _is_compact(self) -> bool:
        """Whether the matrices are so large that only half of their real entries are kept."""
        return self.iterative and self.has_time_reversal

    @property
    def _pattern(self) -> PETSc.Mat | None:
        """A stored matrix with the sparsity pattern of the forms, if there is one yet."""
        if self._is_compact:
            return None
        return vars(self).get("stiffness")

    def _keep(self, matrix: PETSc.Mat, parity: int = 1) -> PETSc.Mat:
        """Take over a matrix whose transpose, if it is real, is `parity` times itself."""
        if self._is_compact:
            matrix = self._store.compact(matrix, parity)
        self._assembled.append(matrix)
        return matrix

    def _wants_multigrid(self, solver: str) -> bool:
        if solver != "auto":
            return solver == "iterative"
        slow_from = _SLOW_SCALAR_FACTORS if self.components == 1 else _SLOW_VECTOR_FACTORS
        is_slow = self.lattice.dimension == 3 and self.dofs > slow_from
        return is_slow or not self.factors_fit


def _slowest_speed(continuum: Continuum) -> float:
    """The least speed of a wave at the zone's edge. A thin body bends more slowly than the bulk."""
    enclosure = continuum.enclosure
    lattice = enclosure.inner
    bends = continuum.physics.bending_count(enclosure.dimension, lattice.dimension)
    if not (bends and isinstance(enclosure, Enclosure)):
        return continuum.slowest_speed
    thickness = np.ptp(enclosure.across, axis=1).min()
    return float(continuum.slowest_speed * min(1, thickness * lattice.zone_radius))
