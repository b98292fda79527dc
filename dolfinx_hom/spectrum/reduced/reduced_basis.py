"""A basis of Bloch fields: the same few vectors V serve every k, as the fields P(k)V."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...arrays import Array, adjoint, mix
from ...operators.bloch import BlochOperator, Expansion, StiffnessProduct
from ...operators.wall_couplings import WallCouplings
from ...parallel import from_root
from ...solvers.blocks import apply, inner, whitening
from ..points.observables import Observable
from .compression import compress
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

    Attributes:
        periodic: The operator about Γ.
        nodal: The block P(0)V.
        model: The operator on the basis.
    """

    def __init__(
        self,
        operator: BlochOperator,
        shift: float,
        forces: Callable[[Array], Array],
        kpoint_comm: MPI.Comm,
    ) -> None:
        self.operator = operator
        self._kpoint_comm = kpoint_comm
        self.periodic = Expansion(operator, np.zeros(operator.lattice.dimension))
        self._walls = WallCouplings(operator)
        self._forces = forces
        self.nodal: Array = np.empty((len(operator.constraints.points), 0))
        translations = self._walls.translations
        kind = float if operator.has_time_reversal else complex
        empty = np.empty((1 + 2 * len(translations), 2, 0, 0), dtype=kind)
        self.model = ReducedModel(
            operator.lattice,
            operator.rigid_modes,
            translations,
            empty,
            shift,
            0 * operator.lattice.vectors,
            bool(operator.flexural),
        )
        self._tied = np.flatnonzero(operator.constraints.translation.any(axis=1))
        self._modes: dict[tuple[bytes, int], tuple[Array, Array]] = {}
        self._uniform = 0
        if not operator.constraints.any_clamped():
            uniform = operator.translations
            norms = np.diag(inner(operator.comm, uniform, apply(operator.mass, uniform))).real
            self._uniform = uniform.shape[1]
            self._append(uniform / np.sqrt(shift * norms))

    def modes(self, k: Array, count: int) -> tuple[Array, Array]:
        """The model's lowest eigenvalues and vectors at one k. They are kept until it changes."""
        if (key := (k.tobytes(), count)) not in self._modes:
            (values,), (vectors,), _ = from_root(
                self.operator.comm, lambda: self.model.eigenpairs(k[None], count)
            )
            self._modes[key] = values, vectors
        return self._modes[key]

    def fields(self, k: Array, vectors: Array) -> Array:
        """The nodal Bloch fields at one k, from their coefficients (n, count)."""
        return self.with_phases(k, mix(self.nodal, vectors))

    def with_phases(self, k: Array, periodic: Array) -> Array:
        """Turn a complex nodal block P(0)x into P(k)x, in place."""
        periodic[self._tied] *= np.exp(1j * self.operator.constraints.translation[self._tied] @ k)[
            :, None
        ]
        return periodic

    def accurate_eigenvalues(self, k: Array, count: int) -> Array:
        """The model's eigenvalues at one k, from its modes at full size.

        Where a very stiff part crosses a wall, the small matrices cancel too much to give them.
        """
        vectors = self.model.eigenpairs(k[None], count)[1]
        energies = np.diag(self._accurate(self.fields(k, vectors[0]))[1]).real
        return np.sort(
            np.where(np.arange(count) < self.operator.rigid_modes.count(k), 0.0, energies)
        )

    @cached_property
    def _accurate(self) -> StiffnessProduct:
        return self.operator.accurate_stiffness()

    def real_span(self, block: Array) -> Array:
        """A block with the real and imaginary parts apart, if the basis is real."""
        split = self.operator.has_time_reversal and np.iscomplexobj(block)
        return np.hstack([block.real, block.imag]) if split else block

    def energies(self, nodal: Array) -> Array:
        """(K + σM) times a nodal block."""
        images = self._forces(nodal) + self.model.shift * apply(self.operator.mass, nodal)
        return self._real(images, nodal)

    def add(self, block: Array) -> None:
        """Add the span of a block of free unknowns."""
        block = self.real_span(block)
        nodal = self._real(self.periodic.nodal(block), block)
        # Ranks on unlike processors could otherwise choose unlike vectors for the same span.
        self._append(from_root(self._kpoint_comm, lambda: self._orthonormalize(nodal)))

    def compress(self, k: Array, limits: Array) -> bool:
        """Keep what the bands at these points need, to these errors. Return whether that paid."""
        work = partial(compress, self.model, k, limits, self._uniform)
        mixing = from_root(self._kpoint_comm, partial(from_root, self.operator.comm, work))
        if mixing is not None:
            self.nodal, self.model = self.nodal @ mixing, self.model.restrict(mixing)
            self._modes.clear()
        return mixing is not None

    def _real(self, images: Array, block: Array) -> Array:
        """PETSc's complex images of a block, as real numbers where they are."""
        real = self.operator.has_time_reversal and np.isrealobj(block)
        return images.real if real else images

    def _orthonormalize(self, block: Array) -> Array:
        comm = self.operator.comm
        room = self.operator.dofs - self.model.size
        images = self.energies(block)
        K, M = self.model.matrices[0]
        for _ in range(2):  # The second pass removes what rounding left in the first.
            # Taking the old vectors for exactly orthonormal would compound their errors.
            overlaps = np.linalg.solve(K + self.model.shift * M, inner(comm, self.nodal, images))
            block = block - self.nodal @ overlaps
            images = self.energies(block)
            gram = inner(comm, block, images)
            lost = (np.abs(overlaps) ** 2).sum(axis=0)
            left = np.diag(gram).real
            new = left > _NEW_SHARE * lost
            mixing = whitening(gram[np.ix_(new, new)], _DEPENDENT)[:, ::-1][:, :room]
            growth = (np.abs(mixing) ** 2).T @ (lost + left)[new]
            block = block[:, new] @ mixing
            if comm.bcast(growth.max(initial=0) < _HARMLESS_GROWTH):
                break
            images = images[:, new] @ mixing
        return block

    def project(
        self, matrix: PETSc.Mat, left: Array, right: Array, images: Array | None = None
    ) -> Array:
        """A nodal matrix between two nodal blocks, as A_Γ, the C_t and the S_t.

        `images` stands for its plain product with `right`.
        """
        images = apply(matrix, right) if images is None else images
        # Real products are faster, but all ranks must sum numbers of one type.
        images = images if any(self.operator.comm.allgather(images.imag.any())) else images.real
        forth, back = self._walls.project(matrix, left, right)
        at_origin = inner(self.operator.comm, left, images)
        return np.concatenate([at_origin[None], forth + back, forth - back])

    def observing(self, observables: list[Observable]) -> ReducedModel:
        """The model, with these to be read off its modes."""

        def project(observable: Observable) -> Array:
            V = self.nodal
            forms = [
                self.project(form.matrix, V, form.transform(V), form.images(V))
                for form in observable.forms
            ]
            return self._real(np.stack(forms, axis=1), V)

        return replace(self.model, observables=tuple((each, project(each)) for each in observables))

    def _append(self, new: Array) -> None:
        if not new.shape[1]:
            return
        old = self.model.size
        pairs = len(self.model.translations)
        self.nodal = np.hstack([self.nodal, new])
        K = self.project(self.operator.stiffness, self.nodal, new, self._forces(new))
        columns = np.stack([K, self.project(self.operator.mass, self.nodal, new)], axis=1)
        columns = self._real(columns, new)
        columns[0, 0, : self._uniform] = 0  # Exactly, since long waves are nearly uniform.
        signs = np.repeat([1, 1, -1], [1, pairs, pairs])[:, None, None, None]
        matrices = np.pad(self.model.matrices, [(0, 0)] * 2 + [(0, new.shape[1])] * 2)
        matrices[..., old:] = columns
        matrices[..., old:, :] = signs * adjoint(columns)
        matrices[..., old:, old:] = (matrices[..., old:, old:] + columns[..., old:, :]) / 2
        self.model = replace(self.model, matrices=matrices)
        self._modes.clear()

    def close(self) -> None:
        """Free the sparse matrices. The model stays."""
        self._walls.destroy()
        self.periodic.release()
