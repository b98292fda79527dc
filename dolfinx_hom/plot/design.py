"""Gap maps, and a design before and after."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..design.trials import show_values
from ..io.reports.layout import show
from .band_diagram import draw_bands
from .style import Look, draw_curves, frequency_axis, grey, legend_below, new_figure, new_label


def gap_map(scan: Scan, title: str) -> Figure:
    """The complete gaps against the parameter."""
    figure = new_figure()
    axes = figure.add_subplot(title=f"{title}: complete gaps")
    draw_gap_map(axes, scan, Look.of(scan))
    legend_below(figure, axes)
    return figure


def draw_gap_map(axes: Axes, scan: Scan, look: Look) -> None:
    """Draw the complete gaps against the parameter. Above the top band's bottom none is known."""
    frequency = look.notation.frequency
    half = np.ptp(scan.values) / (2 * len(scan.values) - 2)
    top = 1.02 * np.nanmax(scan.highest)
    by_step = [{gap.bands: gap for gap in gaps} for gaps in scan.gaps]
    for bands in sorted(set().union(*by_step)):
        paint = look.strokes(alpha=0.5 if look.is_overlay else 0.8, label=f"gap {show(bands)}")
        for is_open, steps in groupby(range(len(by_step)), lambda step: bands in by_step[step]):  # noqa: B023
            if is_open:
                run = list(steps)
                low, high = np.array(
                    [(by_step[i][bands].lower, by_step[i][bands].upper) for i in run]
                ).T
                x = scan.values[run] + (half / 2 * np.array([-1, 1]) if len(run) == 1 else 0)
                paint["label"] = new_label(axes, paint["label"])
                area = axes.fill_between(x, frequency(low), frequency(high), **paint)
                paint["color"] = area.get_facecolor()[0]
    unknown = scan.highest[:, -1]
    label = new_label(axes, "above the computed bands")
    axes.fill_between(
        scan.values,
        frequency(unknown),
        frequency(top),
        color=grey(0.1),
        lw=0,
        label=label,
        zorder=0,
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
        style = {"color": grey(0.8), "lw": 0.8, "ls": ["-", "--", ":"][number % 3]}
        label = new_label(axes, f"bands at point {number + 1}")
        draw_curves(axes, scan.values, frequency(omega), style | {"label": label})
    frequency_axis(axes, look, 0, top)
    axes.set(xlabel=scan.parameter, xlim=scan.values[[0, -1]])


def before_and_after(best: Optimum, title: str) -> Figure:
    """The two band diagrams, on one scale."""
    figure = new_figure(6.6)
    figure.suptitle(title)
    panels = figure.subplots(2)
    look = Look.of(best)
    top = 1.04 * max(best.before.omega.max(), best.after.omega.max())
    sides = (
        (best.before, best.initial_parameters, best.initial_objective),
        (best.after, best.parameters, best.objective),
    )
    for axes, name, (bands, values, objective) in zip(
        panels, ("before", "after"), sides, strict=True
    ):
        draw_bands(axes, bands, look)
        apart = f"bands {best.bands[0]} and {best.bands[1]} are {objective:.2%} apart"
        axes.set_title(f"{name}: {show_values(values)}\n{apart}", fontsize="medium")
        axes.set_ylim(0, look.notation.frequency(top))
    legend_below(figure, panels[1])
    return figure


def draw_optimum(axes: Axes, best: Optimum, look: Look) -> None:
    """The best cell's bands, over the first one's in grey."""
    draw_bands(axes, best.after, look)
    before = best.before.refined or best.before
    assert before.distance is not None
    position = before.distance * axes.get_xlim()[1] / before.distance[-1]
    dashed = {"color": grey(0.3), "lw": 1, "ls": "--", "label": "before"}
    draw_curves(axes, position, look.notation.frequency(before.omega), dashed)
    axes.set_title(show_values(best.parameters))
