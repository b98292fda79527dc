"""The map of the Berry curvature, and Wilson loops."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..errors import InputError
from ..geometry.lattices.lattice import integer_box
from ..topology.topology import Topology
from .style import Look, colour_bar, draw_curves, grey, new_figure, plane_axes
from .zone import draw_zone

# A map whose values are all below this share of one that holds a flux of 2π is drawn as blank.
_BLANK = 1e-2


def curvature_figure(found: Topology, title: str) -> Figure:
    """The curvature over the first zone."""
    figure = new_figure()
    draw_curvature(figure.add_subplot(title=_title(found, title)), found, Look.of(found))
    return figure


def wilson_figure(found: Topology, title: str) -> Figure:
    """The phases of the Wilson loops against their place in the zone."""
    figure = new_figure()
    draw_wilson_loops(figure.add_subplot(title=_title(found, title)), found, Look.of(found))
    return figure


def draw_topology(axes: Axes, found: Topology, look: Look, wilson: bool = False) -> None:
    """The map of the curvature, or the Wilson loops."""
    if found.chern is None:
        raise InputError("there is no map to draw: that takes isolated bands, in 2D or 3D")
    (draw_wilson_loops if wilson else draw_curvature)(axes, found, look)


def draw_curvature(axes: Axes, found: Topology, look: Look) -> None:
    """The map on given axes."""
    assert found.curvature_map is not None
    lattice = found.lattice
    count = len(found.curvature_map)
    plane = plane_axes(lattice.reciprocal[:2])
    sides = lattice.reciprocal[:2] @ plane.T
    area = abs(np.linalg.det(sides))
    scale = look.notation.per_wavenumber
    sides = scale * sides
    outline = draw_zone(axes, lattice, look.notation)
    reach = np.abs(outline.get_xy() @ np.linalg.inv(sides)).max(axis=0)
    first, second = (np.arange(-n, n + 1) for n in np.ceil(count * reach).astype(int))
    k = np.stack(np.meshgrid(first, second, indexing="ij"), -1) / count @ sides
    values = found.curvature_map[np.ix_(first[:-1] % count, second[:-1] % count)]
    most = max(np.abs(values).max(), _BLANK * 2 * np.pi / area)
    colours = look.colours(cmap="RdBu_r", vmin=-most, vmax=most)
    image = axes.pcolormesh(*k.T, values.T, rasterized=True, **colours)
    image.set_clip_path(outline)
    colour_bar(axes, image, "Berry curvature Ω")
    if found.valley is not None and found.radius:
        centre = lattice.fold(found.valley)
        for image_k in centre + integer_box(2) @ lattice.short_reciprocal[:2]:
            dashed = look.strokes(color="0.2", linestyle="--")
            rim = Circle(tuple(scale * plane @ image_k), scale * found.radius, fill=False, **dashed)
            axes.add_artist(rim).set_clip_path(outline)


def draw_wilson_loops(axes: Axes, found: Topology, look: Look) -> None:
    """The loops on given axes."""
    assert found.wilson_loops is not None
    count = len(found.wilson_loops)
    steps = np.arange(-(count // 2), count // 2 + 1)
    dots = look.line(linestyle="none", marker="o", markersize=4, clip_on=False)
    draw_curves(axes, steps / count, found.wilson_loops[steps], dots)
    axes.set_yticks(np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set(xlim=(-0.5, 0.5), ylim=(-np.pi, np.pi))
    axes.set(xlabel="where the loop starts, in units of b₂", ylabel="phase of the loop along b₁")
    axes.grid(color=grey(0.1))


def _title(found: Topology, title: str) -> str:
    bands = f"band{'s' * (len(found.bands) > 1)} {', '.join(map(str, found.bands))}"
    return f"{title}, {bands}: Chern number {found.chern}".replace("number -", "number −")
