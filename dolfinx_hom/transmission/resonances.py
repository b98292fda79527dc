"""Finding the resonances that fall between the frequencies of a range.

On one mesh, the amplitudes are rational functions of ω, to rounding, as long as the same orders
travel. A resonance of the half width γ is a pole at ω − iγ, and changes them by about γ over the
distance even far away. So a rational fit through the points finds poles that no point comes near.
Further points then confirm each one, and draw it.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import AAA

from ..arrays import Array
from .response import Response

# A fit takes this many points at a time, and the next one shares some of them.
_WINDOW = 48
_OVERLAP = 8
# A fit that needs more terms than this share of its points says nothing of what lies between them.
_MOST_TERMS = 0.4
_FEWEST_POINTS = 12
# A pole that moves the amplitudes by less than this does not show in a spectrum.
_VISIBLE = 0.02
# Points are put at these multiples of a pole's half width from its middle.
_OFFSETS = np.array([-6, -2.5, -1.2, -0.5, 0, 0.5, 1.2, 2.5, 6])
# A pole is drawn well once the points around it are this many half widths apart.
_WELL_DRAWN = 1.1
_MOST_ROUNDS = 8
# At most so many points are added for each of the range's own, and this many in any case.
_ADDED_PER_POINT = 2
_LEAST_ADDED = 200
# No symmetry can hide a pole from this mixture of t and r.
_MIXTURE = 0.6 + 0.3j


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of a search.

    Attributes:
        added: The frequencies that were added, with their responses.
        poles: ω − iγ of each resonance that is narrower than the range's step.
        is_complete: Whether every stretch of the range was fitted.
    """

    added: dict[float, Response]
    poles: Array
    is_complete: bool


def search_resonances(
    known: dict[float, Response],
    solve: Callable[[list[float]], list[Response]],
    channels: Callable[[Response], object],
    noise: float,
    narrowest: float,
) -> Search:
    """Add frequencies to a range until its resonances are drawn.

    Args:
        known: The responses at the range's own frequencies.
        solve: Gives the responses at more of them, on the same mesh.
        channels: Gives what changes where an order or a Bloch wave begins to travel.
        noise: How far the amplitudes may be from a smooth function.
        narrowest: The least half width that is sought, relative to the frequency.
    """
    step = np.ptp(list(known)) / (len(known) - 1)
    allowed = max(_ADDED_PER_POINT * len(known), _LEAST_ADDED)
    added: dict[float, Response] = {}
    fits: dict[bytes, Array | None] = {}
    for _ in range(_MOST_ROUNDS):
        responses = known | added
        wanted: list[float] = []
        poles: list[complex] = []
        for omegas in _windows(responses, channels):
            key = omegas.tobytes()
            if key not in fits:
                amplitudes = np.array([responses[w].t + _MIXTURE * responses[w].r for w in omegas])
                fits[key] = _visible_poles(omegas, amplitudes, noise)
            if (found := fits[key]) is None:
                wanted += _longer_steps_halved(omegas)
                continue
            for pole in found[(-found.imag > narrowest * found.real) & (-found.imag < step)]:
                if all(abs(pole - other) > -pole.imag / 2 for other in poles):
                    poles.append(pole)
                    wanted += _points_to_draw(pole, omegas)
        new = sorted(set(wanted) - set(responses))
        if not new or len(added) + len(new) > allowed:
            break
        added.update(zip(new, solve(new), strict=True))
    narrow = np.sort([pole for pole in poles if -2 * pole.imag < step]).astype(complex)
    return Search(added, narrow, is_complete=not new)


def _windows(
    responses: dict[float, Response], channels: Callable[[Response], object]
) -> Iterator[Array]:
    """Runs of neighbouring frequencies, in each of which the same waves travel."""
    omegas = np.array(sorted(responses))
    kinds = [channels(responses[omega]) for omega in omegas]
    breaks = [index for index in range(1, len(kinds)) if kinds[index] != kinds[index - 1]]
    for low, high in pairwise([0, *breaks, len(omegas)]):
        count = max(int(np.ceil((high - low - _OVERLAP) / (_WINDOW - _OVERLAP))), 1)
        for start in np.linspace(low, max(high - _WINDOW, low), count).round().astype(int):
            if high - low > 1:
                yield omegas[start : min(start + _WINDOW, high)]


def _visible_poles(omegas: Array, amplitudes: Array, noise: float) -> Array | None:
    """The poles of a rational fit that lie below the window, or None if there is no good fit."""
    if len(omegas) < _FEWEST_POINTS:
        return None
    scale = np.ptp(omegas)
    x = (omegas - omegas[0]) / scale
    size = np.abs(amplitudes).max()
    if size < noise:
        return np.zeros(0, dtype=complex)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Its error is judged below.
        fit = AAA(
            x, amplitudes, rtol=noise / size, max_terms=int(_MOST_TERMS * len(x)), clean_up=False
        )
        poles = fit.poles()
        heights = np.abs(fit.residues() / poles.imag)
    if fit.errors[-1] > noise:
        return None
    is_visible = (poles.real > 0) & (poles.real < 1) & (heights > _VISIBLE)
    # Noise can put a very narrow pole on the wrong side of the axis.
    poles = poles[is_visible]
    return np.asarray(omegas[0] + scale * (poles.real - 1j * np.abs(poles.imag)))


def _longer_steps_halved(omegas: Array) -> list[float]:
    steps = np.diff(omegas)
    return list((omegas[:-1] + steps / 2)[steps > 0.45 * steps.max()])


def _points_to_draw(pole: complex, omegas: Array) -> list[float]:
    """The frequencies that a resonance still needs, among those of a window."""
    width = -pole.imag
    after = np.searchsorted(omegas, pole.real)
    if omegas[after] - omegas[after - 1] <= _WELL_DRAWN * width:
        return []
    points = pole.real + width * _OFFSETS
    is_new = np.abs(points[:, None] - omegas).min(axis=1) > width / 5
    return list(points[is_new & (points > omegas[0]) & (points < omegas[-1])])
