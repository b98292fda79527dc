"""Group velocities on a path: against the wavevector, and against the frequency."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError, require_choice
from ..notation import PER_WAVELENGTH
from ..spectrum.bands import Bands, branch_order
from ..spectrum.zone.branches import along_branches
from .mode_colours import draw_coloured, mode_colours
from .path_axis import wavevector_axis
from .style import Look, draw_curves, grey, legend_below, new_figure, new_label

# A velocity gets an error bar if its error is above this share of it.
_DOUBTFUL = 0.05
# The group index grows without bound at a band's edge.
_HIGHEST_INDEX = 1e3
# A mode with more than this share of its energy at a defect is guided by it.
_GUIDED = 0.5


def speed_diagram(bands: Bands, title: str) -> Figure:
    """The size of each band's group velocity along the path."""
    figure = new_figure(4.0)
    axes = figure.subplots()
    bands = bands.refined or bands
    axis = wavevector_axis(axes, bands, Look.of(bands))
    speeds = np.linalg.norm(bands.group_velocity[axis.rows], axis=2)
    name = "band"
    if bands.near is not None:  # A column is then no single band.
        name = "branch" if axis.is_joined else "mode"
    if name == "branch":
        speeds = along_branches(speeds, branch_order(bands))
    for number, speed in enumerate(speeds.T, start=1):
        axes.plot(axis.position, speed, lw=1.2, label=f"{name} {number}", **axis.marks)
    axes.set(ylabel="group speed |∂ω/∂k|", title=title, ylim=(0, None))
    if speeds.shape[1] <= 10:  # Beyond that, colours repeat.
        legend_below(figure, axes)
    return figure


def group_diagram(bands: Bands, title: str) -> Figure:
    """The group speed against the frequency, or for light in a/λ the group index."""
    figure = new_figure(3.9)
    axes = figure.add_subplot(title=title)
    look = Look.of(bands)
    draw_group(axes, bands, look, "index" if look.notation.unit == PER_WAVELENGTH else "velocity")
    legend_below(figure, axes)
    return figure


def draw_group(axes: Axes, bands: Bands, look: Look, group: str) -> None:
    """Each branch's group "velocity" |∂ω/∂k|, or its group "index" 1/|∂ω/∂k|, on given axes.

    If a supercell has guided modes, only those are drawn.
    """
    require_choice("group", group, ("velocity", "index"))
    if bands.distance is None:
        raise InputError("the group velocity is drawn against the frequency for a path only")
    bands = bands.refined or bands
    speed = np.linalg.norm(bands.group_velocity, axis=2)
    if bands.confinement is not None and (bands.confinement > _GUIDED).any():
        # A guide's figure is about its own modes, which those of the crystal would bury.
        speed = np.where(bands.confinement > _GUIDED, speed, np.nan)
    error = 0 * speed if bands.group_velocity_error is None else bands.group_velocity_error

    def shown(speeds: Array) -> Array:
        if group == "velocity":
            return speeds
        return np.asarray(1 / np.maximum(speeds, 0.1 / _HIGHEST_INDEX))

    order = branch_order(bands)
    frequency = look.notation.frequency(bands.omega)
    x = along_branches(frequency, order)
    y = along_branches(shown(speed), order)
    colours = None if look.is_plain else mode_colours(axes, bands, {})
    if colours is None:
        # One line, with a break after each branch.
        x, y = (np.vstack([each, np.nan * each[:1]]).T.ravel() for each in (x, y))
        draw_curves(axes, x, y, look.line())
    else:
        draw_coloured(axes, x, y, along_branches(colours, order), look)

    is_doubtful = error > _DOUBTFUL * (speed if group == "index" else np.nanmax(speed, initial=0))
    if is_doubtful.any():
        low, high = (shown(np.maximum(speed + sign * error, 0))[is_doubtful] for sign in (-1, 1))
        label = new_label(axes, "estimated error")
        axes.vlines(frequency[is_doubtful], low, high, color=grey(0.3), lw=0.8, label=label)
    axes.autoscale_view()
    axes.set_xlabel(look.notation.axis_label)
    if group == "velocity":
        axes.set(ylabel="group speed |∂ω/∂k|", ylim=(0, 1.05 * np.nanmax(speed, initial=0) or 1))
        return
    indices = shown(speed[np.isfinite(speed)])
    least = 0.8 * indices.min(initial=_HIGHEST_INDEX)
    most = np.clip(1.2 * indices.max(initial=0), 2 * least, max(_HIGHEST_INDEX, 2 * least))
    axes.set(ylabel="group index $n_g = c/v_g$", yscale="log", ylim=(least, most))
