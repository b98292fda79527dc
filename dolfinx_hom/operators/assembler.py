"""The nodal matrices of a cell's weak forms."""

from functools import cached_property
from typing import Any

import dolfinx.fem
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..solvers.blocks import for_each_component
from .continuum import Continuum
from .form_cache import compile_form
from .periodic_space import PeriodicSpace


class Assembler:
    """Compiles each form once, and assembles it with the coefficients' present values.

    Every matrix is a mean over the cell, and is new, for the caller to destroy. `like` is an
    earlier one whose sparsity pattern it may copy, which saves a fifth of the time. All methods
    are collective.
    """

    def __init__(self, elements: PeriodicSpace, continuum: Continuum) -> None:
        self.elements = elements
        self.continuum = continuum
        self._physics = continuum.physics
        self._u = ufl.TrialFunction(elements.space)
        self._v = ufl.TestFunction(elements.space)
        dimension = continuum.enclosure.dimension
        self._direction = self._constant(dimension)
        self._curvature_weights = self._constant(dimension, dimension)
        self._mass_weights = self._constant(2)
        self._phase = self._constant(2)

    def stiffness(self, like: PETSc.Mat | None) -> PETSc.Mat:
        """The matrix K."""
        return self.assemble(self._stiffness_form, like)

    def transport(self, direction: Array, like: PETSc.Mat | None) -> PETSc.Mat:
        """The matrix direction·T."""
        self._direction.value[:] = direction
        return self.assemble(self._transport_form, like)

    def curvature(self, weights: Array, like: PETSc.Mat | None) -> PETSc.Mat:
        """The matrix weights : S."""
        self._curvature_weights.value[...] = weights
        self._mass_weights.value[:] = 0
        return self.assemble(self._underived_form, like)

    def mass(self, weighted: bool, like: PETSc.Mat | None) -> PETSc.Mat:
        """The mass matrix, with the density if it is `weighted`, and otherwise with 1."""
        self._curvature_weights.value[...] = 0
        self._mass_weights.value[:] = (1, 0) if weighted else (0, 1)
        if not self.has_sparser_mass:
            return self.assemble(self._underived_form, like)
        every = np.ones(self.elements.space.dofmap.bs, dtype=bool)
        if not self._physics.has_fluid:
            return self._mass_of(every)

        is_pressure = np.arange(len(every)) == len(every) - 1
        self._phase.value[:] = 1, 0
        matrix = self._mass_of(~is_pressure)
        self._phase.value[:] = 0, 1
        fluid = self._mass_of(is_pressure)
        matrix.axpy(1, fluid, PETSc.Mat.Structure.DIFFERENT)
        fluid.destroy()
        return matrix

    @property
    def has_sparser_mass(self) -> bool:
        """Whether the mass matrices leave out the entries between two components, which are 0."""
        return self.elements.component_space is not None

    def compile(self, integrand: Any) -> dolfinx.fem.Form:
        """The form of a UFL integrand, with the quadrature rule that all others have."""
        return compile_form(self.continuum.mesh.comm, integrand * self.elements.dx)

    def assemble(self, form: dolfinx.fem.Form, like: PETSc.Mat | None = None) -> PETSc.Mat:
        """The matrix of a compiled form."""
        matrix = dolfinx.fem.petsc.create_matrix(form) if like is None else like.duplicate()
        # Each cell of solid or fluid leaves the other's entries zero, which are most of them.
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, self._physics.has_fluid)
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        matrix.scale(1 / self._volume)
        return matrix

    @property
    def _volume(self) -> float:
        return self.continuum.enclosure.inner.volume

    def _mass_of(self, components: Array) -> PETSc.Mat:
        """The mass of the components in a mask, from that of one."""
        scalar = self.assemble(self._component_mass_form)
        matrix = for_each_component(scalar, components)
        scalar.destroy()
        return matrix

    def _constant(self, *shape: int) -> dolfinx.fem.Constant:
        return dolfinx.fem.Constant(self.continuum.mesh, np.zeros(shape, dtype=complex))

    @cached_property
    def _stiffness_form(self) -> dolfinx.fem.Form:
        return self.compile(self._physics.stiffness(self._u, self._v, self.continuum.G))

    @cached_property
    def _transport_form(self) -> dolfinx.fem.Form:
        G = self.continuum.G
        return self.compile(self._physics.transport(self._u, self._v, G, self._direction))

    @cached_property
    def _underived_form(self) -> dolfinx.fem.Form:
        """One form for S and both masses, which have no derivative, to compile less."""
        physics = self._physics
        curvature = physics.curvature(self._u, self._v, self.continuum.G, self._curvature_weights)
        if self.has_sparser_mass:
            return self.compile(curvature)
        return self.compile(curvature + physics.mass(self._u, self._v, self._density))

    @cached_property
    def _component_mass_form(self) -> dolfinx.fem.Form:
        """Both masses, for one component of a vector field. With a fluid, in one phase."""
        space = self.elements.component_space
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        if self._physics.has_fluid:
            return self.compile(ufl.inner(ufl.dot(self._density, self._phase) * u, v))
        return self.compile(self._physics.mass(u, v, self._density))

    @property
    def _density(self) -> Any:
        density = self._mass_weights[0] * self.continuum.rho + self._mass_weights[1]
        return density * self.continuum.phases
