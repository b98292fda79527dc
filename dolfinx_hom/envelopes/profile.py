"""Parameters that vary slowly over a macroscopic mesh, and the terms that they add."""

from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import ufl

from ..arrays import Array, distinct_rows
from ..errors import InputError
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..homogenization.series import Series
from ..media.coefficients import with_real_comparisons
from ..media.variations import vary
from ..parallel import extent, joined
from .grading import Bend, coupling, fit_bend
from .macroscopic import MacroscopicSpace

# The changes are rounded to so many steps over their range, to pick those at which to solve.
_STEPS = 24


class Profile:
    """Some of a case's parameters as functions of position. All methods are collective.

    Args:
        model: The model of the cell with the case's own values.
        fields: The macroscopic space.
        given: For each parameter, a UFL expression, or a text in x, y and z.
        order: 2, or 0 for the linear shift of the bands alone.
        earlier: The same profile on another mesh, whose cell problems are used again.

    Attributes:
        names: The parameters.
        changes: δ = p(x) − p at the nodes, (nodes, parameters).
        bend: The part of the bands' shift that is not linear in δ.
        couplings: At the second order, each parameter's W(y, z).
    """

    def __init__(
        self,
        model: EffectiveModel,
        fields: MacroscopicSpace,
        given: Mapping[str, Any],
        order: int,
        earlier: "Profile | None" = None,
    ) -> None:
        cell = cell_fields_of(model).cell
        assert cell is not None
        self._cell = cell
        self._model = model
        self._fields = fields
        self._given = list(given.values())
        self._order = order
        self.names = list(given)
        self.changes = np.column_stack([self._change(*each) for each in given.items()])
        self._rates = np.array([model.derivative(name) for name in self.names])
        self.bend: Bend = earlier.bend if earlier else fit_bend(model, self.names, self._samples())
        self.couplings: list[Series] = earlier.couplings if earlier else []
        if order and not earlier:
            self.couplings = [coupling(model, name) for name in self.names]

    def shifts(self, changes: Array) -> Array:
        """The shifts (n, Q, Q) of H in the ρ-orthonormal basis, for changes (n, parameters)."""
        linear = np.tensordot(changes, self._rates, 1)
        return linear + self.bend(changes) if self._order else linear

    def integrand(self, U: Any, V: Any, rho: Array) -> Any:
        """What it adds to the stiffness, for UFL vectors U and V and the model's densities."""
        fields = self._fields
        roots = np.sqrt(np.outer(rho, rho))
        shift = sum(
            fields.constant(roots * rate) * change
            for rate, change in zip(self._rates, self._exact_changes, strict=True)
        )
        if not self._order:
            return ufl.inner(shift * U, V)

        changes = self._nodal_changes
        for power, matrix in zip(self.bend.powers.tolist(), self.bend.matrices, strict=True):
            factors = [x for x, n in zip(changes, power, strict=True) for _ in range(n)]
            shift += fields.constant(roots * matrix) * prod(factors)
        integrand = ufl.inner(shift * U, V)
        for change, series in zip(changes, self.couplings, strict=True):
            integrand += self._gradient_terms(U, V, change, series.map(lambda term: roots * term))
        return integrand

    def _gradient_terms(self, U: Any, V: Any, change: Any, series: Series) -> Any:
        """The terms of δ·W(y, z) beyond the first. Second derivatives are integrated by parts."""
        fields = self._fields
        count = len(fields.offset)
        first = fields.constant(series.tensor(1))
        second = fields.constant(series.tensor(2))
        slope = fields.slope
        integrand: Any = 0
        for j in range(count):
            integrand += change * ufl.inner(first[:, :, j] * U, slope(V, j))
            integrand += change * ufl.inner(first[:, :, count + j] * slope(U, j), V)
            for m in range(count):
                yy = second[:, :, j, m]
                yz = second[:, :, j, count + m]
                zz = second[:, :, count + j, count + m]
                integrand += 2 * change * ufl.inner(yz * slope(U, m), slope(V, j))
                integrand -= ufl.inner(yy * slope(change * U, m), slope(V, j))
                integrand -= ufl.inner(zz * slope(U, m), slope(change * V, j))
        return integrand

    @cached_property
    def _nodal_changes(self) -> list[Any]:
        return [self._fields.function(change[:, None]) for change in self.changes.T]

    @cached_property
    def _exact_changes(self) -> list[Any]:
        """δ as the user's own UFL expression where there is one, since that may change later."""
        return [
            with_real_comparisons(given) - self._fields.constant(self._cell.parameters[name])
            if isinstance(given, ufl.core.expr.Expr)
            else nodal
            for name, given, nodal in zip(self.names, self._given, self._nodal_changes, strict=True)
        ]

    def _change(self, name: str, given: Any) -> Array:
        variation = vary(self._cell, name)
        place = f"the profile of {name}"
        if not np.array_equal(variation.below.lattice.vectors, variation.above.lattice.vectors):
            raise InputError(f"{name} changes the lattice, which must be the same everywhere")
        if not self._model.eigenvalues.all():
            raise InputError("a profile does not shift an acoustic branch: take a band with ω > 0")
        values = self._fields.values(given, place, self._cell.parameters)
        own = self._cell.parameters[name]
        # In complex mode a power of a negative number has an imaginary part of rounding.
        size = np.abs(values).max(initial=abs(own))
        is_complex = np.abs(values.imag).max(initial=0) > 1e-12 * size
        if values.shape[1] > 1 or any(self._fields.comm.allgather(is_complex)):
            raise InputError(f"{place} must be a real scalar")
        return np.asarray(values[:, 0].real - own)

    def _samples(self) -> Array:
        """The distinct changes on a coarse scale, the same on any number of ranks."""
        comm = self._fields.comm
        low, high = np.transpose([extent(comm, change) for change in self.changes.T])
        steps = np.maximum(high - low, 1e-300) / _STEPS
        marks = np.rint((self.changes - low) / steps)
        marks = joined(comm, marks[distinct_rows(marks)[0]] if len(marks) else marks)
        return np.asarray(low + steps * np.unique(marks, axis=0))
