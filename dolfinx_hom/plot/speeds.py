"""An elastic body's speeds of sound, against their direction."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..homogenization.model import EffectiveModel
from .style import BLUE, GREEN, RED, legend_below, new_figure


def speed_polar(model: EffectiveModel, title: str) -> Figure:
    """One polar plot per plane of the axes, and for a plate one of its bending stiffness."""
    dimension = len(model.k)
    angles = np.linspace(0, 2 * np.pi, 121)
    planes = [(0, 1), (0, 2), (1, 2)] if dimension == 3 else [(0, 1)]
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = [[model.along(n) for n in circle @ np.eye(dimension)[[*plane]]] for plane in planes]
    bends = rings[0][0].bending_stiffness is not None
    figure = new_figure(4.6 * (len(planes) + bends) + 0.6, 5.2)
    figure.suptitle(f"{title}: long waves against their direction")
    panels = figure.subplots(1, len(planes) + bends, subplot_kw={"polar": True}, squeeze=False)[0]
    for axes, (a, b), ring in zip(panels, planes, rings, strict=False):
        speeds = np.array([line.speeds for line in ring]).T[bends:]
        names = ["slow", "fast"] if len(speeds) == 2 else ["slow", "middle", "fast"]
        colours = [BLUE, RED] if len(speeds) == 2 else [BLUE, GREEN, RED]
        for speed, name, colour in zip(speeds, names, colours, strict=True):
            axes.plot(angles, speed, color=colour, label=f"{name} wave")
        axes.set(title=f"speed, from {'xyz'[a]} toward {'xyz'[b]}", ylim=(0, 1.08 * speeds.max()))
    if bends:
        stiffness = np.array([line.bending_stiffness for line in rings[0]])
        panels[-1].plot(angles, stiffness, color=GREEN)
        panels[-1].set(title="bending stiffness", ylim=(0, 1.08 * stiffness.max()))
    for axes in panels:
        axes.set_yticks(MaxNLocator(4).tick_values(*axes.get_ylim())[1:-1])
        axes.set_rlabel_position(80)
    legend_below(figure, panels[0])
    return figure
