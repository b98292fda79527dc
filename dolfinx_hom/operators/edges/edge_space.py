"""Edge elements on a cell, with their walls and their potentials."""

from functools import cached_property
from typing import override

import dolfinx.fem

from ...physics.maxwell import MaxwellWaves
from ..constraints import Constraints
from ..continuum import Continuum, lagrange_space
from ..periodic_space import PeriodicSpace
from ..rigid_modes import RigidModes
from .conductors import Conductors
from .edge_basis import EdgeBasis
from .edge_walls import match_edges
from .potentials import Potentials


class EdgeSpace(PeriodicSpace):
    """The elements of one degree for Maxwell's equations. Its methods are collective.

    Attributes:
        basis: Their shape functions.
        conductors: How the conductors hang together.
        potentials: The scalars whose gradients are among the fields.
    """

    basis: EdgeBasis

    def __init__(self, continuum: Continuum, degree: int) -> None:
        super().__init__(continuum, degree)
        scalars = lagrange_space(continuum.mesh, degree, ())
        self.conductors = Conductors(scalars, continuum)
        self.potentials = Potentials(scalars, self.basis, continuum, self.conductors)

    @cached_property
    @override
    def rigid_modes(self) -> RigidModes:
        return self.conductors.rigid_modes

    @override
    def _constrain(self, space: dolfinx.fem.FunctionSpace) -> Constraints:
        continuum = self._continuum
        assert isinstance(continuum.physics, MaxwellWaves)
        self.basis = EdgeBasis(space, continuum.physics.kz)
        return match_edges(self.basis, continuum.enclosure, continuum.clamped)
