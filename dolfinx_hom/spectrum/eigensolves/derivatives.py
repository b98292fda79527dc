"""∂ω/∂p for a case's parameters, from modes at hand: dλ = uᴴ(dK − λ dM)u.

A cell with fluids has ω dH there too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...media.medium import Medium
from ...media.parametric import Variation
from ...media.resolution import Resolution
from ...media.variations import vary
from ...operators.bloch import BlochOperator
from ...parallel import total
from ...solvers.blocks import apply, column_products, combine, diagonal
from ...solvers.entries import product_by_differences
from ..points.observables import Observable, Observer, QuadraticForm

# The rounding of a sum over all nodes, as a share of its terms, whose errors partly cancel.
_SUM_ERROR = 2e-16


def rate_forms(cell: Medium, operator: BlochOperator, names: Sequence[str]) -> list[QuadraticForm]:
    """The forms dK, dM and any dH of each parameter in turn. Collective."""
    return _forms(cell, operator, [vary(cell, name) for name in names])


def _forms(
    cell: Medium, operator: BlochOperator, variations: list[Variation]
) -> list[QuadraticForm]:
    # The width w of a thin layer enters dK as 1/w².
    accurately: Callable[[PETSc.Mat, Array], Array]
    accurately = partial(product_by_differences, components=operator.components)
    if operator.physics.has_edge_elements:  # Their nodal values have no differences to take.
        accurately = apply
    forms = []
    for dK, *others in cell.differentiate(operator, variations):
        forms += [QuadraticForm(dK, multiply=accurately), *map(QuadraticForm, others)]
    return forms


def matrix_rates(values: Array, products: Array, with_coupling: bool = False) -> Array:
    """∂H/∂p (..., parameters, n, n), from λ (..., n) and `rate_forms` between the modes."""
    means = (values[..., None, :, None] + values[..., None, None, :]) / 2
    step = 2 + with_coupling
    rates = products[..., ::step, :, :] - means * products[..., 1::step, :, :]
    if with_coupling:
        rates += np.sqrt(means) * products[..., 2::step, :, :]
    return np.asarray(rates)


def branch_rates(values: Array, rates: Array, split: float) -> Array:
    """∂ω/∂p (points, modes, parameters), from ∂H/∂p (points, parameters, modes, modes).

    Frequencies within the share `split` are repeated, and get their branches' rates, ascending.
    """
    found = np.einsum("pfnn->pnf", rates).real.copy()
    apart = np.diff(values, axis=1) > 2 * split * values[:, 1:]
    for point in np.flatnonzero(~apart.all(axis=1)):
        for own in np.split(np.arange(values.shape[1]), np.flatnonzero(apart[point]) + 1):
            found[point, own] = np.linalg.eigvalsh(rates[point][:, own[:, None], own]).T
    return np.asarray(found / np.where(values > 0, 2 * np.sqrt(values), np.inf)[..., None])


def for_derivatives(cell: Medium, resolution: Resolution) -> Resolution:
    """A resolution with spare bands, since a repeated top band needs its partners' modes too."""
    if resolution.near:
        return resolution
    spare = 2 if cell.dimension == 3 else 1
    return replace(resolution, bands=min(resolution.bands + spare, cell.band_count))


def differentiating(cell: Medium, names: Sequence[str], tol: float) -> Observer:
    """What gives a sweep its derivatives. They are NaN where rounding would spoil them."""
    cell.require_parameters(names)
    variations = [vary(cell, name) for name in names]

    def observer(operator: BlochOperator) -> Observable:
        uniform = operator.uniform_fields.sum(axis=1, keepdims=True)
        mass = column_products(operator.comm, uniform, apply(operator.mass, uniform))
        terms = diagonal(operator.stiffness) @ np.abs(uniform) ** 2
        noise = _SUM_ERROR * total(operator.comm, terms) / mass

        def evaluate(_: Array, values: Array, products: Array) -> Array:
            changes = matrix_rates(values, products, operator.physics.has_fluid)
            rates = branch_rates(values, changes, 2 * tol)
            is_drowned = (values > 0) & (noise > 100 * tol * values)
            return np.where(is_drowned[..., None], np.nan, rates)

        forms = _forms(cell, operator, variations)
        return Observable("derivatives", forms, evaluate, symmetric=False)

    return observer


def quality_factors(cell: Medium, tol: float) -> Observer:
    """What gives a sweep Q = Re ω/(2|Im ω|), from the derivative by the loss. It is inf without."""

    def evaluate(_: Array, values: Array, products: Array) -> Array:
        decay = branch_rates(values, matrix_rates(values, products), 2 * tol)[..., 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.sqrt(values) / (2 * np.maximum(decay, 0)))

    def observer(operator: BlochOperator) -> Observable:
        lossy = cell.true_operators(operator)(1.0)
        pairs = (lossy.stiffness, operator.stiffness), (lossy.mass, operator.mass)
        forms = [QuadraticForm(combine([(1j, true), (-1j, plain)])) for true, plain in pairs]
        return Observable("quality", forms, evaluate, symmetric=False)

    return observer
