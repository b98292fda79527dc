"""Direct solves on a model's own discretisation, against which the model can be judged."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..solvers.deflated import DeflatedSolver, ShiftedInverse, solve_indefinite
from ..solvers.eigen import lowest_eigenpairs
from ..spectrum.eigensolves.eigenmodes import solve_modes
from .eigenspace import Eigenspace


def solve_at_offset(space: Eigenspace, q: Array, omega: float | None) -> tuple[Array, Array | None]:
    """The model's bands at k + q, and the field ũ under the source exp(i(k + q)·x). Collective."""
    expansion = space.expansion
    own = space.indices
    operator = expansion.operator
    if operator.coupling or operator.gradients:
        # Only the phases on the walls keep their fields without energy out of the bands.
        values = solve_modes(operator, expansion.k + q, len(space.modes.values), 1e-11).values
        return values[own], None if omega is None else _forced(space, q, omega)
    with expansion, ExitStack() as cleanup:
        A = expansion.shifted(q)
        M = expansion.M
        options = replace(expansion.solver_options, symmetric=False)
        cleanup.callback(A.destroy)
        count = len(space.modes.values)
        values, vectors = lowest_eigenpairs(A, M, count, expansion.operator.scale, 1e-12, options)
        values = np.maximum(values, 0)
        if omega is None:
            return values[own], None
        # The resonant modes are summed apart, which keeps the linear solve well conditioned.
        inverse = ShiftedInverse(A, M, values, own, expansion.operator.scale, options)
        solver = DeflatedSolver(cleanup.enter_context(inverse), values, vectors, own)
        load = space.load()
        amplitudes = space.dot(vectors[:, own], load) / (values[own, None] - omega**2)
        return values[own], vectors[:, own] @ amplitudes + solver.solve(omega**2, load)


def _forced(space: Eigenspace, q: Array, omega: float) -> Array:
    """The field ũ under the source exp(i(k + q)·x), by one factorization. Collective."""
    with space.expansion as expansion:
        A = expansion.shifted(q)
        field = solve_indefinite(A, expansion.M, omega**2, space.load())
        A.destroy()
    return field
