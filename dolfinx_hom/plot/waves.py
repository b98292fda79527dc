"""Complex band diagrams."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import show_point
from ..spectrum.waves import Waves
from .style import BLUE, frequency_axis, legend_below, new_figure


def complex_band_diagram(waves: Waves, title: str) -> Figure:
    """A range's diagram, or one frequency's wavenumbers in the complex plane."""
    figure = new_figure(8)
    axes = figure.add_subplot(title=f"{title}: waves along {show_point(waves.direction.round(3))}")
    draw_waves(axes, waves, legend=False)
    if waves.k.ndim > 1:
        legend_below(figure, axes)
    return figure


def draw_waves(axes: Axes, waves: Waves, legend: bool = True) -> None:
    """Draw a complex band diagram: the attenuation to the left, and the phase to the right."""
    phases = waves.k.real * waves.period / np.pi
    if waves.k.ndim == 1:
        axes.plot(phases, waves.attenuation, "o", color=BLUE, clip_on=False)
        axes.set(
            xlabel="Re k a/π", ylabel="attenuation per cell, dB", xlim=(-1.05, 1.05), ylim=(0, None)
        )
        return
    # The slowest decay is what matters, so faster ones may leave the picture.
    most = max(min(waves.attenuation.max(), max(3 * waves.attenuation[:, 0].max(), 20)), 1)
    steps = axes.xaxis.get_major_locator().tick_values(0, most)
    steps = [step for step in steps[:: len(steps) // 5 + 1] if 0 < step <= most]
    for column in reversed(range(phases.shape[1])):
        shown = waves.attenuation[:, column] <= most
        x = np.column_stack([np.abs(phases[:, column]), -waves.attenuation[:, column] / most])[
            shown
        ]
        label = ("least decay", "faster decay", "")[min(column, 2)]
        axes.plot(
            x, waves.omega[shown], ".", ms=3 if column else 5, color="0.65" if column else BLUE
        )[0].set_label(label)
    axes.axvline(0, color="0.3", lw=0.8)
    axes.set_xticks(
        [*(-np.array(steps) / most), 0, 0.5, 1], [*(f"{step:g}" for step in steps), "0", "0.5", "1"]
    )
    axes.set_xlim(-1.03, 1.03)
    for x_text, text in ((0.25, "attenuation per cell, dB"), (0.75, "|Re k| a/π")):
        axes.annotate(
            text, (x_text, 0), (0, -22), "axes fraction", "offset points", ha="center", va="top"
        )
    frequency_axis(axes, waves.omega[-1])
    axes.set_ylim(waves.omega[0] if waves.omega[0] > 0.01 * waves.omega[-1] else 0, waves.omega[-1])
    if legend:
        axes.legend(fontsize="small")
