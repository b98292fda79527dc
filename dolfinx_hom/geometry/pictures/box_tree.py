"""Merging equal pixels into boxes, which grow with the distance from the outline.

Boxes are counted in steps of a grid of lines. Each is halved at the line nearest to its middle.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ... import limits
from ...arrays import Array

# A box is at most this many times as long as it is far from the nearest corner of the outline.
_GROWTH = 1.5
# It may always be this many times as long as the pixels at that corner are.
_AT_CORNER = 2.2


@dataclass(frozen=True, eq=False)
class Grid:
    """A periodic picture whose pixels may differ in size.

    Attributes:
        lines: For each axis, the pixels' borders as shares of the period, from 0 to 1.
        labels: The material of each pixel.
    """

    lines: list[Array]
    labels: Array

    @classmethod
    def merged(cls, labels: Array) -> "Grid":
        """A picture with its runs of equal rows and of equal columns made one."""
        lines = []
        for axis, count in enumerate(labels.shape):
            others = tuple(other for other in range(labels.ndim) if other != axis)
            starts = np.append(0, 1 + np.flatnonzero(np.diff(labels, axis=axis).any(axis=others)))
            labels = labels.take(starts, axis)
            lines.append(np.append(starts, count) / count)
        return cls(lines, labels)

    def with_lines(self, axis: int, further: Array) -> "Grid":
        """The same picture with more lines across one axis."""
        own = self.lines[axis]
        is_new = np.searchsorted(own, further - 1e-9) == np.searchsorted(own, further + 1e-9)
        line = np.sort(np.append(own, further[is_new]))
        labels = self.labels.take(np.searchsorted(own, (line[1:] + line[:-1]) / 2) - 1, axis)
        return Grid([*self.lines[:axis], line, *self.lines[axis + 1 :]], labels)

    def no_wider_than(self, widths: Array) -> "Grid":
        """The same picture, with pixels cut evenly where they exceed a width along each axis."""
        grid = self
        for axis, (line, width) in enumerate(zip(self.lines, widths, strict=True)):
            counts = np.ceil(np.diff(line) / width * (1 - 1e-9)).astype(int)
            cuts = [np.linspace(line[n], line[n + 1], count + 1) for n, count in enumerate(counts)]
            grid = grid.with_lines(axis, np.concatenate(cuts))
        return grid

    @property
    def outline_size(self) -> int:
        """How many sides of pixels part two materials."""
        axes = range(self.labels.ndim)
        return sum(int((self.labels != np.roll(self.labels, 1, axis)).sum()) for axis in axes)

    def volumes(self, count: int) -> Array:
        """The share of the cell that each of some materials takes."""
        shares = np.ones(1)
        for line in self.lines:
            shares = np.multiply.outer(shares, np.diff(line))
        return np.bincount(self.labels.ravel(), shares.ravel(), count)

    def fractions(self, steps: Array) -> Array:
        """The reduced coordinates of points (..., d) that are given by their lines' numbers."""
        return np.stack([line[steps[..., axis]] for axis, line in enumerate(self.lines)], axis=-1)


def merge_pixels(
    picture: Grid, lengths: Array, sizes: Array, wall: float | None
) -> tuple[Grid, Array, Array]:
    """Boxes of one material each that fill a picture.

    Args:
        picture: The pixels.
        lengths: The period along each axis.
        sizes: The longest side that a box of each material may have.
        wall: A share of the first period, at which no box may be crossed.

    Returns:
        The picture with more lines, and those of each box's low and high corner.
    """
    from scipy.spatial import KDTree

    dimension = picture.labels.ndim
    places, widths = _corners(picture, lengths)
    tree = KDTree(places % lengths, boxsize=lengths)
    # Long pixels need lines of their own, for boxes to be small beside a fine detail.
    smallest = min(sizes[np.unique(picture.labels)].min(), _AT_CORNER * widths.min(initial=np.inf))
    walls = np.array([] if wall is None else [wall])
    grid = picture.no_wider_than(smallest / lengths).with_lines(0, walls)
    changes = [_summed(np.diff(grid.labels, axis=axis) != 0) for axis in range(dimension)]
    borders = [
        np.flatnonzero(np.isin(*pair)) for pair in zip(grid.lines, picture.lines, strict=True)
    ]

    marks = np.unique([0, *np.abs(grid.lines[0] - walls[:, None]).argmin(axis=1), len(grid.labels)])
    low = np.zeros((len(marks) - 1, dimension), dtype=int)
    high = np.tile(grid.labels.shape, (len(low), 1))
    low[:, 0] = marks[:-1]
    high[:, 0] = marks[1:]
    done: list[tuple[Array, Array]] = []
    while len(low):
        limits.enforce(
            "boxes of pixels", len(low) + sum(len(each) for each, _ in done), limits.FITTED_CELLS
        )
        starts = grid.fractions(low) * lengths
        sides = grid.fractions(high) * lengths - starts
        steps = np.eye(dimension, dtype=int)
        varies = np.column_stack(
            [
                _sum_over(table, low, high - step) > 0
                for table, step in zip(changes, steps, strict=True)
            ]
        )
        allowed = sizes[grid.labels[tuple(low.T)]]
        if len(places):
            distances, nearest = tree.query(starts + sides / 2, p=np.inf)
            clearance = np.maximum(distances - sides.max(axis=1) / 2, 0)
            allowed = np.minimum(allowed, _AT_CORNER * widths[nearest] + _GROWTH * clearance)
        is_due = (varies | (sides > allowed[:, None] * (1 + 1e-9))) & (high - low > 1)
        is_done = ~is_due.any(axis=1)
        done.append((low[is_done], high[is_done]))
        axes = (sides * is_due).argmax(axis=1)
        cuts = np.zeros(len(low), dtype=int)
        for axis, line in enumerate(grid.lines):
            # A box with two materials is cut where they may meet.
            for own, choices in ((varies, borders[axis]), (~varies, np.arange(len(line)))):
                rows = own[:, axis] & (axes == axis) & ~is_done
                cuts[rows] = _middle_lines(line, choices, low[rows, axis], high[rows, axis])
        is_cut = steps[axes].astype(bool)
        halves = np.where(is_cut, cuts[:, None], low), np.where(is_cut, cuts[:, None], high)
        low = np.vstack([low[~is_done], halves[0][~is_done]])
        high = np.vstack([halves[1][~is_done], high[~is_done]])
    low, high = map(np.concatenate, zip(*done, strict=True))
    return grid, low, high


def _middle_lines(line: Array, choices: Array, low: Array, high: Array) -> Array:
    """Among some lines, the one between each pair of others that is nearest to their middle."""
    middles = (line[low] + line[high]) / 2
    nearest = np.searchsorted((line[choices[1:]] + line[choices[:-1]]) / 2, middles - 1e-12)
    first = np.searchsorted(choices, low, side="right")
    return np.asarray(choices[np.clip(nearest, first, np.searchsorted(choices, high) - 1)])


def _summed(flags: Array) -> Array:
    """The table of sums over all boxes that start at the origin."""
    table = np.pad(flags.astype(np.int32), [(1, 0)] * flags.ndim)
    for axis in range(flags.ndim):
        np.cumsum(table, axis, out=table)
    return table


def _sum_over(table: Array, low: Array, high: Array) -> Array:
    total = np.zeros(len(low), dtype=int)
    for corner in product((False, True), repeat=table.ndim):
        total += (-1) ** corner.count(False) * table[tuple(np.where(corner, high, low).T)]
    return total


def _corners(grid: Grid, lengths: Array) -> tuple[Array, Array]:
    """The vertices at which the outline turns along every axis, and the least pixel beside each."""
    twist = np.cos(1.0 + grid.labels.astype(np.float32))
    for axis in range(twist.ndim):
        twist = twist - np.roll(twist, 1, axis)
    steps = np.argwhere(np.abs(twist) > 1e-5) if twist.ndim > 1 else np.empty((0, 1), dtype=int)
    widths = [
        np.minimum(np.diff(line)[at], np.diff(line)[at - 1]) * length
        for line, at, length in zip(grid.lines, steps.T, lengths, strict=True)
    ]
    return grid.fractions(steps) * lengths, np.min(widths, axis=0)
