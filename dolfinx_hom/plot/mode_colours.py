"""Colours that tell what kind of mode a point of a diagram is, each with its key."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array

from ..arrays import Array
from ..spectrum.bands import Bands
from .style import BLUE, GREEN, ORANGE, RED, Look, colour_bar

_POLARISED = (RED, BLUE, GREEN)
_LOCATED = (BLUE, RED, GREEN)
_SPREAD_OUT = 0.55
_DARK_RED = "#8c1515"
# A mode of the crystal has some share at the defect too, so the low end stays grey.
_CONFINED = LinearSegmentedColormap.from_list(
    "confined", [(0, str(_SPREAD_OUT)), (0.3, str(_SPREAD_OUT)), (0.6, ORANGE), (1, _DARK_RED)]
)
_FLUID_TO_SOLID = LinearSegmentedColormap.from_list("wet", [BLUE, GREEN, ORANGE, _DARK_RED])


def mode_colours(axes: Axes, bands: Bands, marks: dict[str, Any]) -> Array | None:
    """The colour (points, bands, 3) of each mode, if anything tells them apart. Adds their key.

    `marks` are the keywords by which the key's samples look as the bands will.
    """
    if bands.confinement is not None:
        scale = ScalarMappable(Normalize(0, 1), _CONFINED)
        colour_bar(axes, scale, "share of energy at the defect")
        return np.asarray(scale.to_rgba(bands.confinement)[..., :3])
    if bands.location is not None:
        return _by_location(axes, bands.location, marks)
    if bands.solid_share is not None:
        scale = ScalarMappable(Normalize(0, 1), _FLUID_TO_SOLID)
        colour_bar(axes, scale, "share of energy in the solid")
        colours = scale.to_rgba(bands.solid_share)[..., :3]
        return np.where(np.isnan(bands.solid_share)[..., None], np.nan, colours)
    if bands.polarisation is None:
        return None
    shares = bands.polarisation.copy()
    if not marks:  # Γ has no direction of its own, so a line keeps the colour that it comes with.
        shares[~bands.lattice.fold(bands.k).any(axis=1)] = np.nan
    return by_polarisation(axes, shares, bands.lattice.dimension, marks)


def by_polarisation(axes: Axes, shares: Array, periods: int, marks: dict[str, Any]) -> Array:
    """A blend of three colours for the shares (..., 3) of kinetic energy. Adds their key."""
    names = "longitudinal", "transverse", "transverse" if periods == 1 else "out of plane"
    for name, colour, share in zip(names, _POLARISED, shares.reshape(-1, 3).T, strict=True):
        if np.nanmax(share, initial=0) > 1e-3:
            axes.plot([], [], color=colour, label=name, **marks)
    return np.asarray(shares @ to_rgba_array(_POLARISED)[:, :3])


def draw_coloured(axes: Axes, x: Array, y: Array, colours: Array, look: Look) -> None:
    """Curves (points, curves) in colours that vary. Where one is NaN, the other end's holds."""
    points = np.stack(np.broadcast_arrays(x, y), axis=-1)
    segments = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 2)
    ends = np.array([colours[:-1], colours[1:]]).reshape(2, -1, 3)
    blends = np.where(np.isnan(ends), ends[::-1], ends).mean(axis=0)
    is_drawn = np.isfinite(segments).all(axis=(1, 2)) & np.isfinite(blends).all(axis=1)
    lines = LineCollection(
        list(segments[is_drawn]),
        colors=np.clip(blends[is_drawn], 0, 1),
        capstyle="round",
        **look.strokes(zorder=3),
    )
    axes.add_collection(lines)


def draw_dots(
    axes: Axes, x: Array, y: Array, colours: Array, size: float, is_open: Array | bool = False
) -> None:
    """Dots in their own colours (..., 3), of which some may be rings."""
    x, y, is_open = (each.ravel() for each in np.broadcast_arrays(x, y, is_open))
    edges = np.clip(np.nan_to_num(colours.reshape(-1, 3), nan=_SPREAD_OUT), 0, 1)
    paint: dict[str, Any] = {"facecolors": np.column_stack([edges, ~is_open]), "edgecolors": edges}
    axes.scatter(x, y, size**2, linewidths=0.7, zorder=3, **paint)


def _by_location(axes: Axes, location: Array, marks: dict[str, Any]) -> Array:
    """A ribbon's modes are in colour where one quarter of it holds most of them."""
    # In a ribbon with a mirror line, an edge state lives at both walls.
    walls = location * [1, 0, 1]
    at_both = np.clip((walls.sum(axis=2, keepdims=True) - 0.83) / 0.12, 0, 1) * walls
    excess = np.clip(np.maximum((location - 0.5) / 0.3, at_both), 0, 1)
    axes.plot([], [], color=str(_SPREAD_OUT), label="spread out", **marks)
    names = "at the lower wall", "in the middle", "at the upper wall"
    for name, colour, share in zip(names, _LOCATED, excess.T, strict=True):
        if share.max() > 0.3:
            axes.plot([], [], color=colour, label=name, **marks)
    return np.asarray(_SPREAD_OUT + excess @ (to_rgba_array(_LOCATED)[:, :3] - _SPREAD_OUT))
