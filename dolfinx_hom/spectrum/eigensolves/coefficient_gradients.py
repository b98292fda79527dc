"""∂ω by a user's own Constant or Function, as topology optimization needs it."""

from typing import Any

import dolfinx.fem
import dolfinx.la
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...arrays import Array
from ...errors import InputError, warn
from ...operators.finite_element import FiniteElementOperator
from ...solvers.blocks import apply, column_products, inner
from .derivatives import branch_rates, matrix_rates


def differentiate_modes(
    operator: Any, nodal: Array, values: Array, coefficient: Any, split: float
) -> Any:
    """∂ω of some nodal modes by a coefficient that the cell is made of. Collective.

    For a Constant it is an array (modes, *its shape), and for a Function one Function per mode.
    Frequencies within the share `split` of each other are repeated.
    """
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
    zero = dolfinx.fem.Constant(cell.mesh, 0j)
    step = ufl.variable(zero)

    def rate_of(coefficient: Any) -> Any:
        moved = ufl.replace(coefficient, {constant: constant + step * direction})
        # A coefficient without the Constant would leave an empty form.
        return ufl.diff(moved, step) + zero * coefficient

    dG = rate_of(cell.G)
    drho = rate_of(cell.rho)
    u = ufl.TrialFunction(operator.space)
    v = ufl.TestFunction(operator.space)
    integrands = cell.physics.stiffness(u, v, dG), cell.physics.mass(u, v, drho)
    compiled = [operator.assembler.compile(integrand) for integrand in integrands]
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
    energy = cell.physics.stiffness(mode, mode, cell.G)
    energy -= cell.physics.mass(mode, mode, eigenvalue * cell.rho)
    change = expand_derivatives(ufl.derivative(energy, function, ufl.TestFunction(space)))
    form = operator.assembler.compile(ufl.conj(change))
    rows = []
    for column, value in zip(nodal.T, values, strict=True):
        eigenvalue.value = value
        mode.x.array[:] = operator.field(column, "").x.array
        load = dolfinx.fem.assemble_vector(form)
        load.scatter_reverse(dolfinx.la.InsertMode.add)
        load.scatter_forward()
        rows.append(load.array.real / operator.lattice.volume)
    gradients = []
    group_starts = np.flatnonzero(np.diff(values) > 2 * split * values[1:]) + 1
    for own in np.split(np.arange(len(values)), group_starts):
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
