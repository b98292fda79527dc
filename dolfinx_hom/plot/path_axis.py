"""The horizontal axis of wavevectors: a path, listed points, or the zone of a 1D lattice."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array
from ..errors import warn
from ..spectrum.bands import Bands
from .style import Look, grey

_NAMES = {"G": "Γ", "-0.5": "−X"}
_MOST_LISTED_TICKS = 5


class PathAxis(NamedTuple):
    """Where the points of some bands are drawn.

    Attributes:
        position: Places on the axis.
        rows: The point that is shown at each.
        is_joined: Whether neighbouring places are neighbouring wavevectors.
    """

    position: Array
    rows: Array
    is_joined: bool

    @property
    def marks(self) -> dict[str, Any]:
        """The keywords for a line through the points, or for markers if they are apart."""
        return {} if self.is_joined else {"linestyle": "none", "marker": "o"}


def wavevector_axis(axes: Axes, bands: Bands, look: Look) -> PathAxis:
    """Label the horizontal axis for some bands, and say where their points go."""
    rows = np.arange(len(bands.k))
    axes.grid(axis="x", color=grey(0.2), lw=0.8)
    if bands.grid is not None:
        steps = np.arange(-(bands.grid // 2), bands.grid // 2 + 1)
        axes.set_xticks(np.linspace(-0.5, 0.5, 5), ["−π/a", "−π/2a", "Γ", "π/2a", "π/a"])
        axes.set(xlim=(-0.5, 0.5), xlabel="wavenumber, for the period a")
        return PathAxis(steps / bands.grid, steps % bands.grid, True)

    axes.set_xlabel("wavevector")
    if bands.distance is None:
        shown = rows[:: (len(rows) - 1) // _MOST_LISTED_TICKS + 1]
        names = [bands.labels.get(i, _coordinates(bands.k_reduced[i])) for i in shown]
        axes.set_xticks(shown, [point_name(name) for name in names])
        return PathAxis(rows.astype(float), rows, False)

    position = bands.distance
    corners = position[list(bands.labels)]
    names = [point_name(name) for name in bands.labels.values()]
    if look.is_overlay:
        if names == [tick.get_text() for tick in axes.get_xticklabels()]:
            # The same path of another lattice is stretched, so that their corners meet.
            return PathAxis(np.interp(position, corners, axes.get_xticks()), rows, True)
        warn("these bands lie on another path than the earlier ones, whose corners are marked")
    else:
        axes.set_xticks(corners, names)
    axes.set_xlim(0, position[-1])
    return PathAxis(position, rows, True)


def point_name(name: str) -> str:
    """A point's name as it is printed: Γ for G."""
    return _NAMES.get(name, name)


def _coordinates(reduced: Array) -> str:
    return ", ".join(f"{x:.3g}" for x in reduced)
