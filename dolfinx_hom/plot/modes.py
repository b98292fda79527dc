"""Bloch modes on the cell."""

from dataclasses import dataclass, replace
from typing import Any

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
from ..hertz import HERTZ
from ..notation import Notation
from ..operators.tessellation import Tessellation
from ..result import notation_of
from ..spectrum.modes import Modes, tessellate_modes
from .cell import aspect_of, label_lengths
from .deformed import deform, draw_arrows, draw_rest_shape, draw_surface, widest_swing
from .style import (
    Look,
    colour_bar,
    draw_curves,
    frequency_axis,
    legend_below,
    new_figure,
    new_label,
    plane_axes,
)
from .wet_modes import both_phases, motion_and_pressure, wet_section

_MOST_PANELS = 24
# In inches, the width that the panels share, and what a title takes above each.
_ROW_WIDTH = 4.2
_TITLE_HEIGHT = 0.3
# Per side of the plane that is shown of a 3D cell, and the planes among which it is chosen.
_SECTION_PIXELS = 60
_SECTIONS = 6


@dataclass(frozen=True, eq=False)
class ModePictures:
    """All that it takes to draw modes, on one rank.

    Attributes:
        omega: Their frequencies.
        patches: Their values on the cell, or on a plane of a 3D bulk that is not all solid.
            None if they were not stored.
        notation: How they are shown.
        parity: For each mirror, that of each mode.
        plane: In 3D, which plane that is.
    """

    omega: Array
    patches: Tessellation | None
    notation: Notation
    parity: dict[str, Array]
    plane: str = ""


def picture_modes(modes: Modes) -> ModePictures:
    """Gather the modes. In 3D, take the plane on which the weakest is strongest. Collective."""
    patches = tessellate_modes(modes)
    whole = ModePictures(modes.omega, patches, notation_of(modes), modes.parity or {})
    if patches is None or len(modes.k) < 3:
        return whole
    if patches.has_vectors and patches.is_fluid is None and not patches.physics.has_edge_elements:
        return whole  # A solid shows its modes on its surface.
    vectors = modes.lattice.compact.vectors
    middle = (patches.points.max(axis=(0, 1, 2)) + patches.points.min(axis=(0, 1, 2))) / 2

    def plane(height: float, pixels: int) -> Array:
        across = np.moveaxis(np.indices((pixels, pixels)), 0, -1) / (pixels - 1) - 0.5
        return np.asarray(middle + across @ vectors[:2] + height * vectors[2])

    heights = np.arange(_SECTIONS) / _SECTIONS - 0.5
    coarse = modes.sample([plane(height, 8) for height in heights])
    axes = plane_axes(vectors[:2])
    if patches.is_fluid is None:
        strengths = np.nansum(np.abs(coarse) ** 2, axis=tuple(range(1, coarse.ndim - 1)))
        points = plane(heights[strengths.min(axis=1).argmax()], _SECTION_PIXELS)
        fields = modes.sample(points)[None]
        section = Tessellation(patches.physics, (points @ axes.T)[None], fields, *np.ones((2, 1)))
    else:
        points = plane(heights[both_phases(coarse).argmax()], _SECTION_PIXELS)
        section = wet_section(patches.physics, points, modes.sample(points), axes)
    is_horizontal = not vectors[:2, 2].any()
    name = (
        f"z = {points[0, 0, 2]:.3g}"
        if is_horizontal
        else f"of a₁ and a₂ through {show_point(points.mean(axis=(0, 1)).round(3))}"
    )
    return replace(whole, patches=section, plane=f"\nin the plane {name}")


def mode_figure(pictures: ModePictures, title: str) -> Figure:
    """One panel per mode, up to a page of them."""
    patches = pictures.patches
    assert patches is not None
    look = Look(pictures.notation)
    count = min(len(pictures.omega), _MOST_PANELS)
    aspect = aspect_of(patches)
    # Tall cells stand many to a row, and flat ones few.
    most = int(np.clip(np.ceil((aspect * count) ** 0.5), 1, 6 if aspect > 3 else 3))
    rows = -(-count // most)
    columns = -(-count // rows)
    is_narrow = aspect > 3 and columns > 3
    caption = _TITLE_HEIGHT * (1 + 0.6 * (bool(pictures.parity) + is_narrow))
    height = min(aspect * _ROW_WIDTH / max(columns, 1.3), 4.0)
    figure = new_figure(rows * (height + caption) + 0.4 + 0.6 * len(_colour_scales(patches, look)))
    figure.suptitle(f"{title}{pictures.plane}")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for number, axes in enumerate(panels):
        _draw_panel(axes, pictures, number, look, is_narrow)
    if patches.points.shape[-1] == 1:
        legend_below(figure, panels[0])
    else:
        for scale, label in _colour_scales(patches, look):
            figure.colorbar(
                scale, ax=panels, label=label, location="bottom", shrink=0.6, aspect=28, pad=0.02
            )
    return figure


def draw_modes(axes: Axes, pictures: ModePictures, look: Look, band: int | None = None) -> None:
    """One mode (from 1), or all side by side. Without their fields, only their frequencies."""
    count = len(pictures.omega)
    patches = pictures.patches
    if band is not None and whole_number(band, "band") > count:
        raise InputError(f"there are only {count} modes")
    if patches is None:
        heights = look.notation.frequency(pictures.omega)
        axes.plot(np.arange(count) + 1, heights, **look.line(linestyle="none", marker="o"))
        axes.set(xlabel="mode", title="The modes' fields were not stored")
        axes.locator_params("x", integer=True)
        frequency_axis(axes, look, 0, 1.04 * pictures.omega.max())
        return
    if band is not None or count == 1:
        number = (band or 1) - 1
        _draw_mode(axes, pictures, number, look)
        title = f"mode {number + 1}: {look.notation.equation(pictures.omega[number], 5)}"
        axes.set_title(title + _parity_words(pictures, number), fontsize="medium")
    else:
        count = min(count, _MOST_PANELS)
        columns = min(int(np.ceil((count * max(aspect_of(patches), 1)) ** 0.5)), count)
        rows = -(-count // columns)
        axes.set_axis_off()
        for number in range(count):
            row, column = divmod(number, columns)
            box = (column / columns, 1 - (row + 1) / rows, 0.94 / columns, 0.8 / rows)
            _draw_panel(axes.inset_axes(box), pictures, number, look, columns > 3)
    if patches.points.shape[-1] > 1 and not look.is_overlay:
        for scale, label in _colour_scales(patches, look):
            colour_bar(axes, scale, label)


def _draw_panel(
    axes: Axes, pictures: ModePictures, number: int, look: Look, is_narrow: bool
) -> None:
    """One mode of several, with a short title and no ticks."""
    assert pictures.patches is not None
    _draw_mode(axes, pictures, number, look)
    notation = look.notation
    omega = pictures.omega[number]
    frequency = notation.equation(omega, 4)
    if is_narrow or notation.unit in HERTZ:
        frequency = notation.quantity(omega, 4)
    title = ("\n" if is_narrow else " ").join([f"{number + 1}:", frequency])
    axes.set_title(title + _parity_words(pictures, number, is_narrow), fontsize="small", pad=3)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    if pictures.patches.points.shape[-1] > 1:
        axes.set_axis_off()


def _parity_words(pictures: ModePictures, number: int, is_narrow: bool = False) -> str:
    """Further lines of a title, such as "even in y"."""
    signs = {name: parity[number] for name, parity in pictures.parity.items()}
    words = [f"{'even' if x > 0 else 'odd'} in {name}" for name, x in signs.items() if abs(x) == 1]
    return "\n" + ("\n" if is_narrow else ", ").join(words) if words else ""


def _colour_scales(patches: Tessellation, look: Look) -> list[tuple[ScalarMappable, str]]:
    """The colours of a mode and what they stand for. With a fluid, its pressure's come last."""

    def scale(**defaults: Any) -> ScalarMappable:
        colours = look.colours(**defaults)
        norm = colours.get("norm") or Normalize(colours["vmin"], colours["vmax"])
        return ScalarMappable(norm, colours["cmap"])

    u = look.notation.field
    signed = scale(cmap="RdBu_r", vmin=-1, vmax=1)
    if not patches.has_vectors:
        return [(signed, f"Re {u} / max |{u}|")]
    sizes = scale(cmap="viridis", vmin=0, vmax=1)
    if patches.is_fluid is None:
        return [(sizes, f"|{u}| / max |{u}|")]
    return [(sizes, "solid: |u| / max |u|"), (signed, "fluid: Re p / max |p|")]


def _draw_mode(axes: Axes, pictures: ModePictures, number: int, look: Look) -> None:
    patches = pictures.patches
    assert patches is not None
    points = patches.points
    # The values that the colour scales show, each of which is NaN where it does not apply.
    if patches.is_fluid is not None:
        u, pressure = motion_and_pressure(patches, number, pictures.omega[number])
        is_fluid = patches.is_fluid[:, None, None]
        sizes = np.where(is_fluid, np.nan, np.linalg.norm(u, axis=-1))
        layers = [sizes, np.where(is_fluid, pressure, np.nan)]
    elif patches.has_vectors:
        u = widest_swing(patches, number)
        layers = [np.linalg.norm(u, axis=-1)]
    else:
        values = patches.fields[..., number]
        # Turned so that its largest value is real, the real part shows most of a complex mode.
        layers = [values / (values.flat[np.argmax(np.nan_to_num(np.abs(values)).round(6))] or 1)]
    if points.shape[-1] == 1:
        _draw_curve(axes, patches, layers[0], look)
        return
    if patches.has_vectors:
        points = deform(patches, u)
    scales = [scale for scale, _ in _colour_scales(patches, look)]
    if points.shape[-1] == 3:
        # A value that is NaN has no colour, and adds nothing.
        parts = zip(scales, layers, strict=True)
        colours = sum(scale.to_rgba(values.real.ravel()) for scale, values in parts)
        draw_surface(axes, points, np.reshape(colours, (*points.shape[:-1], 4)))
        return

    x, y = points.reshape(-1, 2).T
    for scale, values in reversed(list(zip(scales, layers, strict=True))):
        if len(triangles := _triangles(patches, values)):
            paint: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm, "rasterized": True}
            shades = np.nan_to_num(values.real.ravel())
            axes.tripcolor(Triangulation(x, y, triangles), shades, shading="gouraud", **paint)
    is_dark = patches.has_vectors and patches.is_fluid is None
    lines = look.strokes(color="white" if is_dark else "0.15", linewidth=0.6)
    axes.add_collection(LineCollection(_interfaces(patches, points), **lines))
    if patches.physics.moves_points:
        draw_rest_shape(axes, patches)
        draw_arrows(axes, patches, u)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    label_lengths(axes, patches)
    axes.margins(0)


def _draw_curve(axes: Axes, patches: Tessellation, values: Array, look: Look) -> None:
    """The real and the imaginary part of a mode in 1D."""
    inside = np.ones(values.shape, bool) if patches.inside is None else patches.inside
    order = np.argsort(patches.points[inside, 0], kind="stable")
    x = patches.points[inside, 0][order]
    values = values[inside][order]
    u = look.notation.field
    marks: dict[str, Any] = {"marker": "o", "markersize": 4} if patches.is_chain else {}
    colour = draw_curves(axes, x, values.real, look.line(label=f"Re {u}", **marks))
    dashed = {"color": colour, "linestyle": ":", "label": new_label(axes, f"Im {u}")}
    axes.plot(x, values.imag, **look.line(**marks) | dashed)
    axes.set(xlabel="x", ylim=(-1.1, 1.1))


def _triangles(patches: Tessellation, values: Array) -> Array:
    """The triangles between the points of the patches, where the field has values in the cell."""
    index = np.arange(values.size).reshape(values.shape)
    a = index[:, :-1, :-1]
    b = index[:, :-1, 1:]
    c = index[:, 1:, :-1]
    d = index[:, 1:, 1:]
    triangles = np.concatenate(
        [np.stack(t, axis=-1).reshape(-1, 3) for t in ((a, b, c), (b, d, c))]
    )
    is_shown = np.isfinite(values.ravel()[triangles]).all(axis=1)
    if patches.inside is not None:
        is_shown &= patches.inside.ravel()[triangles].any(axis=1)
    return np.asarray(triangles[is_shown])


def _interfaces(patches: Tessellation, points: Array) -> list[Array]:
    """The sides between two of a few materials, with the patches at these points."""
    materials = np.unique(
        np.log(patches.modulus).round(9) + 1j * np.log(patches.density).round(9),
        return_inverse=True,
    )[1]
    if materials.max() > len(materials) / 4:  # They vary smoothly.
        return []

    def sides(x: Array) -> Array:
        return np.concatenate([x[:, 0], x[:, -1], x[:, :, 0], x[:, :, -1]])

    ends = sides(patches.points)[:, [0, -1]]
    labels = coincident(ends.mean(axis=1), 1e-11 * np.abs(ends).max())
    own = np.tile(materials, 4)
    if patches.inside is not None:
        points = np.where(patches.inside[..., None], points, np.nan)
    return list(sides(points)[np.bincount(labels, own)[labels] < np.bincount(labels)[labels] * own])
