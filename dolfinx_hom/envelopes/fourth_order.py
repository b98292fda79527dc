"""The terms of third and fourth degree of a band edge, as a perturbation of its modes."""

import numpy as np

from ..arrays import Array, hermitian
from ..operators.terms import Power
from .equation import EnvelopeEquation

# Modes mix if their distance is below this multiple of what couples them.
_MIXING = 30


def perturb_modes(
    equation: EnvelopeEquation, values: Array, modes: list[Array]
) -> tuple[Array, list[Array]]:
    """The λ and the fields of some orthonormal modes with the higher terms. Collective.

    Each comes in the place of the mode that had its rank among the `values`.
    """
    if not (equation.higher.terms and modes):
        return values, modes
    fields = equation.fields
    block = np.hstack(modes)
    size = modes[0].shape[1]
    cache = dict[Power, Array]()
    coupling = np.zeros((len(modes), len(modes)), dtype=complex)
    for power, matrix in equation.higher.terms.items():
        # Half of the derivatives go to the other mode, so that none is above the second.
        axes = np.repeat(np.arange(len(power)), power)
        left, right = (
            tuple(np.bincount(x, minlength=len(power)).tolist()) for x in (axes[:2], axes[2:])
        )
        products = fields.products(*(fields.derivative(block, a, cache) for a in (left, right)))
        coupling += np.einsum("mpnq,pq->mn", products.reshape(-1, size, len(modes), size), matrix)

    coupling = hermitian(coupling)
    coupling *= np.abs(values - values[:, None]) <= _MIXING * np.abs(coupling)
    perturbed, mixing = fields.comm.bcast(np.linalg.eigh(np.diag(values) + coupling))
    places = np.argsort(np.argsort(values))
    mixed = np.tensordot(mixing.T, np.array(modes), 1)
    return perturbed[places], list(mixed[places])
