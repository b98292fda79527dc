"""Choosing among equivalent envelopes, so that the modes depend on neither rounding nor ranks."""

import numpy as np

from ..arrays import Array, hermitian
from .equation import EnvelopeEquation

# Modes are repeated if they differ by this share of their distance from the model's own λ.
_REPEATED = 1e-4


def reproducible_modes(
    equation: EnvelopeEquation, values: Array, modes: list[Array]
) -> list[Array]:
    """The modes, with repeated ones parted by their spread along the axes. Collective."""
    space = equation.fields
    x = (space.points - space.bounds.mean(axis=0)) / space.size
    spread = x**2 @ (1 / np.arange(1, space.dimension + 1))
    weights = np.outer(spread, equation.coefficients.rho)
    distances = np.abs(values[:, None] - equation.model.eigenvalues).min(axis=1, initial=np.inf)
    is_new = np.abs(np.diff(values)) > _REPEATED * distances[1:]
    found = []
    for group in np.split(np.arange(len(modes)), space.comm.bcast(np.flatnonzero(is_new)) + 1):
        members = [modes[number] for number in group]
        if len(members) > 1:
            moments = np.array([[space.product(U, weights * V) for V in members] for U in members])
            mixing = space.comm.bcast(np.linalg.eigh(hermitian(moments))[1])
            members = list(np.tensordot(mixing.T, np.array(members), 1))
        found += [U * _reproducible_phase(equation, U) for U in members]
    return found


def _reproducible_phase(equation: EnvelopeEquation, U: Array) -> complex:
    """The factor that makes a mode's overlap with a slanted step positive, on any ranks."""
    space = equation.fields
    slant = space.points @ np.sqrt([2, 3, 5])[: space.dimension] / equation.model.lattice.length
    step = np.outer(np.exp(np.tanh(slant)), 1 / np.arange(1, U.shape[1] + 1))
    return complex(np.exp(1j * np.angle(space.product(U, step))))
