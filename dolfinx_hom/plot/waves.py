"""Complex band diagrams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..errors import show_point
from ..spectrum.waves import Waves, travelling
from .mode_colours import by_polarisation, draw_dots
from .style import Look, frequency_axis, grey, legend_below, new_figure, new_label


def complex_band_diagram(waves: Waves, title: str) -> Figure:
    """A range's diagram, or one frequency's wavenumbers in the complex plane."""
    figure = new_figure(4.2)
    look = Look.of(waves)
    title += f": waves along {show_point(waves.direction.round(3))}"
    if waves.k.ndim == 1:
        title += f"\nat {look.notation.equation(float(waves.omega))}"
    axes = figure.add_subplot(title=title)
    draw_waves(axes, waves, look)
    legend_below(figure, axes)
    return figure


def draw_waves(axes: Axes, waves: Waves, look: Look) -> None:
    """Draw a complex band diagram: the attenuation to the left, and the phase to the right."""
    phases = waves.k.real * waves.period / np.pi
    if waves.k.ndim == 1:
        _draw_decaying(axes, phases, waves.attenuation, look, 5, "decaying")
        _draw_travelling(axes, waves, phases, waves.attenuation, look, 6)
        axes.set(xlabel="Re k a/π", ylabel="attenuation per cell, dB", xlim=(-1.05, 1.05))
        return

    heights = look.notation.frequency(waves.omega)
    most = _attenuation_axis(axes, waves, look)
    for column in reversed(range(phases.shape[1])):
        shown = (waves.attenuation[:, column] <= most) | look.is_overlay
        size, label = (2, "faster decay") if column else (2.5, "least decay")
        for x in (np.abs(phases[:, column]), -waves.attenuation[:, column] / most):
            _draw_decaying(axes, x[shown], heights[shown], look, size, label, is_faint=column > 0)
    _draw_travelling(axes, waves, np.abs(phases), heights[:, None] + 0 * phases, look, 3)
    axes.axvline(0, color=grey(0.7), lw=0.8)
    low = waves.omega[0] if waves.omega[0] > 0.01 * waves.omega[-1] else 0
    frequency_axis(axes, look, low, waves.omega[-1])


def _draw_decaying(
    axes: Axes, x: Array, y: Array, look: Look, size: float, label: str, is_faint: bool = False
) -> None:
    """Waves as small dots: grey, or beside another result in a faint colour of their own."""
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": size, "mew": 0}
    if "color" in look.keywords:
        axes.plot(x, y, color=look.keywords["color"], alpha=0.25 if is_faint else 0.6, **dots)
    else:
        axes.plot(x, y, color=grey(0.3 if is_faint else 0.75), label=new_label(axes, label), **dots)


def _draw_travelling(axes: Axes, waves: Waves, x: Array, y: Array, look: Look, size: float) -> None:
    """The waves that travel as bold dots, in the colours of their polarisation if they have one."""
    travels = travelling(waves)
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": size}
    if waves.polarisation is None or look.is_plain:
        label = new_label(axes, "travelling") if travels.any() else "_"
        axes.plot(x[travels], y[travels], **look.line(label=label, **dots))
    else:
        colours = by_polarisation(axes, waves.polarisation[travels], len(waves.direction), dots)
        draw_dots(axes, x[travels], y[travels], colours, size)


def _attenuation_axis(axes: Axes, waves: Waves, look: Look) -> float:
    """Mark both halves of the horizontal axis. Return the decibels at its left end."""
    if look.is_overlay and (first := axes.get_xticks()[0]) < 0:
        return float(axes.get_xticklabels()[0].get_text()) / -first
    # The slowest decay is what matters, so faster ones may leave the picture.
    most = max(min(waves.attenuation.max(), max(3 * waves.attenuation[:, 0].max(), 20)), 1)
    steps = [step for step in MaxNLocator(4).tick_values(0, most) if 0 < step <= most]
    labels = [*(f"{step:g}" for step in steps), "0", "0.5", "1"]
    axes.set_xticks([*(-np.array(steps) / most), 0, 0.5, 1], labels)
    axes.set_xlim(-1.03, 1.03)
    for x, text in ((0.25, "dB per cell"), (0.75, "|Re k| a/π")):
        axes.annotate(
            text, (x, 0), (0, -2), "axes fraction", "offset fontsize", ha="center", va="top"
        )
    return float(most)
