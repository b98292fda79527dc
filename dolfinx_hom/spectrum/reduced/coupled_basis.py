"""The reduced basis of a cell with fluids. Each vector is a solid's or a fluid's, and never both.

So the solid and the fluid can each answer the other in any proportion, which the modes need as ω
changes. The model has H after K and M.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import override

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...operators.coupling import by_phase
from ...operators.loose_bodies import CoupledRigidModes
from ...parallel import total
from ...solvers.blocks import apply, column_products, inner, whitening
from ...solvers.coupled_pencil import coupled_vectors, rayleigh_values
from ..eigensolves.rounding import SUM_ERROR
from .reduced_basis import ReducedBasis
from .reduced_model import ReducedModel, ReducedPairs, quadratic_forms


@dataclass(frozen=True, eq=False)
class CoupledModel(ReducedModel):
    """(K(k) + ωH(k) − ω²M(k)) y = 0, without the modes of floating bodies and sealed pockets."""

    @override
    def restrict(self, mixing: Array) -> ReducedModel:
        return replace(super().restrict(mixing), in_fluid=mixing[self.in_fluid].any(axis=0))

    @override
    def _balance(self, images: Array, values: Array) -> Array:
        return np.asarray(super()._balance(images, values) + images[2] * np.sqrt(values))

    @override
    def _eigenpairs(self, k: Array, count: int) -> ReducedPairs:
        assert isinstance(self.rigid_modes, CoupledRigidModes) and self.in_fluid is not None
        islands = self.rigid_modes.islands.sum()
        if self.size < islands + count:
            raise np.linalg.LinAlgError("the basis has fewer vectors than bands")
        matrices = self._evaluate(self.matrices, k)
        found = []
        for point, own in zip(k, matrices, strict=True):
            every = coupled_vectors(
                own, self.in_fluid, self.rigid_modes.by_phase(point), self.shift
            )
            found.append(every[:, islands : islands + count])
        vectors = np.array(found)
        K, M, H = matrices.swapaxes(0, 1)
        values = rayleigh_values(*(quadratic_forms(matrix, vectors) for matrix in (K, M, H)))
        # The vectors of ω = 0 are any mixture of a null space's, and their quotients mean nothing.
        values[np.arange(count) < self.rigid_modes.count(k)[:, None]] = 0
        rounding = SUM_ERROR * quadratic_forms(np.abs(K), np.abs(vectors))
        return self._in_order(k, values, vectors, rounding)


class CoupledBasis(ReducedBasis):
    """A `ReducedBasis` that holds every motion without energy exactly, at every k."""

    model_type = CoupledModel

    @override
    def by_phase(self, nodal: Array) -> tuple[Array, Array]:
        parts = by_phase(nodal, self.periodic.coupling.in_fluid)
        return np.hstack(parts), np.repeat([False, True], nodal.shape[1])

    @override
    def add(self, block: Array) -> None:
        for part in by_phase(block, self.periodic.in_fluid):
            is_there = total(self.operator.comm, np.count_nonzero(part, axis=0)) > 0
            if is_there.any():
                super().add(part[:, is_there])

    @property
    @override
    def _other_matrices(self) -> list[PETSc.Mat]:
        return [self.operator.mass, self.periodic.coupling.matrix]

    @override
    def _start(self) -> None:
        operator = self.operator
        loose = self.periodic.coupling.loose
        blocks = [self.nodal]
        for body in loose.bodies:
            motions = loose.motions(self.periodic.k, [body]).real
            masses = inner(operator.comm, motions, apply(operator.mass, motions)).real
            blocks.append(motions @ self.decide(partial(whitening, self.model.shift * masses)))
        self.uniform_count = sum(block.shape[1] for block in blocks)
        self._append(np.hstack(blocks))
        self.add(operator.unknowns(loose.parts()))

    @override
    def _append(self, new: Array) -> None:
        super()._append(new)
        in_fluid = self.nodal[self.periodic.coupling.in_fluid]
        counts = total(self.operator.comm, np.count_nonzero(in_fluid, axis=0))
        self.model = replace(self.model, in_fluid=counts > 0)

    @override
    def _accurate_values(self, fields: Array) -> Array:
        comm = self.operator.comm
        products = (column_products(comm, fields, apply(A, fields)) for A in self._other_matrices)
        return rayleigh_values(super()._accurate_values(fields), *products)
