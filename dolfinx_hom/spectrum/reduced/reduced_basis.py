"""A basis of Bloch fields: the same few vectors V serve every k, as the fields P(k)V."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...arrays import Array, adjoint, mix
from ...operators.bloch import BlochOperator, StiffnessProduct
from ...operators.expansion import Expansion
from ...operators.wall_couplings import WallCouplings
from ...parallel import from_root
from ...solvers.blocks import apply, inner, whitening
from ..points.observables import Observable
from .reduced_model import ReducedModel

# A vector is new if this share of its energy is left once the basis is taken out of it.
_NEW_SHARE = 1e-22
# Of several new vectors, combinations this much weaker than the rest are rounding error.
_DEPENDENT = 1e-11
# One pass leaves vectors orthonormal enough, if it magnifies their energy by less than this.
_HARMLESS_GROWTH = 1e9


class ReducedBasis:
    """The vectors behind a `ReducedModel`, which can grow. Its methods are collective.

    With time reversal the vectors are real, which covers −k along with k.

    Args:
        operator: The discretised medium.
        shift: σ. The vectors are orthonormal in the energy K + σM.
        forces: The product of K and a nodal block.
        kpoint_comm: Ranks that each hold the whole operator, and must agree on the vectors.
        further_steps: Translations that the model has beside those of K, in whole steps.

    Attributes:
        periodic: The operator about Γ.
        nodal: The block P(0)V.
        model: The operator on the basis.
        uniform_count: How many of the first vectors are fields without energy at Γ.
        fixed_count: How many of the first vectors must stay as they are.
    """

    model_type: ClassVar[type[ReducedModel]] = ReducedModel

    def __init__(
        self,
        operator: BlochOperator,
        shift: float,
        forces: Callable[[Array], Array],
        kpoint_comm: MPI.Comm,
        further_steps: Array | None = None,
    ) -> None:
        self.operator = operator
        self._forces = forces
        self._kpoint_comm = kpoint_comm
        self._walls = WallCouplings(operator, further_steps)
        self._modes: dict[tuple[bytes, int], tuple[Array, Array]] = {}
        self.periodic = Expansion(operator, np.zeros(operator.lattice.dimension))
        self.nodal: Array = np.empty((len(operator.positions), 0))

        translations = self._walls.translations
        number_type = float if operator.has_time_reversal else complex
        shape = 1 + 2 * len(translations), self._matrix_count, 0, 0
        self.model = self.model_type(
            operator.lattice,
            operator.rigid_modes,
            translations,
            np.empty(shape, number_type),
            shift,
        )
        self.uniform_count = 0
        self._start()
        self.fixed_count = self.size

    @property
    def size(self) -> int:
        """The number of vectors."""
        return self.model.size

    def modes(self, k: Array, count: int) -> tuple[Array, Array]:
        """The model's lowest eigenvalues at one k, and their coefficients (size, count)."""
        key = k.tobytes(), count
        if key not in self._modes:
            found = from_root(self.operator.comm, partial(self.model.eigenpairs, k[None], count))
            self._modes[key] = found.values[0], found.vectors[0]
        return self._modes[key]

    def fields(self, k: Array, coefficients: Array) -> Array:
        """The nodal Bloch fields at one k, from their coefficients (size, count)."""
        return self.operator.with_phases(k, mix(self.nodal, coefficients))

    def accurate_eigenvalues(self, k: Array, count: int) -> Array:
        """The model's eigenvalues at one k, from its modes at full size.

        Where a very stiff part crosses a wall, the small matrices cancel too much to give them.
        """
        coefficients = self.model.eigenpairs(k[None], count).vectors[0]
        values = self._accurate_values(self.fields(k, coefficients))
        is_rigid = np.arange(count) < self.operator.rigid_modes.count(k)
        return np.sort(np.where(is_rigid, 0.0, values))

    def energies(self, nodal: Array) -> Array:
        """(K + σM) times a nodal block."""
        images = self._forces(nodal) + self.model.shift * apply(self.operator.mass, nodal)
        return self._real_if_possible(images, nodal)

    def penalties(self, k: Array, fields: Array) -> Array:
        """What the model adds to the energy of each of some nodal Bloch fields."""
        return np.zeros(fields.shape[1])

    def real_span(self, block: Array) -> Array:
        """A block with its real and imaginary parts side by side, if the basis is real."""
        if self.operator.has_time_reversal and np.iscomplexobj(block):
            return np.hstack([block.real, block.imag])
        return block

    def by_phase(self, nodal: Array) -> tuple[Array, Array | None]:
        """A nodal block as vectors that the basis may have, and which of those are a fluid's."""
        return nodal, None

    def add(self, block: Array) -> None:
        """Add the span of a block of unknowns."""
        block = self.real_span(block)
        nodal = self._real_if_possible(self.periodic.nodal(block), block)
        # Ranks on unlike processors could otherwise choose unlike vectors for the same span.
        self._append(from_root(self._kpoint_comm, partial(self._orthonormalize, nodal)))

    def decide[T](self, work: Callable[[], T]) -> T:
        """Do some work on the small matrices on one rank, and give all others its result."""
        return from_root(self._kpoint_comm, partial(from_root, self.operator.comm, work))

    def restrict(self, mixing: Array) -> None:
        """Keep only some combinations of the vectors, which are given as columns."""
        self.nodal = self.nodal @ mixing
        self.model = self.model.restrict(mixing)
        self._modes.clear()

    def project(
        self, matrix: PETSc.Mat, left: Array, right: Array, images: Array | None = None
    ) -> Array:
        """A nodal matrix between two periodic nodal blocks, as A_Γ, the C_t and the S_t.

        `images` may stand for its plain product with `right`.
        """
        comm = self.operator.comm
        if images is None:
            images = apply(matrix, right)
        # Real products are faster, but all ranks must sum numbers of one type.
        if not any(comm.allgather(images.imag.any())):
            images = images.real
        at_origin = inner(comm, left, images)
        forth, back = self._walls.project(matrix, left, right)
        return np.concatenate([at_origin[None], forth + back, forth - back])

    def observing(self, observables: list[Observable]) -> ReducedModel:
        """The model, with some observables to be read off its modes."""
        V = self.nodal
        projected = []
        for observable in observables:
            forms = [
                self.project(form.matrix, V, form.transform(V), form.images(V))
                for form in observable.forms
            ]
            projected.append((observable, self._real_if_possible(np.stack(forms, axis=1), V)))
        return replace(self.model, observables=tuple(projected))

    def close(self) -> None:
        """Free the sparse matrices. The model stays."""
        self._walls.destroy()

    @cached_property
    def _accurate_stiffness(self) -> StiffnessProduct:
        return self.operator.accurate_stiffness()

    @property
    def _other_matrices(self) -> list[PETSc.Mat]:
        """The nodal matrices that the model has after K."""
        return [self.operator.mass]

    @property
    def _matrix_count(self) -> int:
        """How many matrices the model has."""
        return 1 + len(self._other_matrices)

    def _new_columns(self, new: Array) -> list[Array]:
        """Each of the model's matrices, between all nodal vectors and the new ones at their end."""
        K = self.project(self.operator.stiffness, self.nodal, new, self._forces(new))
        return [K, *(self.project(matrix, self.nodal, new) for matrix in self._other_matrices)]

    def _start(self) -> None:
        """Long waves are nearly uniform. With those fields exact, they keep their accuracy."""
        operator = self.operator
        if not operator.is_clamped:
            uniform = operator.uniform_fields
            masses = np.diag(inner(operator.comm, uniform, apply(operator.mass, uniform))).real
            self.uniform_count = uniform.shape[1]
            self._append(uniform / np.sqrt(self.model.shift * masses))

    def _accurate_values(self, fields: Array) -> Array:
        """The λ of some nodal modes, by the accurate product with K."""
        return np.asarray(np.diag(self._accurate_stiffness(fields)[1]).real)

    def _real_if_possible(self, images: Array, block: Array) -> Array:
        """PETSc's complex images of a block, as real numbers where they are."""
        if self.operator.has_time_reversal and np.isrealobj(block):
            return images.real
        return images

    def _orthonormalize(self, block: Array) -> Array:
        """What a nodal block adds to the basis, orthonormal in the energy."""
        comm = self.operator.comm
        most = self.operator.dofs - self.size
        images = self.energies(block)
        for _ in range(2):  # The second pass removes what rounding left in the first.
            # Taking the old vectors for exactly orthonormal would compound their errors.
            overlaps = np.linalg.solve(self.model.energy_at_origin, inner(comm, self.nodal, images))
            block = block - self.nodal @ overlaps
            images = self.energies(block)
            gram = inner(comm, block, images)
            removed = (np.abs(overlaps) ** 2).sum(axis=0)
            remaining = np.diag(gram).real
            is_new = remaining > _NEW_SHARE * removed
            strongest_first = whitening(gram[np.ix_(is_new, is_new)], _DEPENDENT)[:, ::-1]
            mixing = strongest_first[:, :most]
            block = block[:, is_new] @ mixing
            growth = (np.abs(mixing) ** 2).T @ (removed + remaining)[is_new]
            if comm.bcast(growth.max(initial=0) < _HARMLESS_GROWTH):
                break
            images = images[:, is_new] @ mixing
        return block

    def _append(self, new: Array) -> None:
        """Add orthonormal nodal vectors, and their rows and columns to the small matrices."""
        if not new.shape[1]:
            return
        old = self.size
        self.nodal = np.hstack([self.nodal, new])
        columns = self._real_if_possible(np.stack(self._new_columns(new), axis=1), new)
        columns[0, 0, : self.uniform_count] = 0  # At Γ, K annihilates the uniform fields exactly.

        # A_Γ and the C_t are Hermitian, and the S_t skew-Hermitian.
        pairs = len(self.model.translations)
        signs = np.repeat([1, 1, -1], [1, pairs, pairs])[:, None, None, None]
        matrices = np.pad(self.model.matrices, [(0, 0)] * 2 + [(0, new.shape[1])] * 2)
        matrices[..., old:] = columns
        matrices[..., old:, :] = signs * adjoint(columns)
        matrices[..., old:, old:] = (matrices[..., old:, old:] + columns[..., old:, :]) / 2
        self.model = replace(self.model, matrices=matrices)
        self._modes.clear()
