"""Berry flux through a surface of wavevectors, by plaquettes that are split until it is certain.

The phase around a plaquette gives its flux only modulo 2π. It is the flux itself once the modes
turn little along each side, the phase is small, and no near contact hides inside.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise, product

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, show_point
from ..progress import report
from .frames import Frames

type Corner = tuple[float, float]
# Its lowest corner and its side, in units of the first plaquettes.
type Plaquette = tuple[float, float, float]

_LEAST_OVERLAP = 0.8
_LARGEST_FLUX = 0.5
_MOST_SPLITS = 4_000
_SMALLEST_SIDE = 2.0**-24


def fluxes(
    frames: Frames, surface: Callable[[Array], Array], shape: tuple[int, int], contacts: Array
) -> Array:
    """The flux through each of a grid of plaquettes. Collective over the operator's ranks.

    Args:
        frames: The modes.
        surface: Wavevectors (..., d) from parameters (..., 2) in the unit square.
        shape: The plaquettes along each parameter.
        contacts: Wavevectors (n, d) at which another band comes near.
    """
    lattice = frames.operator.lattice
    comm = frames.operator.comm
    corners: set[Corner] = set()

    def at(*places: Corner) -> Array:
        return surface(np.array(places) / shape)

    @cache
    def link(start: Corner, end: Corner) -> tuple[complex, float]:
        if start > end:
            return link(end, start)[0].conjugate(), link(end, start)[1]
        overlap = frames.overlap(*at(start, end))
        return complex(np.linalg.slogdet(overlap)[0]), float(np.linalg.norm(overlap, -2))

    def along(start: Corner, end: Corner) -> complex:
        """By way of all corners between, so that neighbours of unlike size share their side."""
        middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if (middle[0] % shape[0], middle[1] % shape[1]) in corners:
            return along(start, middle) * along(middle, end)
        return link(start, end)[0]

    def is_resolved(plaquette: Plaquette) -> bool:
        phases, overlaps = zip(*(link(*side) for side in _sides(plaquette)), strict=True)
        if min(overlaps) < _LEAST_OVERLAP or abs(np.angle(np.prod(phases))) > _LARGEST_FLUX:
            return False
        k = at(*(start for start, _ in _sides(plaquette)))
        offsets = lattice.fold(contacts - k.mean(axis=0))
        near = np.linalg.norm(offsets, axis=1) <= np.linalg.norm(k - k.mean(axis=0), axis=1).max()
        return all(
            np.linalg.norm(frames.overlap(k[0], k.mean(axis=0) + offset), -2) > _LEAST_OVERLAP
            for offset in offsets[near]
        )

    waiting: list[Plaquette] = [(i, j, 1) for i, j in product(*map(range, shape))]
    resolved = []
    splits = 0
    while waiting:
        s, t, side = plaquette = waiting.pop()
        corners.update((x % shape[0], y % shape[1]) for (x, y), _ in _sides(plaquette))
        if comm.bcast(is_resolved(plaquette)):
            resolved.append(plaquette)
            continue
        if (splits := splits + 1) > _MOST_SPLITS or side < _SMALLEST_SIDE:
            raise ComputationError(
                "the flux cannot be made certain, since another band all but touches these near "
                f"k = {show_point(lattice.reduced(at((s, t))[0]).round(4))}: take it into the group"
            )
        if not splits % 500:
            report("%d plaquettes are split, where another band comes near", splits)
        waiting += [(s + i, t + j, side / 2) for i, j in product((0, side / 2), repeat=2)]
    found = np.zeros(shape)
    for plaquette in resolved:
        phase = np.angle(np.prod([along(*side) for side in _sides(plaquette)]))
        found[int(plaquette[0]), int(plaquette[1])] -= phase
    return found


def _sides(plaquette: Plaquette) -> list[tuple[Corner, Corner]]:
    s, t, side = plaquette
    return list(pairwise([(s, t), (s + side, t), (s + side, t + side), (s, t + side), (s, t)]))
