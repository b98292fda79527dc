"""A box's nodes along each axis: close where the given functions vary, and ever wider beyond."""

from collections.abc import Callable

import numpy as np

from .. import limits
from ..arrays import Array

# Samples per axis, by dimension. More crowd around the origin and around the box's middle.
_SAMPLES = {1: 4000, 2: 240, 3: 36}
# An element spans this many radians of a function's own wavenumber, and grows by this share of
# its distance from a smaller one.
_PHASE = 1.6
_GROWTH = 0.7
# A function is present where it differs from its value at the boundary by this share of its range.
_PRESENT = 0.02
# Where it differs by less than this share, it traps nothing worth finding.
_LEVEL = 1e-3
_FEWEST_ELEMENTS = 6


def element_sizes(
    box: Array,
    functions: list[Callable[[list[Array]], Array]],
    inside: float,
    everywhere: float,
    focus: tuple[Array, float] | None = None,
) -> list[tuple[Array, Array]]:
    """For each axis, some places, and the element size wanted at each.

    Args:
        box: Its two corners.
        functions: Each takes the coordinates of a grid, and gives values on it.
        inside: The wavenumber to resolve wherever one of them is present.
        everywhere: That to resolve in the whole box. If negative, the largest of theirs.
        focus: A point, and the size wanted at it.
    """
    lines, fields = _sample(box, functions)
    waves = [np.full(len(line), max(everywhere, 0)) for line in lines]
    for values in fields:
        if not (span := np.ptp(values.real) + np.ptp(values.imag)):
            continue
        for axis, line in enumerate(lines):
            along = np.moveaxis(values, axis, 0).reshape(len(line), -1) / span
            bends = np.abs(np.gradient(np.gradient(along, line, axis=0), line, axis=0)).max(axis=1)
            present = _departure(values, axis) > _PRESENT * span
            waves[axis] = np.maximum.reduce([waves[axis], np.sqrt(2 * bends), inside * present])
    found = []
    for axis, (line, wave) in enumerate(zip(lines, waves, strict=True)):
        wave = wave if everywhere >= 0 else np.full_like(wave, max(wave.max(), -everywhere))
        sizes = _PHASE / np.maximum(wave, _PHASE * _FEWEST_ELEMENTS / np.ptp(line))
        if focus is not None:
            line, sizes = _with_focus(line, sizes, focus[0][axis], focus[1])
        sizes = np.minimum.accumulate(sizes - _GROWTH * line) + _GROWTH * line
        found.append(
            (line, np.minimum.accumulate((sizes + _GROWTH * line)[::-1])[::-1] - _GROWTH * line)
        )
    return found


def _with_focus(line: Array, sizes: Array, place: float, size: float) -> tuple[Array, Array]:
    """More places around one, and sizes that grow away from it."""
    steps = np.append(0, np.geomspace(size / 4, np.ptp(line), 200))
    places = np.union1d(line, np.clip(place + np.append(steps, -steps), line[0], line[-1]))
    near = np.maximum(size, _GROWTH * np.abs(places - place))
    return places, np.minimum(np.interp(places, line, sizes), near)


def around_features(box: Array, functions: list[Callable[[list[Array]], Array]]) -> Array:
    """The part of a box in which some functions vary, and as much again around it."""
    lines, fields = _sample(box, functions)
    inner = box.copy()
    for axis, line in enumerate(lines):
        varies = np.zeros(len(line), dtype=bool)
        for values in fields:
            varies |= _departure(values, axis) > _LEVEL * np.ptp(np.abs(values - values.flat[0]))
        if varies.any():
            ends = line[np.flatnonzero(np.convolve(varies, [1, 1, 1], "same"))[[0, -1]]]
            inner[:, axis] = np.clip(ends + np.ptp(ends) * np.array([-0.5, 0.5]), *box[:, axis])
    return inner


def _departure(values: Array, axis: int) -> Array:
    """At each place along an axis, how far the values are from those at both of its ends."""
    along = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
    return np.asarray(np.minimum(abs(along - along[0]), abs(along - along[-1])).max(axis=1))


def place_nodes(line: Array, sizes: Array) -> Array:
    """Nodes from one end of the line to the other, about these sizes apart."""
    counts = np.append(0, np.cumsum(np.diff(line) * 2 / (sizes[1:] + sizes[:-1])))
    limits.enforce("unknowns", counts[-1], limits.UNKNOWNS)
    return np.interp(np.linspace(0, counts[-1], int(np.ceil(counts[-1] - 1e-6)) + 1), counts, line)


def _sample(
    box: Array, functions: list[Callable[[list[Array]], Array]]
) -> tuple[list[Array], list[Array]]:
    """Places along each axis, and each function's values on their grid."""
    lines = [_places(low, high, _SAMPLES[box.shape[1]]) for low, high in box.T]
    grid = list(np.meshgrid(*lines, indexing="ij", sparse=True))
    return lines, [
        function(grid) + np.zeros([len(line) for line in lines]) for function in functions
    ]


def _places(low: float, high: float, count: int) -> Array:
    steps = (high - low) * np.geomspace(1e-6, 0.1, count // 6)
    near = np.add.outer([0, (low + high) / 2], np.append(steps, -steps)).ravel()
    places = np.sort(np.append(np.linspace(low, high, count), near[(near > low) & (near < high)]))
    return np.asarray(places[np.diff(places, append=np.inf) > 1e-7 * (high - low)])
