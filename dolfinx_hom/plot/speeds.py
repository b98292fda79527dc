"""The speeds of long waves, against their direction."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..homogenization.model import EffectiveModel
from .style import BLUE, GREEN, RED, legend_below, new_figure

# By their number, the waves' names and colours.
_WAVES = {
    1: {"_": BLUE},
    2: {"slow wave": BLUE, "fast wave": RED},
    3: {"slow wave": BLUE, "middle wave": GREEN, "fast wave": RED},
}


def speed_polar(model: EffectiveModel, title: str) -> Figure:
    """One polar plot per plane of the axes, and for a plate one of its bending stiffness."""
    dimension = len(model.k)
    angles = np.linspace(0, 2 * np.pi, 121)
    planes = [(0, 1), (0, 2), (1, 2)] if dimension == 3 else [(0, 1)]
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = [[model.along(n) for n in circle @ np.eye(dimension)[[*plane]]] for plane in planes]
    bends = rings[0][0].bending_stiffness is not None
    # Waves that bend or slide have no speed in any direction.
    fastest = np.max([line.speeds for ring in rings for line in ring], axis=0)
    still = int(np.count_nonzero(fastest == 0))
    moving = len(fastest) - still
    waves = _WAVES.get(moving) or {f"wave {n + 1}": f"C{n}" for n in range(moving)}
    count = len(planes) + bends
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = new_figure(rows * (3.4 / columns + 0.5) + 0.6)
    figure.suptitle(f"{title}: long waves")
    panels = [figure.add_subplot(rows, columns, n + 1, polar=True) for n in range(count)]
    for axes, (a, b), ring in zip(panels, planes, rings, strict=False):
        speeds = np.array([line.speeds for line in ring]).T[still:]
        for speed, (name, colour) in zip(speeds, waves.items(), strict=True):
            axes.plot(angles, speed, color=colour, label=name)
        axes.set(title=f"speed, from {'xyz'[a]} toward {'xyz'[b]}", ylim=(0, 1.08 * speeds.max()))
    if bends:
        stiffness = np.array([line.bending_stiffness for line in rings[0]])
        panels[-1].plot(angles, stiffness, color=GREEN)
        panels[-1].set(title="bending stiffness", ylim=(0, 1.08 * stiffness.max()))
    for axes in panels:
        axes.set(rlabel_position=75)
        axes.set_yticks(MaxNLocator(3).tick_values(*axes.get_ylim())[1:-1])
        axes.set_xticks(np.radians([0, 90, 180, 270]))
        axes.tick_params(labelsize="small", pad=0)
        axes.title.set_fontsize("medium")
    legend_below(figure, panels[0])
    return figure
