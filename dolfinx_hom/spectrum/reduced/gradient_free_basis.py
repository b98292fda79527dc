"""The reduced basis of Maxwell's equations, which gives no gradient as a band.

The vectors that are modes at one k are partly gradients at another. So the model has a penalty on
their charge after K and M, which lifts the gradients far above the bands. No penalty can lift the
longest gradient near Γ. That one is kept out by one condition: the cell has no charge in all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import override

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...operators.bloch import BlochOperator
from ...operators.edges.charge_penalty import ChargePenalty
from ...operators.edges.maxwell import MaxwellOperator
from ...operators.edges.static_fields import StaticFields
from ...operators.rigid_modes import is_in_phase
from ...solvers.blocks import apply, inner, whitening
from .reduced_basis import ReducedBasis
from .reduced_model import ReducedModel

# The gradients start at this multiple of the shift, which is a quarter of the top band's λ. A skew
# cell can have one at a third of that, and the bands at Γ can be twice as high as at the seed.
_LIFT = 32.0


@dataclass(frozen=True, eq=False)
class TotalCharge:
    """The charge of a cell in each basis vector: c(k) = c_Γ + Σ_t (exp(ik·t) − 1) c_t.

    Attributes:
        translations: The t, (n, d).
        parts: c_Γ and then the c_t, (1 + n, size). Only with kz is c_Γ not zero.
    """

    translations: Array
    parts: Array

    def at(self, k: Array, is_origin: bool) -> tuple[Array, Array]:
        """c and its gradient (d, size). Where c vanishes, its limit along x stands for it."""
        angles = self.translations @ k
        slopes = 1j * self.translations.T * np.exp(1j * angles) @ self.parts[1:]
        if is_origin and not self.parts[0].any():
            return slopes[0], 0 * slopes
        return self.parts[0] + np.expm1(1j * angles) @ self.parts[1:], slopes


@dataclass(frozen=True, eq=False)
class GradientFreeModel(ReducedModel):
    """(K(k) + Q(k)) y = λ M(k) y, with the penalty Q, among the y that have c(k)·y = 0.

    Attributes:
        total_charge: c, unless endless conductors take up any charge.
    """

    total_charge: TotalCharge | None = None

    @override
    def at(self, k: Array) -> Array:
        K, M, Q = self._evaluate(self.matrices, k).swapaxes(0, 1)
        return np.array([K + Q, M])

    @override
    def restrict(self, mixing: Array) -> ReducedModel:
        model = super().restrict(mixing)
        assert isinstance(model, GradientFreeModel)
        charge = self.total_charge
        return replace(model, total_charge=charge and replace(charge, parts=charge.parts @ mixing))

    @override
    def _balance(self, images: Array, values: Array) -> Array:
        return np.asarray(super()._balance(images, values) + images[2])

    @override
    def _force_rates(self, k: Array, modes: Array, values: Array) -> Array:
        rates = super()._force_rates(k, modes, values)
        if self.total_charge is None:
            return rates
        # The condition turns with k, and works against the force that keeps it.
        for row, (K, M) in enumerate(self.at(k).swapaxes(0, 1)):
            charge, slopes = self._charge_at(k[row])
            forces = K @ modes[row] - M @ modes[row] * values[row]
            multipliers = charge @ forces / np.vdot(charge, charge)
            rates[row] -= 2 * slopes.conj()[..., None] * multipliers
        return rates

    @override
    def _lowest_vectors(self, k: Array, K: Array, M: Array, count: int) -> Array:
        if self.total_charge is None:
            return super()._lowest_vectors(k, K, M, count)
        if self.size <= count:
            raise np.linalg.LinAlgError("the basis has fewer vectors than bands")
        # The condition is solved for the vector that meets it at the least cost. Near Γ that is a
        # static field, so that no large energy enters those of the long waves.
        charge, _ = self._charge_at(k)
        costs = np.abs(np.diag(K)) + np.finfo(float).eps ** 2 * self.shift * np.diag(M).real
        pivot = int((np.abs(charge) ** 2 / costs).argmax())
        others = np.delete(np.arange(self.size), pivot)
        factors = -charge[others] / charge[pivot]

        def constrained(matrix: Array) -> Array:
            half = matrix[:, others] + np.outer(matrix[:, pivot], factors)
            return np.asarray(half[others] + np.outer(factors.conj(), half[pivot]))

        vectors = super()._lowest_vectors(k, constrained(K), constrained(M), count)
        return np.insert(vectors, pivot, factors @ vectors, axis=0)

    def _charge_at(self, k: Array) -> tuple[Array, Array]:
        assert self.total_charge is not None
        return self.total_charge.at(k, bool(is_in_phase(self.lattice.vectors, k)))


class GradientFreeBasis(ReducedBasis):
    """A `ReducedBasis` of edge elements, with the penalty and the static fields at Γ."""

    model_type = GradientFreeModel
    operator: MaxwellOperator

    def __init__(
        self,
        operator: BlochOperator,
        shift: float,
        forces: Callable[[Array], Array],
        kpoint_comm: MPI.Comm,
    ) -> None:
        assert operator.gradients is not None
        self._penalty = ChargePenalty(operator.gradients, _LIFT * shift)
        super().__init__(operator, shift, forces, kpoint_comm, self._penalty.steps)

    @override
    def penalties(self, k: Array, fields: Array) -> Array:
        return self._penalty.energies(k, fields)

    @override
    def close(self) -> None:
        super().close()
        self._penalty.destroy()

    @property
    @override
    def _matrix_count(self) -> int:
        return 3

    @override
    def _start(self) -> None:
        operator = self.operator
        if operator.rigid_modes.count(self.periodic.k):
            static = StaticFields.of(operator)
            uniform = static.uniform
            masses = inner(operator.comm, uniform, apply(operator.mass, uniform))
            masses = self._real_if_possible(masses, uniform)
            self.uniform_count = uniform.shape[1]
            self._append(uniform @ self.decide(lambda: whitening(self.model.shift * masses)))
            # The seed may have one polarisation only, and no residual of it leads to the other.
            self.add(operator.unknowns(np.hstack(list(static.growing))))
        elif operator.gradients.potentials.is_open:
            # With kz, the uniform E_z takes up the charge that other vectors bring.
            along_z = operator.gradients.potentials.uniform_gradient(self.periodic.k).real
            self.add(operator.unknowns(along_z))

    @override
    def _new_columns(self, new: Array) -> list[Array]:
        penalty = self._penalty
        charges = penalty.charges(self.operator.unknowns(self.nodal))
        of_new = {t: each[:, self.size :] for t, each in charges.items()}
        steps = self._walls.steps
        parts = penalty.project(charges, of_new, np.vstack([steps, -steps]))
        forth, back = np.split(parts[1:], 2)
        Q = np.concatenate([parts[:1], forth + back, forth - back])
        Q[0, : self.uniform_count] = 0  # At Γ, the static fields have no charge at all.

        if self.operator.gradients.potentials.is_open:
            totals = penalty.total_charges(charges)
            at_origin = totals.sum(axis=0) * bool(self.operator.assembler.physics.kz)
            translations = penalty.charge_steps @ self.operator.lattice.vectors
            charge = TotalCharge(translations, np.vstack([at_origin, totals]))
            assert isinstance(self.model, GradientFreeModel)
            self.model = replace(self.model, total_charge=charge)
        return [*super()._new_columns(new), Q]
