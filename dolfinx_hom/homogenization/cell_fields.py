"""The part of a model that lives on the mesh: φ and the correctors. It is not saved or pickled."""

from dataclasses import dataclass
from itertools import product
from operator import add
from typing import Any

import numpy as np

from ..arrays import Array
from ..media.medium import Medium
from ..operators.bloch import BlochOperator
from ..spectrum.eigensolves.derivatives import matrix_rates, rate_forms
from ..spectrum.points.observables import between
from .eigenspace import Eigenspace
from .series import Series, contract
from .validity import Validity


@dataclass(frozen=True, eq=False)
class CellFields:
    """A model's fields. All methods are collective.

    Attributes:
        space: Its eigenspace.
        blocks: φ, χ1, ..., η0, ... by name, as free unknowns with their indices last. For a
            displacement, η has the direction of the force first.
        correctors: φ, χ1 and χ2 as blocks, in the gauge of the model's equation.
        validity: The true bands around its base point.
        cell: The medium, for its parameters.
    """

    space: Eigenspace
    blocks: dict[str, Array]
    correctors: Series
    validity: Validity
    cell: Medium | None = None

    @property
    def operator(self) -> BlochOperator:
        """The discretised cell."""
        return self.space.expansion.operator

    def derivatives(self, names: list[str]) -> Array:
        """∂H/∂p at the base point in the ρ-orthonormal basis, (parameters, Q, Q)."""
        assert self.cell is not None
        space = self.space
        forms = rate_forms(self.cell, self.operator, names)
        products = between(forms, space.expansion.nodal(space.phi / np.sqrt(space.rho)))
        for form in forms:
            form.matrix.destroy()
        has_fluid = self.operator.physics.has_fluid
        rates = matrix_rates(space.eigenvalues, products, has_fluid)
        # Under a pressure at rest the solid is strained, but λ = 0 stays.
        return rates * (space.eigenvalues.any() or not has_fluid)

    def normaliser(self) -> Series:
        """The matrices T(z) that make the `correctors`, each over √ρ_p, ρ-orthonormal at any q."""
        space = self.space
        scaled = self.correctors.map(lambda block: block / np.sqrt(space.rho))
        weighted = scaled.map(lambda block: space.expansion.act(self.operator.mass, block))
        zero = min(scaled.terms)
        excess = {zero: -np.eye(len(space.rho))}
        for (a, left), (b, right) in product(scaled.terms.items(), weighted.terms.items()):
            if sum(power := tuple(map(add, a, b))) <= 2:  # The conjugate of z = iq is −z.
                excess[power] = excess.get(power, 0) + (-1) ** sum(a) * space.dot(left, right)
        # The inverse root of 1 + E.
        squares = Series(excess).times(Series(excess), 2).terms
        terms = {a: 3 * squares[a] / 8 - term / 2 for a, term in excess.items()}
        return Series(terms | {zero: np.eye(len(space.rho))})

    def unit_correctors(self) -> Series:
        """The series of the model's Bloch waves, ρ-orthonormal to the second degree."""
        scaled = self.correctors.map(lambda block: block / np.sqrt(self.space.rho))
        return scaled.times(self.normaliser(), 2)

    def series(self, name: str, q: Array) -> Array:
        """The sum of the fields "chi" or "eta", each contracted with iq."""
        names = [f"{name}{degree}".replace("chi0", "phi") for degree in range(4)]
        return np.asarray(
            sum(
                contract(self.blocks[n], 1j * q, degree)
                for degree, n in enumerate(names)
                if n in self.blocks
            )
        )

    def sample(self, values: Array, x: Array) -> Array:
        """Free unknowns (rows, ...) at points (..., d) anywhere in the crystal."""
        return self.space.expansion.sample(values, x)

    def function(self, name: str) -> Any:
        """A field in the form that the medium's users work with, in nested lists by its indices."""
        expansion = self.space.expansion

        def build(values: Array, label: str) -> Any:
            if values.ndim == 1:
                return expansion.operator.field(expansion.nodal(values[:, None])[:, 0], label)
            return [build(values[:, i], f"{label}_{i + 1}") for i in range(values.shape[1])]

        return build(self.blocks[name], name)
