"""The small terms of the second order: those of fourth degree, and the walls' corrections.

The former would need smoother elements, and the latter may have either sign. So both are added by
one step of perturbation. Near a true wall the terms of fourth degree are left out, since at a
corner U has no such derivatives. All functions are collective.
"""

import numpy as np

from ..arrays import Array, hermitian
from ..homogenization.series import Series
from ..operators.terms import Power
from ..solvers.blocks import apply, inner
from .equation import EnvelopeEquation
from .wall_terms import clear_of_walls

# Modes mix if their distance is below this multiple of what couples them.
_MIXING = 30
# A mode's part that is clear of the walls stands for the whole, if it has at least this share.
_LEAST_SHARE = 0.1


def load_of_higher_terms(equation: EnvelopeEquation, higher: Series, U: Array) -> Array:
    """What some terms of higher degree add to the load of an envelope, as a column."""
    fields = equation.fields
    if not higher.terms:
        return 0 * equation.to_inner(U)
    forces = clear_of_walls(equation.walls, fields) * fields.act(higher, U)
    return -equation.to_inner(fields.integrals(forces))


def load_of_walls(equation: EnvelopeEquation, eigenvalue: complex, U: Array) -> Array:
    """What the walls' corrections add to it, at ω² = `eigenvalue`."""
    if not equation.walls:
        return 0 * equation.to_inner(U)
    matrix = equation.wall_correction(eigenvalue)
    load = -apply(matrix, equation.to_inner(U))
    matrix.destroy()
    return load


def perturb_modes(
    equation: EnvelopeEquation, values: Array, modes: list[Array]
) -> tuple[Array, list[Array]]:
    """The λ and the fields of some orthonormal modes with the small terms.

    Each comes in the place of the mode that had its rank among the `values`.
    """
    if not (equation.higher.terms and modes):
        return values, modes
    coupling = hermitian(_by_higher_terms(equation, modes) + _by_walls(equation, values, modes))
    coupling *= np.abs(values - values[:, None]) <= _MIXING * np.abs(coupling)
    perturbed, mixing = equation.fields.comm.bcast(np.linalg.eigh(np.diag(values) + coupling))
    places = np.argsort(np.argsort(values))
    mixed = np.tensordot(mixing.T, np.array(modes), 1)
    return perturbed[places], list(mixed[places])


def _by_higher_terms(equation: EnvelopeEquation, modes: list[Array]) -> Array:
    fields = equation.fields
    block = np.hstack(modes)
    size = modes[0].shape[1]
    clear = clear_of_walls(equation.walls, fields)
    cache = dict[Power, Array]()
    coupling = np.zeros((len(modes), len(modes)), dtype=complex)
    for power, matrix in equation.higher.terms.items():
        # Two of the derivatives go to the other mode, so that none is above the second.
        axes = np.repeat(np.arange(len(power)), power)
        halves = (np.bincount(x, minlength=len(power)).tolist() for x in (axes[:2], axes[2:]))
        left, right = (clear * fields.derivative(block, tuple(half), cache) for half in halves)
        products = fields.products(left, right).reshape(-1, size, len(modes), size)
        coupling += np.einsum("mpnq,pq->mn", products, matrix)
    shares = [max(fields.squares(clear * U) / fields.squares(U), _LEAST_SHARE) for U in modes]
    return np.asarray(coupling / np.sqrt(np.outer(shares, shares)))


def _by_walls(equation: EnvelopeEquation, values: Array, modes: list[Array]) -> Array | float:
    if not equation.walls:
        return 0.0
    block = np.hstack([equation.to_inner(U) for U in modes])
    # The correction is linear in λ, so those at two values give it for every mode.
    edge = equation.model.eigenvalues[0]
    step = np.abs(values - edge).max() or 1.0
    products = []
    for eigenvalue in (edge, edge + step):
        matrix = equation.wall_correction(eigenvalue)
        products.append(inner(equation.fields.comm, block, apply(matrix, block)))
        matrix.destroy()
    return np.asarray(products[0] + (products[1] - products[0]) * (values - edge) / step)
