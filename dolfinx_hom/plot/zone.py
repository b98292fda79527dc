"""Figures of bands on a grid over the whole zone."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.spatial import HalfspaceIntersection

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice, integer_box
from ..notation import Notation
from ..result import notation_of
from ..spectrum.bands import Bands, band_ranges
from .style import (
    BLUE,
    RED,
    Look,
    frequency_axis,
    legend_below,
    new_figure,
    new_label,
    plane_axes,
    shade_gaps,
)

_MOST_PANELS = 12


def range_diagram(bands: Bands, title: str) -> Figure:
    """The frequencies that each band covers, and the complete gaps."""
    figure = new_figure()
    axes = figure.add_subplot(title=title)
    draw_ranges(axes, bands, Look.of(bands))
    legend_below(figure, axes)
    return figure


def draw_ranges(axes: Axes, bands: Bands, look: Look) -> None:
    """Draw the frequencies that each band covers, and the complete gaps."""
    ends = band_ranges(bands)
    low, high = map(look.notation.frequency, ends)
    # A later result gets narrower bars, so that the earlier ones still show.
    width = 0.6 * 0.6 ** len(axes.containers)
    keywords = look.strokes(label=new_label(axes, "range over the zone"))
    bars = axes.bar(np.arange(len(low)) + 1, high - low, width, low, **keywords)
    colour = bars[0].get_facecolor()
    for bar in bars:  # A flat band has only its edge to show.
        bar.set_edgecolor(colour)
    shade_gaps(axes, look, bands.gaps, bands.unresolved_gaps, colour)
    frequency_axis(axes, look, 0, 1.04 * ends[1].max())
    axes.locator_params("x", integer=True)
    axes.set(xlabel="band")


def density_diagram(bands: Bands, omega: Array, density: Array, error: Array, title: str) -> Figure:
    """The density of states, with frequency upward as in a band diagram."""
    figure = new_figure(4.0)
    axes = figure.subplots()
    look = Look.of(bands)
    notation = look.notation
    heights = notation.frequency(omega)
    density = density / notation.per_omega
    error = error / notation.per_omega
    axes.fill_betweenx(heights, density, step="mid", color=BLUE, lw=0, label="density of states")
    low = np.maximum(density - error, 0)
    high = density + error
    axes.fill_betweenx(
        heights, low, high, step="mid", color=RED, alpha=0.6, lw=0, label="its estimated error"
    )
    shade_gaps(axes, look, bands.gaps, bands.unresolved_gaps)
    frequency_axis(axes, look, 0, omega[-1])
    axes.set(xlabel=f"states per cell and per {notation.one_unit}", title=title, xlim=(0, None))
    legend_below(figure, axes)
    return figure


def contour_maps(bands: Bands, contours: list[dict[str, Any]], title: str) -> Figure:
    """The isofrequency contours in the first zone, one panel per band."""
    shown = sorted({contour["band"] for contour in contours})[:_MOST_PANELS] or [1]
    title = f"{title}: contours of {notation_of(bands).title}"
    figure, panels = _panels(bands, shown, title)
    notation = notation_of(bands)
    plane = notation.per_wavenumber * _plane(bands)
    for band, axes in zip(shown, panels, strict=True):
        frequencies = notation.frequency(bands.omega[:, band - 1])
        scale = Normalize(frequencies.min(), frequencies.max())
        colours = ScalarMappable(scale, colormaps["viridis"])
        for line in (contour for contour in contours if contour["band"] == band):
            colour = colours.to_rgba(notation.frequency(line["omega"]))
            axes.plot(*plane @ line["k"].T, color=colour, lw=1)
        _small_colour_bar(axes, colours)
    return figure


def velocity_maps(bands: Bands, title: str) -> Figure:
    """Each band's group speed as colour, and its direction as arrows."""
    assert bands.grid is not None
    shown = list(range(1, min(bands.omega.shape[1], _MOST_PANELS) + 1))
    figure, panels = _panels(bands, shown, f"{title}: group velocity")
    count = bands.grid
    plane = _plane(bands)
    per_wavenumber = notation_of(bands).per_wavenumber
    steps = np.arange(-2 * count, 2 * count + 1)
    k = (
        np.stack(np.meshgrid(steps, steps, indexing="ij"), -1)
        / count
        @ bands.lattice.reciprocal[:2]
        @ plane.T
        * per_wavenumber
    )
    sparse = (slice(None, None, max(count // 7, 1)),) * 2
    for band, axes in zip(shown, panels, strict=True):
        velocity = bands.group_velocity[:, band - 1].reshape(count, count, -1, plane.shape[1])[
            :, :, 0
        ]
        velocity = velocity[np.ix_(steps % count, steps % count)]
        speed = np.linalg.norm(velocity, axis=-1)
        outline = axes.patches[0]
        image = axes.pcolormesh(
            *k.T, speed.T, cmap="YlGnBu", vmin=0, shading="nearest", rasterized=True
        )
        longest = (np.nanmax(speed, initial=0) or 1) / (
            0.24 * per_wavenumber * bands.lattice.zone_radius
        )
        arrows = axes.quiver(
            *k[sparse].T,
            *(velocity @ plane.T)[sparse].T,
            color=RED,
            scale=longest,
            scale_units="xy",
            pivot="mid",
            width=0.012,
        )
        image.set_clip_path(outline)
        arrows.set_clip_path(outline)
        _small_colour_bar(axes, image)
    return figure


def _plane(bands: Bands) -> Array:
    return plane_axes(bands.lattice.reciprocal[:2])


def _panels(bands: Bands, shown: list[int], title: str) -> tuple[Figure, list[Axes]]:
    """One panel per band, each with the outline of the first zone."""
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = new_figure(rows * 3.1 / columns + 0.8)
    figure.suptitle(title + "\nin the plane of b₁ and b₂" * (bands.lattice.dimension == 3))
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(shown))]
    for band, axes in zip(shown, panels, strict=True):
        draw_zone(axes, bands.lattice, notation_of(bands))
        axes.set_title(f"band {band}", fontsize="small", pad=3)
        axes.tick_params(labelsize="small")
        axes.label_outer()
    return figure, panels


def _small_colour_bar(axes: Axes, scale: Any) -> None:
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.04, 0, 0.06, 1)))
    bar.ax.tick_params(labelsize="small")
    bar.ax.locator_params(nbins=4)


def draw_zone(axes: Axes, lattice: Lattice, notation: Notation) -> Polygon:
    """The outline of the first zone, in the plane of b₁ and b₂, on axes that fit it."""
    plane = plane_axes(lattice.reciprocal[:2])
    neighbours = integer_box(lattice.dimension)[1:] @ lattice.short_reciprocal / lattice.zone_radius
    halves = np.column_stack([neighbours @ plane.T, -(neighbours**2).sum(axis=1) / 2])
    corners = HalfspaceIntersection(halves, np.zeros(2)).intersections * lattice.zone_radius
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    corners *= notation.per_wavenumber
    axes.add_patch(outline := Polygon(corners, fill=False, ec="0.3", lw=0.8, zorder=3))
    names = ("$k_x$", "$k_y$") if not plane[:, 2:].any() else ("k in the plane", "k across")
    low = 1.04 * corners.min(axis=0)
    high = 1.04 * corners.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=notation.wavenumber_label(names[0]), ylabel=notation.wavenumber_label(names[1]))
    return outline
