"""The Bloch operator of Maxwell's equations.

Bands come from the phases on the walls, where the gradients are an exact null space. The shifted
operator A(q) has lost it, and has false eigenvalues near zero. It therefore serves only for series
about a frequency above them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, override

import dolfinx.fem
import numpy as np

from ...arrays import Array, hermitian
from ...errors import InputError
from ...parallel import extent, total
from ...physics.maxwell import CURL, FIELD
from ...solvers.blocks import inner
from ..assembler import Assembler
from ..bloch import BlochOperator, StiffnessProduct
from ..centring import CentredSpace
from ..continuum import Continuum
from ..finite_element import FiniteElementOperator
from ..sampler import Sampler
from ..tessellation import Tessellation
from .conductors import with_suitable_unknown
from .edge_assembler import EdgeAssembler
from .edge_fields import EdgeFields
from .edge_space import EdgeSpace
from .gradients import Gradients

# Below this share of the zone's radius, kz leaves waves that are long but have no static limit.
_SMALL_KZ = 0.05
# From this ratio of its eigenvalues on, a modulus makes cells act as thin ones.
_ANISOTROPIC = 10
# Once gradients are taken out, K's diagonal copes with slivers and with one layer of grading.
_THIN = 50


class MaxwellOperator(FiniteElementOperator):
    """The operator of a meshed photonic crystal, on an `EdgeSpace`.

    Attributes:
        fields: What evaluates its nodal blocks.
    """

    elements_type = EdgeSpace
    assembler_type: ClassVar[type[Assembler]] = EdgeAssembler
    assembler: EdgeAssembler

    def __init__(self, assembler: EdgeAssembler, solver: str) -> None:
        super().__init__(assembler, solver)
        self._basis = assembler.elements.basis
        self.fields = EdgeFields(assembler)
        phases = self._basis.phases
        turned = phases.conj()[:, None] * assembler.moduli() * phases
        self.has_time_reversal = not any(self.comm.allgather(turned.imag.any()))

    @classmethod
    @override
    def of(cls, continuum: Continuum, degree: int, solver: str = "auto") -> FiniteElementOperator:
        return super().of(with_suitable_unknown(continuum), degree, solver)

    # Its null space.

    @cached_property
    @override
    def gradients(self) -> Gradients:
        potentials = self.assembler.elements.potentials
        return Gradients(potentials, self.constraints, self.mass, self.has_time_reversal)

    @property
    @override
    def has_known_long_waves(self) -> bool:
        if kz := self.assembler.physics.kz:
            return bool(abs(kz) > _SMALL_KZ * self.lattice.zone_radius)
        # Along endless conductors, bands start from fields that depend on k.
        return self.gradients.potentials.is_open or not self.rigid_modes.periods

    # Its nodes, which are no values at points.

    @cached_property
    @override
    def uniform_fields(self) -> Array:
        basis = self._basis
        to_reference = np.linalg.inv(basis.piola_map(basis.jacobians(basis.sample_points), FIELD))
        return basis.nodal(basis.interpolate(to_reference))

    @property
    @override
    def material_share(self) -> float:
        return float(total(self.comm, np.array([self.assembler.quadrature.shares.sum()]))[0])

    @override
    def loads(self, source: Callable[[Array], Array]) -> Array:
        quadrature = self.assembler.quadrature
        x = self._basis.positions(quadrature.points)
        values = source(x.reshape(-1, self.dimension))
        in_cells = quadrature.loads(values.reshape(*x.shape[:2], *values.shape[1:]), FIELD)
        return self._basis.sum_loads(in_cells)

    @override
    def multiplier(self, factor: Callable[[Array], Array]) -> Callable[[Array], Array]:
        basis = self._basis
        x = basis.positions(basis.sample_points)
        factors = factor(x.reshape(-1, self.dimension)).reshape(*x.shape[:2], 1, 1)

        def multiply(nodal: Array) -> Array:
            values = basis.sample_table @ basis.local(nodal)[:, None]
            return basis.nodal(basis.interpolate(factors * values))

        return multiply

    # What solvers should know of it.

    @cached_property
    @override
    def well_shaped(self) -> bool:
        moduli = np.linalg.eigvalsh(self.assembler.curl_weights(slice(None)))
        _, spread = extent(self.comm, moduli[..., -1] / moduli[..., 0])
        return spread < _ANISOTROPIC and self._elements.has_few_cells_thinner_than(_THIN)

    @override
    def accurate_stiffness(self) -> StiffnessProduct:
        assembler = self.assembler

        def multiply(block: Array, with_energies: bool = True) -> tuple[Array, Array]:
            forces = assembler.quadrature.product(assembler.curl_weights, CURL, block)
            if not with_energies:
                return forces, np.empty((0, 0))
            return forces, hermitian(inner(self.comm, block, forces))

        return multiply

    @override
    def _wants_multigrid(self, solver: str) -> bool:
        if solver == "iterative":
            raise InputError("Maxwell's equations need the direct solver, unless they are TM or TE")
        return False

    # Its fields.

    @override
    def sampler(self, points: Array) -> Sampler:
        return self.fields.sampler(points)

    @override
    def field(self, nodal: Array, name: str) -> dolfinx.fem.Function:
        return self.fields.function(self.fields.unknown(nodal[:, None])[:, 0], name)

    @override
    def tessellate(self, nodal: Array, k: Array | None = None) -> Tessellation:
        k = np.zeros(self.lattice.dimension) if k is None else k
        return self.fields.tessellate(self.fields.unknown(nodal), k)

    @override
    def interpolate(self, coarser: BlochOperator, nodal: Array) -> Array | None:
        if not isinstance(coarser, MaxwellOperator):
            return None
        if coarser.space.mesh is not self.space.mesh or coarser.dofs > self.dofs:
            return None
        return self._basis.raised_from(coarser.assembler.elements.basis, nodal)

    @cached_property
    @override
    def _centred_space(self) -> CentredSpace:
        return CentredSpace(self.fields.space, self.continuum)
