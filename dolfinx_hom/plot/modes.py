"""Bloch modes on the cell."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..arrays import Array, whole_number
from ..errors import InputError, show_point
from ..geometry.lattices.matching import coincident
from ..operators.tessellation import Tessellation
from ..spectrum.modes import Modes, tessellate_modes
from .deformed import MOTION_COLOURS, deform, draw_rest_shape, draw_surface
from .style import BLUE, RED, frequency_axis, new_figure, plane_axes

_MOST_PANELS = 24
_COLUMNS = 4
# Per side of the plane that is shown of a 3D cell, and the planes among which it is chosen.
_SECTION_PIXELS = 60
_SECTIONS = 6


@dataclass(frozen=True, eq=False)
class ModePictures:
    """All that it takes to draw modes, on one rank.

    Attributes:
        omega: Their frequencies.
        patches: Their values on the cell, or for scalar waves in a 3D bulk on a plane.
            None if they were not stored.
        plane: In 3D, which plane that is.
    """

    omega: Array
    patches: Tessellation | None
    plane: str = ""


def picture_modes(modes: Modes) -> ModePictures:
    """Gather the modes. In 3D, take the plane on which the weakest is strongest. Collective."""
    patches = tessellate_modes(modes)
    if patches is None or len(modes.k) < 3 or patches.has_vectors:
        return ModePictures(modes.omega, patches)
    vectors = modes.lattice.compact.vectors
    middle = (patches.points.max(axis=(0, 1, 2)) + patches.points.min(axis=(0, 1, 2))) / 2

    def plane(height: float, pixels: int) -> Array:
        across = np.moveaxis(np.indices((pixels, pixels)), 0, -1) / (pixels - 1) - 0.5
        return np.asarray(middle + across @ vectors[:2] + height * vectors[2])

    heights = np.arange(_SECTIONS) / _SECTIONS - 0.5
    strengths = np.nansum(
        np.abs(modes.sample([plane(height, 8) for height in heights])) ** 2, axis=(1, 2)
    )
    points = plane(heights[strengths.min(axis=1).argmax()], _SECTION_PIXELS)
    section = Tessellation(
        patches.physics,
        (points @ plane_axes(vectors[:2]).T)[None],
        modes.sample(points)[None],
        np.ones(1),
        np.ones(1),
    )
    is_horizontal = not vectors[:2, 2].any()
    name = (
        f"z = {points[0, 0, 2]:.3g}"
        if is_horizontal
        else f"of a₁ and a₂ through {show_point(points.mean(axis=(0, 1)).round(3))}"
    )
    return ModePictures(modes.omega, section, f", in the plane {name}")


def mode_figure(pictures: ModePictures, title: str) -> Figure:
    """One panel per mode, up to a screenful."""
    count = min(len(pictures.omega), _MOST_PANELS)
    rows = -(-count // _COLUMNS)
    columns = -(-count // rows)
    figure = new_figure(max(3 * columns + 1, 5.5), 2.8 * rows + 0.6)
    figure.suptitle(f"{title}{pictures.plane}")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for number, axes in enumerate(panels):
        _draw_mode(axes, pictures, number)
    if pictures.patches is not None and pictures.patches.has_vectors:
        scale = ScalarMappable(Normalize(0, 1), MOTION_COLOURS)
        figure.colorbar(scale, ax=panels, shrink=0.8, label="|u| / max |u|")
    elif pictures.patches is not None and pictures.patches.points.shape[-1] > 1:
        figure.colorbar(
            ScalarMappable(Normalize(-1, 1), "RdBu_r"),
            ax=panels,
            shrink=0.8,
            label="Re u / max |u|",
        )
    else:
        panels[0].legend(fontsize="small")
    return figure


def draw_modes(axes: Axes, pictures: ModePictures, band: int | None = None) -> None:
    """One mode (from 1), or all side by side. Without their fields, only their frequencies."""
    count = len(pictures.omega)
    if band is not None and whole_number(band, "band") > count:
        raise InputError(f"there are only {count} modes")
    if pictures.patches is None:
        axes.plot(np.arange(count) + 1, pictures.omega, "o", color=BLUE)
        axes.set(xlabel="mode", title="The modes' fields were not stored")
        axes.locator_params("x", integer=True)
        frequency_axis(axes, 1.04 * pictures.omega.max())
    elif band is not None or count == 1:
        _draw_mode(axes, pictures, (band or 1) - 1)
    else:
        count = min(count, _MOST_PANELS)
        columns = int(np.ceil(count**0.5))
        rows = -(-count // columns)
        axes.set_axis_off()
        for number in range(count):
            row, column = divmod(number, columns)
            panel = axes.inset_axes(
                (column / columns, 1 - (row + 1) / rows, 0.94 / columns, 0.8 / rows)
            )
            _draw_mode(panel, pictures, number)
            panel.set(xticks=[], yticks=[], xlabel="")
            panel.title.set_fontsize("small")


def _draw_mode(axes: Axes, pictures: ModePictures, number: int) -> None:
    assert pictures.patches is not None
    points = pictures.patches.points
    values = pictures.patches.fields[..., number]
    # Turned so that its largest value is real, the real part shows most of a complex mode.
    peak = values.flat[np.argmax(np.nan_to_num(np.abs(values)).round(6))]
    values = values / (peak or 1)
    shows_size = pictures.patches.has_vectors
    if shows_size:
        points, values = deform(pictures.patches, number)
    axes.set_title(f"mode {number + 1}: ω = {pictures.omega[number]:.5g}", fontsize="medium")
    if points.shape[-1] == 3:
        draw_surface(axes, points, values.real, signed=not shows_size)
        return
    if points.shape[-1] == 1:
        order = np.argsort(points.ravel(), kind="stable")
        marker = "o-" if pictures.patches.is_chain else "-"
        for part, colour, name in ((values.real, BLUE, "Re u"), (values.imag, RED, "Im u")):
            axes.plot(
                points.ravel()[order],
                part.ravel()[order],
                marker,
                color=colour,
                lw=1.2,
                ms=4,
                label=name,
            )
        axes.set(xlabel="x", ylim=(-1.1, 1.1))
        return
    index = np.arange(values.size).reshape(values.shape)
    a = index[:, :-1, :-1]
    b = index[:, :-1, 1:]
    c = index[:, 1:, :-1]
    d = index[:, 1:, 1:]
    triangles = np.concatenate(
        [np.stack(t, axis=-1).reshape(-1, 3) for t in ((a, b, c), (b, d, c))]
    )
    triangles = triangles[np.isfinite(values.ravel()[triangles]).all(axis=1)]
    x, y = points.reshape(-1, 2).T
    axes.tripcolor(
        Triangulation(x, y, triangles),
        np.nan_to_num(values.real.ravel()),
        shading="gouraud",
        cmap=MOTION_COLOURS if shows_size else "RdBu_r",
        vmin=0 if shows_size else -1,
        vmax=1,
        rasterized=True,
    )
    sides = _interfaces(replace(pictures.patches, points=points))
    axes.add_collection(
        LineCollection(sides, colors="white" if shows_size else "0.15", linewidths=0.6)
    )
    if pictures.patches.physics.moves_points:
        draw_rest_shape(axes, pictures.patches)
    axes.set(aspect="equal")
    axes.margins(0)


def _interfaces(patches: Tessellation) -> list[Array]:
    """The sides between two of a few materials."""
    points = patches.points
    materials = np.unique(
        np.log(patches.modulus).round(9) + 1j * np.log(patches.density).round(9),
        return_inverse=True,
    )[1]
    if materials.max() > len(materials) / 4:  # They vary smoothly.
        return []
    sides = np.concatenate([points[:, 0], points[:, -1], points[:, :, 0], points[:, :, -1]])
    labels = coincident((sides[:, 0] + sides[:, -1]) / 2, 1e-11 * np.abs(points).max())
    own = np.tile(materials, 4)
    return list(sides[np.bincount(labels, own)[labels] < np.bincount(labels)[labels] * own])
