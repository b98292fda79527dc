"""The part of a model that lives on the mesh: φ and the correctors. It is not saved or pickled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..media.medium import Medium
from ..operators.bloch import BlochOperator
from ..spectrum.eigensolves.derivatives import matrix_rates, rate_forms
from ..spectrum.points.observables import between
from .eigenspace import Eigenspace
from .series import contract
from .validity import Validity


@dataclass(frozen=True, eq=False)
class CellFields:
    """A model's fields. All methods are collective.

    Attributes:
        space: Its eigenspace.
        blocks: φ, χ1, ..., η0, ... by name, as free unknowns with their indices last. For a
            displacement, η has the direction of the force first.
        validity: The true bands around its base point.
        cell: The medium, for its parameters.
    """

    space: Eigenspace
    blocks: dict[str, Array]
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
        return matrix_rates(space.eigenvalues, products)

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
