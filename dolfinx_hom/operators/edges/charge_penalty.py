"""An energy for the charge ∇·εE, which lifts the gradients above the bands.

A band has no charge, so the penalty leaves it exactly as it is. A reduced basis cannot hold the
gradients of every k, but with the penalty its eigenvalues bound the true bands from above.

The charges of the Bloch field P(k)x are B(k)x = Σ_t exp(ik·t) B_t x, one for each unknown
potential. The penalty is their squares, each over the Laplacian's diagonal, times one strength.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from petsc4py import PETSc

from ...arrays import Array, adjoint
from ...parallel import total
from ...solvers.blocks import apply, column_products, diagonal, matrix_product
from ...solvers.inverse import Inverse, SolverOptions
from .gradients import Gradients

# Inverse iteration gives the Laplacian's lowest eigenvalue within a factor of 2 in so many steps.
_STEPS = 8

type Steps = tuple[int, ...]


class ChargePenalty:
    """The penalty on one discretisation. The caller destroys it. Its methods are collective.

    Args:
        gradients: The discretisation's gradients.
        lowest: The eigenvalue to which it lifts those that vary across the cell. One more falls
            to zero at Γ, and the caller must keep it out by the cell's `total_charges`.

    Attributes:
        charge_steps: The t of the B_t, in whole steps.
        steps: Those that the penalty has, which are their differences.
    """

    def __init__(self, gradients: Gradients, lowest: float) -> None:
        potentials = gradients.potentials
        self._gradients = gradients
        self._comm = gradients.constraints.comm
        summing = potentials.copying(np.ones(len(potentials.steps))).transpose()
        sizes = apply(summing, diagonal(gradients.laplacian)[:, None]).real
        summing.destroy()
        self._weights = lowest / _lowest_eigenvalue(gradients) / sizes

        self._parts = _parts_by_step(gradients)
        self.charge_steps = np.array(list(self._parts))
        is_used = {t: np.diff(part.getValuesCSR()[0]) > 0 for t, part in self._parts.items()}
        # For each two parts that reach the same potentials on any rank, this rank's such rows.
        pairs = list(product(self._parts, repeat=2))
        rows = [np.flatnonzero(is_used[left] & is_used[right]) for left, right in pairs]
        counts = total(self._comm, np.array([len(each) for each in rows]))
        self._shared = {
            pair: each
            for pair, each, count in zip(pairs, rows, counts, strict=True)
            if count and pair[0] != pair[1]
        }
        steps = [np.subtract(right, left) for left, right in self._shared]
        self.steps = np.unique(np.reshape(steps, (-1, self.charge_steps.shape[1])), axis=0)

    def charges(self, block: Array) -> dict[Steps, Array]:
        """The charges B_t x of a block of unknowns, for each of the `charge_steps`."""
        is_real = self._gradients.is_real and np.isrealobj(block)
        found = {t: apply(part, block) for t, part in self._parts.items()}
        return {t: each.real if is_real else each for t, each in found.items()}

    def project(self, left: dict[Steps, Array], right: dict[Steps, Array], steps: Array) -> Array:
        """The penalty between the `charges` of two blocks: at Γ, then its parts for some steps."""
        at_origin = adjoint(_periodic(left)) @ (self._weights * _periodic(right))
        parts: dict[Steps, Array] = defaultdict(lambda: np.zeros_like(at_origin))
        for (a, b), rows in self._shared.items():
            weighted = self._weights[rows] * right[b][rows]
            parts[tuple(np.subtract(b, a))] += adjoint(left[a][rows]) @ weighted
        return total(self._comm, np.array([at_origin, *(parts[tuple(t)] for t in steps)]))

    def total_charges(self, charges: dict[Steps, Array]) -> Array:
        """The sums of some `charges` over the cell's open space, (charge steps, fields)."""
        rows = self._gradients.potentials.open_unknowns
        return total(self._comm, np.array([each[rows].sum(axis=0) for each in charges.values()]))

    def energies(self, k: Array, nodal: Array) -> Array:
        """The penalty of each of some nodal Bloch fields."""
        potentials = self._gradients.potentials
        summing = potentials.copying(potentials.phases(k).conj()).transpose()
        charges = apply(summing, apply(self._gradients.divergence, nodal))
        summing.destroy()
        return column_products(self._comm, charges, self._weights * charges)

    def destroy(self) -> None:
        """Free the matrices."""
        for part in self._parts.values():
            part.destroy()


def _periodic(charges: dict[Steps, Array]) -> Array:
    """The charges at Γ, from their parts."""
    return np.asarray(sum(charges.values()))


def _parts_by_step(gradients: Gradients) -> dict[Steps, PETSc.Mat]:
    """New matrices B_t, without those that are empty."""
    potentials = gradients.potentials
    constraints = gradients.constraints
    fields = {tuple(step): constraints.part_matrix(step) for step in constraints.distinct_steps}
    parts: dict[Steps, PETSc.Mat] = {}
    for behind in potentials.distinct_steps:
        summing = potentials.copying(1.0 * (potentials.steps == behind).all(axis=1)).transpose()
        rows = matrix_product(summing, gradients.divergence)
        for ahead, prolongation in fields.items():
            part = matrix_product(rows, prolongation)
            step = tuple(np.subtract(ahead, behind).tolist())
            if step in parts:
                parts[step].axpy(1, part, PETSc.Mat.Structure.DIFFERENT)
            elif part.norm():
                parts[step] = part
                continue
            part.destroy()
        summing.destroy()
        rows.destroy()
    for prolongation in fields.values():
        prolongation.destroy()
    return parts


def _lowest_eigenvalue(gradients: Gradients) -> float:
    """Roughly, that of the Laplacian over its diagonal, for potentials that vary across a cell."""
    potentials = gradients.potentials
    comm = gradients.constraints.comm
    reciprocal = gradients.constraints.lattice.compact.reciprocal
    nearest_face = reciprocal[np.linalg.norm(reciprocal, axis=1).argmin()] / 2
    k = nearest_face * potentials.is_open
    scalars = potentials.independent(k)
    summing = scalars.hermitianTranspose(PETSc.Mat())
    sizes = diagonal(gradients.laplacian)[:, None]
    with Inverse(gradients.poisson.at(k), SolverOptions()) as inverse:
        trial = np.cos(np.arange(scalars.getLocalSize()[1]) ** 2.0)[:, None]
        for _ in range(_STEPS):
            charges = apply(summing, sizes * apply(scalars, trial))
            before = column_products(comm, trial, charges)
            trial = inverse(charges)
            growth = column_products(comm, trial, charges) / before
            trial = trial / growth
    scalars.destroy()
    summing.destroy()
    return float(1 / growth[0])
