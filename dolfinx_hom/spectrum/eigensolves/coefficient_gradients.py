"""∂ω by a user's own Constant or Function, as topology optimization needs it."""

from typing import Any

import dolfinx.fem
import dolfinx.la
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...arrays import Array
from ...errors import InputError, warn
from ...operators import forms
from ...operators.finite_element import FiniteElementOperator
from ...operators.form_cache import compile_form
from ...solvers.blocks import apply, column_products, inner
from .derivatives import branch_rates, matrix_rates


def differentiate_modes(
    operator: Any, nodal: Array, values: Array, coefficient: Any, split: float
) -> Any:
    """For a Constant an array (modes, *its shape), and for a Function one per mode. Collective."""
    copies = operator.continuum.copies if isinstance(operator, FiniteElementOperator) else {}
    copy = next((copy for original, copy in copies.items() if original is coefficient), None)
    if copy is None:
        raise InputError("a derivative needs a Constant or a Function that the Cell is made of")
    nodal = nodal / np.sqrt(column_products(operator.comm, nodal, apply(operator.mass, nodal)))
    by_kind = _by_constant if isinstance(copy, dolfinx.fem.Constant) else _by_function
    return by_kind(operator, nodal, values, copy, split)


def _by_constant(
    operator: FiniteElementOperator, nodal: Array, values: Array, constant: Any, split: float
) -> Array:
    cell = operator.continuum
    shape = constant.ufl_shape
    direction = dolfinx.fem.Constant(cell.mesh, np.zeros(shape, dtype=complex))
    step = ufl.variable(zero := dolfinx.fem.Constant(cell.mesh, 0j))
    dG, drho = (
        # A coefficient without the Constant would leave an empty form.
        ufl.diff(ufl.replace(part, {constant: constant + step * direction}), step) + zero * part
        for part in (cell.G, cell.rho)
    )
    u = ufl.TrialFunction(operator.space)
    v = ufl.TestFunction(operator.space)
    integrands = forms.stiffness(u, v, dG), ufl.inner(drho * u, v)
    compiled = [compile_form(operator.comm, f * operator.dx) for f in integrands]
    products = []
    for unit in np.eye(direction.value.size):
        direction.value[...] = unit.reshape(shape)
        for matrix in map(operator.assemble, compiled):
            products.append(inner(operator.comm, nodal, apply(matrix, nodal)))
            matrix.destroy()
    rates = matrix_rates(values, np.array(products))
    return branch_rates(values[None], rates[None], split).reshape(len(values), *shape)


def _by_function(
    operator: FiniteElementOperator, nodal: Array, values: Array, function: Any, split: float
) -> list[dolfinx.fem.Function]:
    cell = operator.continuum
    mode = dolfinx.fem.Function(operator.space)
    eigenvalue = dolfinx.fem.Constant(cell.mesh, 0j)
    space = function.function_space
    energy = forms.stiffness(mode, mode, cell.G) - ufl.inner(eigenvalue * cell.rho * mode, mode)
    change = expand_derivatives(ufl.derivative(energy, function, ufl.TestFunction(space)))
    form = compile_form(operator.comm, ufl.conj(change) * operator.dx)
    rows = []
    for column, eigenvalue.value in zip(nodal.T, values, strict=True):
        mode.x.array[:] = operator.field(column, "").x.array
        load = dolfinx.fem.assemble_vector(form)
        load.scatter_reverse(dolfinx.la.InsertMode.add)
        load.scatter_forward()
        rows.append(load.array.real / operator.lattice.volume)
    gradients = []
    for own in np.split(
        np.arange(len(values)), np.flatnonzero(np.diff(values) > 2 * split * values[1:]) + 1
    ):
        if len(own) > 1 and values[own[0]]:
            warn(
                f"modes {','.join(map(str, own + 1))} are repeated, and have no gradient each: "
                "that of their mean is given"
            )
        for value in values[own]:
            gradients.append(dolfinx.fem.Function(space))
            mean = np.mean([rows[n] for n in own], axis=0)
            gradients[-1].x.array[:] = mean / (2 * value**0.5 or np.inf)
    return gradients
