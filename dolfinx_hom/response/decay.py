"""How fast the field from a band edge really decays: the complex wavenumber at ω.

An envelope's decay length comes from the band's curvature, and holds only next to the edge.
"""

import numpy as np

from ..arrays import Array
from ..homogenization.series import sample_directions
from ..spectrum.reduced_model import ReducedModel

# The frequency moves from the edge to ω in strides, as shares of the way, that adapt.
_FIRST_STRIDE, _SHORTEST_STRIDE, _DETOUR = 0.3, 1e-3, 0.3
# A root that lies farther than this share from its prediction may be on another branch.
_LARGEST_JUMP = 0.15
_MOST_ITERATIONS = 8
# Far below the reduced model's own error at a complex k.
_PRECISION = 1e-5


def decay_lengths(
    model: ReducedModel, k: Array, bands: tuple[int, ...], detuning: float
) -> tuple[float, float] | None:
    """The longest and the shortest decay length over all directions. None if one is not found.

    Args:
        model: The bands over the zone. It is analytic in k, so it holds off the real axis too.
        k: The edge's wavevector.
        bands: Its bands, counted from 1.
        detuning: ω² less its λ.
    """
    if max(bands) > model.size:
        return None
    directions = sample_directions(len(k))
    lengths = np.array(
        [_slowest_branch(model, k, direction, bands, detuning) for direction in directions]
    )
    if not np.isfinite(lengths).all():
        return None
    # The principal axes can lie between the directions, and the squares are nearly a quadric.
    outer = np.einsum("pi,pj->pij", directions, directions)
    quadric = np.linalg.lstsq(outer.reshape(len(outer), -1), lengths**2)[0].reshape(outer.shape[1:])
    if np.ptp(lengths) > 0.02 * lengths.max():
        axes = np.linalg.eigh(quadric)[1].T
        lengths = np.append(
            lengths, [_slowest_branch(model, k, axis, bands, detuning) for axis in axes]
        )
    return float(np.nanmax(lengths)), float(np.nanmin(lengths))


def _slowest_branch(
    model: ReducedModel, k: Array, direction: Array, bands: tuple[int, ...], detuning: float
) -> float:
    """1/|Im t| of the root k + t·direction, for the edge's branch that decays most slowly."""
    step, own = 0.01 * model.lattice.zone_radius, np.array(bands) - 1
    values, vectors, _ = model.eigenpairs(k + step * np.outer([0, 1, -1], direction), max(bands))
    edge = values[0, own].mean()
    curvatures = (values[1, own] + values[2, own] - 2 * values[0, own]) / (2 * step**2)
    branch = np.abs(curvatures).argmax()
    parabolic, y = 1j * abs(detuning / curvatures[branch]) ** 0.5, vectors[1, :, own[branch]]
    # On the way λ makes a complex detour, around the points where two branches meet.
    reached, stride, slope, t = 0j, _FIRST_STRIDE, parabolic, 0j
    while reached.real < 1:
        share = min(reached.real + stride, 1)
        goal = share * (1 + _DETOUR * 1j * (1 - share))
        guess = t + slope * (goal - reached)
        found, vector = _newton(model, k, direction, edge + detuning * goal**2, guess, y)
        if abs(found - guess) <= _LARGEST_JUMP * abs(guess):
            reached, stride, slope, t, y = (
                goal,
                1.5 * stride,
                (found - t) / (goal - reached),
                found,
                vector,
            )
        elif (stride := stride / 3) < _SHORTEST_STRIDE:
            return np.nan
    return float(1 / abs(t.imag)) if abs(t.imag) > 1e-3 * abs(t) else np.nan


def _newton(
    model: ReducedModel, k: Array, direction: Array, eigenvalue: complex, t: complex, y: Array
) -> tuple[complex, Array]:
    """Inverse iteration for a root t of K(k + t·direction) − λM, and its vector."""
    for _ in range(_MOST_ITERATIONS):
        pencil, slope = model.pencil_along(k + t * direction, direction, eigenvalue)
        better = np.linalg.solve(pencil, slope @ y)
        change = np.vdot(y, y) / np.vdot(y, better)
        t, y = t - change * min(1, abs(t / change) / 2), better / np.linalg.norm(better)
        if abs(change) < _PRECISION**0.5 * abs(t):  # The next change would be its square.
            return t, y
    return complex(np.nan), y
