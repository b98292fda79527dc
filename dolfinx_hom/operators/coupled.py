"""The Bloch operator of a cell with solids and fluids.

The field has d + 1 components at every node, and the constraints hold those to zero that no cell
at the node has. So nodes in a solid have u, those in a fluid ψ, and those between have both.
"""

from functools import cached_property
from typing import Any, override

import dolfinx.fem
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..physics.coupled import CoupledWaves
from .assembler import Assembler
from .centring import CentredSpace
from .constraints import Constraints
from .continuum import Continuum, broken_space
from .coupling import Coupling
from .finite_element import FiniteElementOperator
from .form_cache import compile_form
from .long_waves import LongWaves
from .loose_bodies import LooseBodies
from .periodic_space import PeriodicSpace
from .rigid_modes import RigidModes, shared_marks
from .wall_matching import match_walls
from .wetting import find_wetting, unmatched_walls_of


class CoupledSpace(PeriodicSpace):
    """The elements of u and ψ, with their wet surface. Methods are collective."""

    def __init__(self, continuum: Continuum, degree: int) -> None:
        self._wetting = find_wetting(continuum)
        super().__init__(continuum, degree)

    @cached_property
    def coupling(self) -> Coupling:
        """The wet surface. It does not depend on the materials."""
        continuum = self._continuum
        physics = continuum.physics
        assert isinstance(physics, CoupledWaves) and continuum.is_fluid is not None
        matrix = Assembler(self, continuum).assemble(self.on_wet_surface())
        unit_flux = physics.impedance / continuum.enclosure.inner.length
        loose = LooseBodies(self.space, self.constraints, continuum.is_fluid, matrix, unit_flux)
        return Coupling(matrix, self._in_fluid, physics.impedance, loose)

    def on_wet_surface(self, F: Any = None) -> dolfinx.fem.Form:
        """The form of H, or if points move with the UFL velocity gradient F, that of its rate."""
        physics = self._continuum.physics
        assert isinstance(physics, CoupledWaves)
        mesh = self.space.mesh
        u = ufl.TrialFunction(self.space)
        v = ufl.TestFunction(self.space)
        # As a Constant, Z does not make each cell's form another one to compile.
        normal = dolfinx.fem.Constant(mesh, complex(physics.impedance)) * ufl.FacetNormal(mesh)
        if F is None:
            integrand = physics.coupling(u, v, normal)
        else:
            integrand = physics.coupling_rate(u, v, normal, F)
        # The rule is exact, so that no rigid motion changes the volume of a curved body.
        exact = 2 * self.degree + (mesh.topology.dim - 1) * (mesh.geometry.cmaps[0].degree - 1)
        ds = ufl.ds(1, metadata={"quadrature_degree": exact})
        return compile_form(mesh.comm, integrand * ds, self._wetting.wet)

    @property
    def _in_fluid(self) -> Array:
        dofmap = self.space.dofmap
        return np.tile(np.arange(dofmap.bs) == dofmap.bs - 1, dofmap.index_map.size_local)

    @override
    def _constrain(self, space: dolfinx.fem.FunctionSpace) -> Constraints:
        continuum = self._continuum
        assert continuum.is_fluid is not None
        index_map = space.dofmap.index_map

        def of_phase(cells: Array, zero_on: Array) -> Constraints:
            marks = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=bool)
            marks[space.dofmap.list[cells]] = True
            unmatched = unmatched_walls_of(continuum, cells)
            is_used = shared_marks(space, marks)
            return match_walls(space, continuum.enclosure, zero_on, unmatched, is_used)

        solid = of_phase(~continuum.is_fluid, self._wetting.clamped)
        fluid = of_phase(continuum.is_fluid, self._wetting.free_surface)
        return solid.replaced_on(self._in_fluid, fluid)


class CoupledOperator(FiniteElementOperator):
    """The operator of a meshed cell with fluids, on a `CoupledSpace`."""

    elements_type = CoupledSpace

    @cached_property
    @override
    def coupling(self) -> Coupling:
        assert isinstance(self._elements, CoupledSpace)
        return self._elements.coupling

    @property
    @override
    def rigid_modes(self) -> RigidModes:
        return self.coupling.loose.rigid_modes

    @override
    def field(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        # Each component ends with a jump at the wet surface.
        whole = self._continuous(nodal, name).x.array.reshape(-1, self.components)
        function = dolfinx.fem.Function(self._broken_space, name=name)
        carried = self.continuum.carried
        assert carried is not None
        values = whole[self.space.dofmap.list] * carried[:, None]
        function.x.array.reshape(-1, self.components)[self._broken_space.dofmap.list] = values
        return function

    @cached_property
    def _broken_space(self) -> dolfinx.fem.FunctionSpace:
        return broken_space(self.space.mesh, self._elements.degree, self.value_shape)

    @cached_property
    @override
    def _centred_space(self) -> CentredSpace:
        return CentredSpace(self._broken_space, self.continuum)

    @property
    @override
    def _pattern(self) -> PETSc.Mat | None:
        return None  # Each matrix keeps only its own entries.

    @override
    def _long_waves(self) -> LongWaves:
        bending = self.physics.bending_count(self.dimension, self.lattice.dimension)
        if not bending:
            return LongWaves(self.lattice)
        endless = [body for body in self.coupling.loose.bodies if not body.is_island]
        is_one_solid = len(endless) == 1 and not endless[0].is_fluid
        return LongWaves(self.lattice, bending * is_one_solid)

    @override
    def _wants_multigrid(self, solver: str) -> bool:
        if solver == "iterative":
            raise InputError("a cell with a fluid needs the direct solver")
        return False


def displacement_and_pressure(field: dolfinx.fem.Function) -> list[dolfinx.fem.Function]:
    """The two parts of what `CoupledOperator.field` gave, each as a Function. Collective."""
    whole = field.function_space
    values = field.x.array.reshape(-1, whole.value_size)[whole.dofmap.list]
    degree = whole.element.basix_element.degree
    parts = []
    for own in (values[..., :-1], values[..., -1]):
        part = dolfinx.fem.Function(broken_space(whole.mesh, degree, own.shape[2:]))
        part.x.array.reshape(-1, *own.shape[2:])[part.function_space.dofmap.list] = own
        parts.append(part)
    return parts
