"""A slab's spectrum beside the crystal's bands, and its map over frequency and angle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..transmission.transmission import Transmission, decibels, slab_words, swept_angle
from .style import (
    GAP,
    Look,
    colour_bar,
    frequency_span,
    grey,
    legend_below,
    new_figure,
    new_label,
    share_frequencies,
)

# In decibels: the most and the least that an axis or a map spans.
_DEEPEST = 120
_DEEPEST_ON_MAP = 60
_SHALLOWEST = 3
# With fewer frequencies than this and no range, each is a dot of its own.
_MANY = 20


def transmission_figure(result: Transmission, title: str) -> Figure:
    """The spectrum, for a range beside the bands. Or else the curve over an angle, or the map."""
    figure = new_figure(4.2)
    look = Look.of(result)
    title += f": {slab_words(result)}"
    if result.incident:
        title += f", wave {result.incident}"
    if swept_angle(result) is None and result.angle.any():
        title += f", at {result.angle.flat[0]:g}°"
    figure.suptitle(title)
    if result.bloch_phases is None:
        axes = figure.add_subplot()
        draw_transmission(axes, result, look)
    else:
        bands, axes = figure.subplots(1, 2, width_ratios=[1, 1.7])
        _draw_bands(bands, result, look)
        draw_transmission(axes, result, look)
        share_frequencies(bands, axes)
    legend_below(figure, axes)
    return figure


def draw_transmission(axes: Axes, result: Transmission, look: Look) -> None:
    """Draw the transmission in dB, or of a half-space the reflection, on given axes."""
    if result.omega.ndim == 2:
        _draw_map(axes, result, look)
        return
    shown = result.refined or result
    curves = {"transmission": shown.transmission, "reflection": shown.reflection}
    if result.cells is None:
        del curves["transmission"]
    swept = swept_angle(result)
    places = swept[1] if swept else look.notation.frequency(shown.omega)
    order = np.argsort(places)
    is_apart = result.bloch_phases is None and len(places) < _MANY
    marks: dict[str, Any] = {"linestyle": "none", "marker": "o"} if is_apart else {}
    (name, main), *others = curves.items()
    lines = [(main, look.line(label=new_label(axes, name), zorder=3, **marks))]
    if not look.is_plain:
        faint = marks | {"color": grey(0.45), "linewidth": 0.8}
        lines += [(shares, faint | {"label": other}) for other, shares in others]
    for shares, keywords in lines:
        levels = decibels(shares[order]) if shares.any() else np.full(len(order), np.nan)
        levels = np.nan_to_num(levels, nan=-10 * _DEEPEST)
        axes.plot(*((places[order], levels) if swept else (levels, places[order])), **keywords)

    depth = _depth(main, _DEEPEST)
    limits = -1.05 * depth, 0.04 * depth
    if swept:
        where = look.notation.equation(result.omega[0], 4)
        axes.set(xlabel=f"{swept[0]} (degrees), at {where}", ylabel="power (dB)", ylim=limits)
        return
    axes.set(xlabel="power (dB)", xlim=limits)
    _frequency_range(axes, result, look)
    if not look.is_overlay:
        _shade_gaps(axes, result, look)


def _depth(shares: Array, deepest: float) -> float:
    """How many decibels below 0 a figure reaches."""
    return float(
        np.clip(-np.nan_to_num(decibels(shares), nan=-deepest).min(), _SHALLOWEST, deepest)
    )


def _frequency_range(axes: Axes, result: Transmission, look: Look) -> None:
    is_range = result.resonances is not None or result.omega.ndim == 2
    frequency_span(axes, look, result.omega, is_range)


def _travels(ka: Array) -> Array:
    """Whether each wave has no decay, or with loss turns by more than it decays."""
    turning = np.minimum(np.abs(ka.real), np.pi - np.abs(ka.real))
    is_lossy = not (ka.imag == 0).any()
    return np.asarray((ka.imag == 0) | (is_lossy & (np.abs(ka.imag) < np.minimum(turning, 0.5))))


def _shade_gaps(axes: Axes, result: Transmission, look: Look) -> None:
    """Shade where no Bloch wave crosses the slab. The edges lie midway between two points."""
    if result.bloch_phases is None:
        return
    frequency = look.notation.frequency(result.omega)
    bounds = np.concatenate([frequency[:1], (frequency[1:] + frequency[:-1]) / 2, frequency[-1:]])
    is_gap = ~_travels(result.bloch_phases).any(axis=1)
    edges = np.flatnonzero(np.diff(is_gap, prepend=False, append=False))
    for low, high in bounds[edges].reshape(-1, 2):
        label = new_label(axes, "gap")
        axes.axhspan(low, high, color=GAP, alpha=0.45, lw=0, label=label, zorder=0)


def _draw_bands(axes: Axes, result: Transmission, look: Look) -> None:
    """The Bloch waves that cross the slab with the incident wave's slant."""
    ka = result.bloch_phases
    assert ka is not None
    rows, columns = np.nonzero(_travels(ka))
    heights = look.notation.frequency(result.omega[rows])
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 2, "mew": 0}
    axes.plot(np.abs(ka.real[rows, columns]) / np.pi, heights, color=grey(0.85), **dots)
    axes.set(xlabel="ka/π", xlim=(0, 1))
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    _frequency_range(axes, result, look)
    _shade_gaps(axes, result, look)


def _draw_map(axes: Axes, result: Transmission, look: Look) -> None:
    name, angles = swept_angle(result) or ("angle", result.angle)
    quantity = "reflection" if result.cells is None else "transmission"
    shares = getattr(result, quantity)
    depth = _depth(shares, _DEEPEST_ON_MAP)
    rows = np.argsort(result.omega[:, 0])[:, None]
    columns = np.argsort(angles[0])
    mesh = axes.pcolormesh(
        angles[rows, columns],
        look.notation.frequency(result.omega[rows, columns]),
        np.nan_to_num(decibels(shares[rows, columns]), nan=-depth),
        shading="nearest",
        rasterized=True,
        **look.colours(cmap="magma", vmin=-depth, vmax=0),
    )
    axes.set_xlabel(f"{name} (degrees)")
    _frequency_range(axes, result, look)
    colour_bar(axes, mesh, f"{quantity} (dB)")
