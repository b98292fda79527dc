"""Gap maps, and a design before and after."""

from itertools import cycle, groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..design.trials import show_values
from .band_diagram import draw_bands
from .style import BLUE, GREEN, ORANGE, RED, frequency_axis, legend_below, new_figure


def gap_map(scan: Scan, title: str) -> Figure:
    """The complete gaps against the parameter."""
    figure = new_figure()
    draw_gap_map(axes := figure.add_subplot(title=f"{title}: complete gaps"), scan, legend=False)
    legend_below(figure, axes)
    return figure


def draw_gap_map(axes: Axes, scan: Scan, legend: bool = True) -> None:
    """Draw the complete gaps against the parameter. Above the top band's bottom none is known."""
    half = np.ptp(scan.values) / (2 * len(scan.values) - 2)
    top = 1.02 * np.nanmax(scan.highest)
    by_step = [{gap.bands: gap for gap in gaps} for gaps in scan.gaps]
    colours = cycle([BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9"])
    for bands, colour in zip(sorted(set().union(*by_step)), colours, strict=False):
        label = f"gap {bands[0]},{bands[1]}"
        for is_open, steps in groupby(range(len(by_step)), lambda step: bands in by_step[step]):  # noqa: B023
            if is_open:
                run = list(steps)
                low, high = np.array(
                    [(by_step[i][bands].lower, by_step[i][bands].upper) for i in run]
                ).T
                x = scan.values[run] + (half / 2 * np.array([-1, 1]) if len(run) == 1 else 0)
                axes.fill_between(x, low, high, color=colour, alpha=0.8, label=label)
                label = ""
    unknown = scan.highest[:, -1]
    axes.fill_between(
        scan.values, unknown, top, color="0.9", lw=0, label="above the computed bands"
    )
    for number, value in enumerate(scan.values[np.isnan(unknown)]):
        axes.axvspan(
            value - half,
            value + half,
            fc="none",
            ec="0.6",
            hatch="//",
            lw=0,
            label="" if number else "failed",
        )
    for number, omega in enumerate([] if scan.omega is None else scan.omega.swapaxes(0, 1)):
        lines = axes.plot(scan.values, omega, color="0.2", lw=0.8, ls=["-", "--", ":"][number % 3])
        lines[0].set_label(f"bands at point {number + 1}")
    frequency_axis(axes, top)
    axes.set(xlabel=scan.parameter, xlim=scan.values[[0, -1]])
    if legend:
        axes.legend(fontsize="small")


def before_and_after(best: Optimum, title: str) -> Figure:
    """The two band diagrams, on one scale."""
    figure = new_figure(11)
    figure.suptitle(title)
    panels = figure.subplots(1, 2)
    sides = (
        (best.before, best.initial_parameters, best.initial_objective),
        (best.after, best.parameters, best.objective),
    )
    for axes, name, (bands, values, objective) in zip(
        panels, ("before", "after"), sides, strict=True
    ):
        draw_bands(axes, bands)
        apart = f"bands {best.bands[0]} and {best.bands[1]} are {objective:.2%} apart"
        axes.set_title(f"{name}: {show_values(values)}\n{apart}", fontsize="medium")
        axes.set_ylim(0, 1.04 * max(best.before.omega.max(), best.after.omega.max()))
    legend_below(figure, panels[1])
    return figure


def draw_optimum(axes: Axes, best: Optimum) -> None:
    """The best cell's bands, over the first one's in grey."""
    assert best.before.distance is not None and best.after.distance is not None
    draw_bands(axes, best.after)
    position = best.before.distance * best.after.distance[-1] / best.before.distance[-1]
    axes.plot(position, best.before.omega, color="0.7", lw=1, ls="--")[0].set_label("before")
    axes.set_title(show_values(best.parameters))
    axes.legend(fontsize="small")
