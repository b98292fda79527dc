"""An effective density against the frequency, beside the crystal's bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..effective.effective_density import EffectiveDensity
from ..spectrum.bands import Bands
from .band_diagram import draw_bands
from .style import (
    BLUE,
    Look,
    frequency_span,
    grey,
    new_figure,
    new_label,
    share_frequencies,
    short_ticks,
)

# The axis reaches this multiple of the density's typical size, and lets its poles run out.
_REACH = 6
# Components that differ by less than this share of the axis are drawn as one.
_ALIKE = 2e-3


def effective_figure(result: EffectiveDensity, bands: Bands | None, title: str) -> Figure:
    """The density, and to its left the bands with their gaps, if there are any."""
    figure = new_figure(4.4)
    figure.suptitle(title)
    look = Look.of(result)
    panels = figure.subplots(1, 2 if bands else 1, squeeze=False)[0]
    draw_effective(panels[-1], result, look)
    if bands:
        draw_bands(panels[0], bands, look)
        panels[0].set_ylim(panels[1].get_ylim())
        share_frequencies(*panels)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def draw_effective(axes: Axes, result: EffectiveDensity, look: Look) -> None:
    """Draw the density on given axes, with the frequency upward and its negative ranges shaded."""
    order = np.argsort(result.omega)
    omega = result.omega[order]
    values = result.density[order]
    values = np.diagonal(values, axis1=1, axis2=2) if values.ndim > 1 else values[:, None]
    reach = min(_REACH * np.median(np.abs(values)), 1.1 * np.abs(values).max())
    curves = _distinct_components(values, reach)
    is_range = result.poles is not None or len(omega) > 20
    marks: dict[str, Any] = {} if is_range else {"linestyle": "none", "marker": "o"}
    has_loss = np.iscomplexobj(values)
    for name, curve in curves.items():
        label = name or ("real part" if has_loss else "_")
        x, y = _broken_at_poles(result, omega, curve.real, reach)
        keywords = look.line(label=new_label(axes, label), **marks)
        (line,) = axes.plot(x, look.notation.frequency(y), **keywords)
        if has_loss:
            dashed: dict[str, Any] = marks | {
                "color": line.get_color(),
                "linestyle": "--",
                "linewidth": 0.9,
            }
            label = new_label(axes, "imaginary part")
            axes.plot(curve.imag, look.notation.frequency(omega), label=label, **dashed)

    axes.axvline(0, color=grey(0.5), linewidth=0.6)
    for ends in () if result.negative is None or look.is_overlay else result.negative:
        label = new_label(axes, f"negative {result.quantity}")
        axes.axhspan(*look.notation.frequency(ends), color=BLUE, alpha=0.15, lw=0, label=label)
    limit = reach if is_range else 1.1 * np.abs(values).max()
    axes.set(xlabel=f"effective {result.quantity}", xlim=(-limit, limit))
    short_ticks(axes)
    frequency_span(axes, look, omega, is_range)


def _distinct_components(values: Array, reach: float) -> dict[str, Array]:
    """The diagonal entries by name. Those that agree share a curve, which has no name if all do."""
    curves: dict[str, Array] = {}
    for axis, curve in zip("xyz", values.T, strict=False):
        for name, other in list(curves.items()):
            if np.quantile(np.abs(curve - other), 0.9) < _ALIKE * reach:
                curves[f"{name}, {axis}"] = curves.pop(name)
                break
        else:
            curves[f"along {axis}"] = curve
    return curves if len(curves) > 1 else {"": values[:, 0]}


def _broken_at_poles(
    result: EffectiveDensity, omega: Array, curve: Array, reach: float
) -> tuple[Array, Array]:
    """A curve's points, which run off the axes on both sides of a pole and do not cross it."""
    if result.poles is None or np.iscomplexobj(result.poles):
        return curve, omega
    # Between its poles the density of a lossless cell rises.
    steps = np.flatnonzero(np.diff(curve) < -_ALIKE * reach)
    after = np.searchsorted(result.poles, omega[steps]).clip(max=len(result.poles) - 1)
    poles = result.poles[after] if len(result.poles) else omega[steps]
    places = np.repeat(steps + 1, 3)
    ends = np.tile([10 * reach, np.nan, -10 * reach], len(steps))
    return np.insert(curve, places, ends), np.insert(omega, places, np.repeat(poles, 3))
