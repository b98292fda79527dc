"""The receivers that the options of `green` describe."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import InputError
from ..io.receivers import read_receivers
from ..media.medium import Medium
from ..parallel import from_root
from .session import Session


@dataclass(frozen=True, eq=False)
class Receivers:
    """All points (n, d), and which of them were listed, lie on the line, and fill the window."""

    points: Array
    listed: slice
    line: slice
    window: slice


def gather_receivers(session: Session, source: Array) -> Receivers:
    """The probes and the file's points, then the line's, then the window's. Collective."""
    options = session.options
    listed = session.points(options.probe, "--probe")
    line = window = listed[:0]
    if options.receivers:
        read = from_root(session.comm, lambda: read_receivers(options.receivers, len(source)))
        listed = np.vstack([listed, read])
    if options.line:
        if options.line.count(":") != 1:
            raise InputError(f"--line takes two points parted by a colon, got '{options.line}'")
        limits.enforce("receivers", whole_number(options.points, "--points", 2), limits.RECEIVERS)
        start, end = session.points(options.line.split(":"), "--line")
        line = np.linspace(start, end, options.points)
    if options.window is not None:
        window = source + _window(window_plane(session.cell), options.window, options.resolution)
    first = len(listed)
    second = len(listed) + len(line)
    points = np.vstack([listed, line, window])
    return Receivers(points, slice(first), slice(first, second), slice(second, len(points)))


def window_plane(cell: Medium) -> Array:
    """The vectors that a window of receivers is laid along: the lattice's first two, or its one."""
    return np.asarray(cell.enclosure.compact.vectors[: min(cell.lattice.dimension, 2)])


def _window(spanning: Array, cells: int, resolution: int) -> Array:
    """The centres of an even number of pixels, so that none falls on the source."""
    side = whole_number(cells, "--window") * whole_number(resolution, "--resolution", 2)
    side = side + side % 2
    axes = len(spanning)
    limits.enforce("receivers", side**axes, limits.RECEIVERS)
    pixels = np.indices((side,) * axes).reshape(axes, -1).T + 0.5 - side / 2
    return np.asarray(pixels / resolution @ spanning)
