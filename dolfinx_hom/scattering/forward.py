"""Which waves go forward: those that decay that way, or if they do not, carry energy that way."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, adjoint
from ..solvers.small_spectra import invariant_subspace
from .window import Window


def phase_distance(first: Array, second: Array) -> Array:
    """The distance between values of ka, whose real parts count modulo 2π."""
    apart = first - second
    return np.asarray(np.hypot((apart.real + np.pi) % (2 * np.pi) - np.pi, apart.imag))


def is_forward(window: Window) -> Array:
    """For each wave of a window about Im k = 0, whether it goes forward.

    The decay decides wherever it exceeds its error, and else the flux does. Waves that cannot be
    told apart, as at a band's edge or a crossing, have no flux of their own. But their span has as
    many directions of positive flux as it has forward waves.
    """
    ka = window.ka
    errors = window.errors
    forward = ka.imag > errors
    # Without loss, a wave's mirror image in the real axis is a wave too, and shares its flux.
    mirrored = ka.real + 1j * np.abs(ka.imag)
    overlap = phase_distance(mirrored[:, None], mirrored) <= errors[:, None] + errors
    is_apart = overlap.sum() == len(ka)
    groups = np.arange(len(ka)) if is_apart else connected_components(overlap)[1]
    for group in np.unique(groups[np.abs(ka.imag) <= errors]):
        members = np.flatnonzero(groups == group)
        count = int((np.linalg.eigvalsh(_flux_on(window, members)) > 0).sum())
        if len(members) == 1:
            forward[members] = count
            continue
        # These differ by less than their error, so the likeliest may stand for the forward ones.
        fluxes = [np.sign(_flux_on(window, member[None]).real.sum()) for member in members]
        likeliest = np.argsort(-(ka.imag[members] / errors[members] + np.array(fluxes) / 2))
        forward[members] = False
        forward[members[likeliest[:count]]] = True
    return np.asarray(forward)


def _flux_on(window: Window, members: Array) -> Array:
    """The form of the flux on the span of some waves."""
    span = invariant_subspace(
        window.theta, lambda theta: np.abs(window.thetas - theta).argmin() in members
    )
    return np.asarray(adjoint(span) @ window.flux @ span)
