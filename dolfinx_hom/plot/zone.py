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
from ..spectrum.bands import Bands, band_ranges
from .style import BLUE, RED, frequency_axis, legend_below, new_figure, plane_axes, shade_gaps

_MOST_PANELS = 12


def range_diagram(bands: Bands, title: str) -> Figure:
    """The frequencies that each band covers, and the complete gaps."""
    figure = new_figure()
    axes = figure.add_subplot(title=title)
    draw_ranges(axes, bands)
    legend_below(figure, axes)
    return figure


def draw_ranges(axes: Axes, bands: Bands) -> None:
    """Draw the frequencies that each band covers, and the complete gaps."""
    low, high = band_ranges(bands)
    axes.bar(
        np.arange(len(low)) + 1,
        high - low,
        0.6,
        low,
        color=BLUE,
        ec=BLUE,
        label="range over the zone",
    )
    shade_gaps(axes, bands.gaps)
    frequency_axis(axes, 1.04 * high.max())
    axes.locator_params("x", integer=True)
    axes.set(xlabel="band")


def density_diagram(bands: Bands, omega: Array, density: Array, error: Array, title: str) -> Figure:
    """The density of states, with frequency upward as in a band diagram."""
    figure = new_figure(5.5)
    axes = figure.subplots()
    axes.fill_betweenx(omega, density, step="mid", color=BLUE, lw=0, label="density of states")
    low = np.maximum(density - error, 0)
    high = density + error
    axes.fill_betweenx(
        omega, low, high, step="mid", color=RED, alpha=0.6, lw=0, label="its estimated error"
    )
    shade_gaps(axes, bands.gaps)
    frequency_axis(axes, omega[-1])
    axes.set(xlabel="states per cell and per unit of ω", title=title, xlim=(0, None))
    legend_below(figure, axes)
    return figure


def contour_maps(bands: Bands, contours: list[dict[str, Any]], title: str) -> Figure:
    """The isofrequency contours in the first zone, one panel per band."""
    shown = sorted({contour["band"] for contour in contours})[:_MOST_PANELS] or [1]
    figure, panels = _panels(bands, shown, f"{title}: isofrequency contours")
    for band, axes in zip(shown, panels, strict=True):
        lines = [contour for contour in contours if contour["band"] == band]
        omega = bands.omega[:, band - 1]
        colours = ScalarMappable(Normalize(omega.min(), omega.max()), colormaps["viridis"])
        for line in lines:
            axes.plot(
                *(line["k"] @ _plane(bands).T).T, color=colours.to_rgba(line["omega"]), lw=1.2
            )
        figure.colorbar(colours, ax=axes, shrink=0.75, label="frequency ω")
    return figure


def velocity_maps(bands: Bands, title: str) -> Figure:
    """Each band's group speed as colour, and its direction as arrows."""
    assert bands.grid is not None
    shown = list(range(1, min(bands.omega.shape[1], _MOST_PANELS) + 1))
    figure, panels = _panels(bands, shown, f"{title}: group velocity")
    count = bands.grid
    plane = _plane(bands)
    steps = np.arange(-2 * count, 2 * count + 1)
    k = (
        np.stack(np.meshgrid(steps, steps, indexing="ij"), -1)
        / count
        @ bands.lattice.reciprocal[:2]
        @ plane.T
    )
    sparse = (slice(None, None, max(count // 11, 1)),) * 2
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
        longest = (np.nanmax(speed, initial=0) or 1) / (0.17 * bands.lattice.zone_radius)
        arrows = axes.quiver(
            *k[sparse].T,
            *(velocity @ plane.T)[sparse].T,
            color=RED,
            scale=longest,
            scale_units="xy",
            pivot="mid",
            width=0.008,
        )
        image.set_clip_path(outline)
        arrows.set_clip_path(outline)
        figure.colorbar(image, ax=axes, shrink=0.75, label="group speed")
    return figure


def _plane(bands: Bands) -> Array:
    return plane_axes(bands.lattice.reciprocal[:2])


def _panels(bands: Bands, shown: list[int], title: str) -> tuple[Figure, list[Axes]]:
    """One panel per band, each with the outline of the first zone."""
    columns = min(len(shown), 4)
    rows = -(-len(shown) // columns)
    figure = new_figure(3.6 * columns + 0.4, 2.9 * rows + 0.5)
    figure.suptitle(title + ", in the plane of b₁ and b₂" * (bands.lattice.dimension == 3))
    panels = [
        figure.add_subplot(rows, columns, n + 1, title=f"band {band}")
        for n, band in enumerate(shown)
    ]
    for axes in panels:
        draw_zone(axes, bands.lattice)
    return figure, panels


def draw_zone(axes: Axes, lattice: Lattice) -> Polygon:
    """The outline of the first zone, in the plane of b₁ and b₂, on axes that fit it."""
    plane = plane_axes(lattice.reciprocal[:2])
    neighbours = integer_box(lattice.dimension)[1:] @ lattice.short_reciprocal / lattice.zone_radius
    halves = np.column_stack([neighbours @ plane.T, -(neighbours**2).sum(axis=1) / 2])
    corners = HalfspaceIntersection(halves, np.zeros(2)).intersections * lattice.zone_radius
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    axes.add_patch(outline := Polygon(corners, fill=False, ec="0.3", lw=0.8, zorder=3))
    names = ("$k_x$", "$k_y$") if not plane[:, 2:].any() else ("k in the plane", "k across")
    low = 1.04 * corners.min(axis=0)
    high = 1.04 * corners.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=names[0], ylabel=names[1])
    return outline
