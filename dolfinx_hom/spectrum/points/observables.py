"""Quantities that a sweep reads off its modes on the way, such as their polarisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import override

import numpy as np
from petsc4py import PETSc

from ...arrays import Array, hermitian
from ...operators.bloch import BlochOperator
from ...solvers.blocks import apply, inner


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """The quadratic form uᴴ A T(u) of a nodal field u.

    Attributes:
        matrix: The nodal matrix A.
        transform: A map T of nodal blocks that acts alike on opposite walls.
        multiply: The product of A and a block.
    """

    matrix: PETSc.Mat
    transform: Callable[[Array], Array] = np.asarray
    multiply: Callable[[PETSc.Mat, Array], Array] = apply

    def images(self, nodal: Array) -> Array:
        """A T(u), for a nodal block. Collective."""
        return self.multiply(self.matrix, self.transform(nodal))


@dataclass(frozen=True, eq=False)
class Observable:
    """Some values per mode, which follow from the Hermitian parts of some quadratic forms.

    Attributes:
        name: Its name in a `BandTable`.
        forms: The forms.
        evaluate: The values (points, modes, ...), from wavevectors (points, d), eigenvalues
            (points, modes), and the forms between orthonormal modes (points, forms, modes, modes).
        symmetric: Whether the values share the symmetries of the bands.
    """

    name: str
    forms: list[QuadraticForm]
    evaluate: Callable[[Array, Array, Array], Array]
    symmetric: bool = True

    @property
    def key(self) -> tuple[object, ...]:
        """What tells it from others on the same operator, for a checkpoint. Collective."""
        return self.name, *(form.matrix.norm() for form in self.forms)

    def of_modes(self, k: Array, values: Array, nodal: Array) -> Array:
        """The values (modes, ...) of a nodal block of orthonormal modes at one k. Collective."""
        products = between(self.forms, nodal)
        return np.asarray(self.evaluate(k[None], values[None], products[None])[0])


class FieldObservable(Observable):
    """One that no forms give. Its `evaluate` takes the arguments of `of_modes`."""

    @override
    def of_modes(self, k: Array, values: Array, nodal: Array) -> Array:
        return self.evaluate(k, values, nodal)


# Sets an observable up on one level. Collective over the operator's ranks.
type Observer = Callable[[BlochOperator], Observable]


def between(forms: list[QuadraticForm], nodal: Array) -> Array:
    """Some forms between the fields of a nodal block, (forms, n, n). Collective."""
    comm = forms[0].matrix.comm.tompi4py()
    return hermitian(np.array([inner(comm, nodal, form.images(nodal)) for form in forms]))


def means(products: Array) -> Array:
    """Each form on each mode, (points, modes, forms), from the forms between the modes."""
    return np.einsum("pfnn->pnf", products).real


def polarisation(operator: BlochOperator) -> Observable:
    """The shares of a mode's kinetic energy along k, across k, and out of the lattice's space."""
    size = operator.components
    first, second = np.triu_indices(operator.lattice.dimension)

    def form(source: int, target: int) -> QuadraticForm:
        """The mean of ρ times one component, times the conjugate of another."""

        def move(nodal: Array) -> Array:
            moved = np.zeros_like(nodal)
            moved[target::size] = nodal[source::size]
            return moved

        return QuadraticForm(operator.mass, move)

    def evaluate(k: Array, _: Array, products: Array) -> Array:
        k = np.where(k.any(axis=1, keepdims=True), k, np.eye(k.shape[1])[0])
        weights = (2 - (first == second)) * k[:, first] * k[:, second] / (k**2).sum(1)[:, None]
        along = (means(products) * weights[:, None]).sum(axis=2)
        within = means(products)[..., first == second].sum(axis=2)
        return np.clip(np.stack([along, within - along, 1 - within], axis=-1), 0, 1)

    return Observable("polarisation", list(map(form, first.tolist(), second.tolist())), evaluate)


def solid_share(operator: BlochOperator) -> Observable:
    """In a cell with fluids, the solids' share of a mode's energy. At ω = 0 it is NaN."""
    assert operator.coupling is not None
    signs = np.where(operator.coupling.in_fluid, -1.0, 1.0)[:, None]

    def evaluate(_: Array, values: Array, products: Array) -> Array:
        # In either phase, the terms with K and with M differ by the same work on the wet surface.
        shares = np.clip((1 + means(products)[..., 0]) / 2, 0, 1)
        return np.where(values > 0, shares, np.nan)

    form = QuadraticForm(operator.mass, lambda nodal: signs * nodal)
    return Observable("solid_share", [form], evaluate)
