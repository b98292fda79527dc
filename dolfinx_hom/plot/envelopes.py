"""The true field under its envelope: a map, and a cut along x."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..arrays import Array, whole_number
from ..envelopes.solution import EnvelopeFields, EnvelopeSolution, envelope_fields
from ..errors import InputError
from ..homogenization.model import cell_fields_of
from ..notation import Notation
from ..parallel import joined
from ..result import notation_of
from .style import COLUMN, Look, colour_bar, draw_curves, legend_below, new_figure, new_label

_MOST_PANELS = 4
# Points per cell side, and the most cells on a map's side or on a cut at which they still show.
_MAP_PIXELS = 8
_MAP_CELLS = 64
_CUT_PIXELS = 16
_CUT_CELLS = 500
# The picture ends where every envelope has fallen to this share of its peak.
_VISIBLE = 0.03


@dataclass(frozen=True, eq=False)
class EnvelopePanel:
    """One envelope, ready to draw on one rank. All values are over the largest |u|.

    Attributes:
        title: Its name.
        x: The places of the cut.
        field: Re u there, unless the cells are too many to show.
        outline: The envelope there: the largest |u| that it allows in a cell.
        grid: The points of the map, (rows, columns, 2), if the mesh has two axes or more.
        image: Re u on them, or the envelope.
    """

    title: str
    x: Array
    field: Array | None
    outline: Array
    grid: Array | None
    image: Array | None


def picture_envelopes(
    solution: EnvelopeSolution, chosen: list[int] | None = None, notation: Notation | None = None
) -> list[EnvelopePanel]:
    """The first modes, or frames from the first to the last. Collective."""
    if (fields := envelope_fields(solution)) is None or not fields.means:
        return []
    count = min(len(fields.means), _MOST_PANELS)
    last = len(fields.means) - 1 if solution.kind == "packet" else count - 1
    chosen = chosen or np.linspace(0, last, count).round().astype(int).tolist()
    space = fields.equation.fields
    peaks = []
    seen = []
    for number in chosen:
        holds = fields.is_in_box(space.points)
        sizes = joined(space.comm, np.linalg.norm(fields.means[number][holds], axis=1))
        points = joined(space.comm, space.points[holds])
        strong = points[sizes >= 0.999 * sizes.max()]
        peaks.append(strong[np.lexsort(strong.round(6).T)[-1]])
        seen.append(points[sizes >= _VISIBLE * sizes.max()])
    window = np.vstack(seen).min(axis=0), np.vstack(seen).max(axis=0)
    return [
        _panel(fields, n, _title(solution, n, notation or notation_of(solution)), peak, *window)
        for n, peak in zip(chosen, peaks, strict=True)
    ]


def _title(solution: EnvelopeSolution, number: int, notation: Notation) -> str:
    if solution.times is not None:
        return f"t = {solution.times[number]:.4g}"
    frequency = notation.equation(solution.omega[number], 5)
    if solution.point is not None and len(solution.omega) > 1:
        return f"force along {'xyz'[number]}: {frequency}"
    return f"mode {number + 1}: {frequency}" if solution.kind == "modes" else frequency


def _panel(
    fields: EnvelopeFields, number: int, title: str, peak: Array, low: Array, high: Array
) -> EnvelopePanel:
    space = fields.equation.fields
    model = fields.equation.model
    lattice = model.lattice.compact
    count = len(model.k)
    strongest, phi = _strongest_place(fields)
    # The cut passes through the place where φ is largest, in the cell of the envelope's peak.
    origin = strongest.copy()
    away = np.pad(peak, (0, count - len(peak))) - strongest[:count]
    origin[:count] += np.rint(lattice.fractions(away)) @ lattice.vectors

    def values(points: Array, resolved: bool) -> tuple[Array | None, Array]:
        flat = points.reshape(-1, len(origin))
        U = space.sample(fields.means[number], flat)
        U[~fields.is_in_box(flat)] = np.nan
        outline = np.linalg.norm(np.einsum("pcq,xq->xpc", phi, U), axis=2).max(axis=1)
        u = fields.sample(points, [number]).reshape(outline.size, -1) if resolved else None
        return None if u is None else u[:, np.nansum(np.abs(u), axis=0).argmax()], outline

    cells = (high[0] - low[0]) / lattice.length
    x = np.linspace(low[0], high[0], int(_CUT_PIXELS * np.clip(cells, 20, _CUT_CELLS)))
    field, outline = values(
        origin + np.outer(x - origin[0], np.eye(len(origin))[0]), cells <= _CUT_CELLS
    )
    unit = np.nanmax(outline) or 1.0
    if field is not None and np.isfinite(field).any():
        unit = unit * np.exp(1j * np.angle(field[np.nanargmax(np.abs(field).round(9))]))
    grid = image = None
    if space.dimension > 1:
        corners = np.tile(origin[:count], (4, 1))
        corners[:, :2] = [low[:2], high[:2], [low[0], high[1]], [high[0], low[1]]]
        fractions = lattice.fractions(corners - origin[:count])[:, :2]
        span = np.ptp(fractions, axis=0).max()
        step = 1 / _MAP_PIXELS if span <= _MAP_CELLS else span / 200
        lines = [
            step * np.arange(a // step, b // step + 1)
            for a, b in zip(fractions.min(0), fractions.max(0), strict=True)
        ]
        offsets = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1) @ lattice.vectors[:2]
        points = origin + np.pad(offsets, [(0, 0), (0, 0), (0, len(origin) - count)])
        u, sizes = values(points, span <= _MAP_CELLS)
        grid = points[..., :2]
        image = (sizes / abs(unit) if u is None else (u / unit).real).reshape(points.shape[:2])
        image[((grid < low[:2]) | (grid > high[:2])).any(axis=2)] = np.nan
    return EnvelopePanel(
        title, x, None if field is None else (field / unit).real, outline / abs(unit), grid, image
    )


def _strongest_place(fields: EnvelopeFields) -> tuple[Array, Array]:
    """Where φ is largest in the cell, and φ (places, components, Q) where each band's is."""
    cell = cell_fields_of(fields.equation.model)
    operator = cell.operator
    nodal = cell.space.expansion.nodal(cell.space.phi)
    phi = joined(operator.comm, nodal).reshape(-1, operator.components, nodal.shape[1])
    sizes = np.linalg.norm(phi, axis=1)
    best = np.append(sizes.argmax(axis=0), np.linalg.norm(sizes, axis=1).argmax())
    places = joined(operator.comm, operator.positions)[:: operator.components]
    return places[best[-1]], phi[np.append(best, np.arange(0, len(phi), len(phi) // 30 + 1))]


def envelope_figure(panels: list[EnvelopePanel], title: str, field: str = "u") -> Figure:
    """In one dimension a cut per row. Otherwise a map per column, with its cut below."""
    flat = panels[0].grid is None
    look = Look(Notation(field=field))
    if flat:
        figure = new_figure(1.3 * len(panels) + 1.1)
    else:  # Up to two maps fit in a journal's column, and more take the page's width.
        figure = new_figure(4.2 if len(panels) > 1 else 5.4, COLUMN * -(-len(panels) // 2))
    figure.suptitle(title)
    if flat:
        cuts = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    else:
        maps, cuts = figure.subplots(
            2, len(panels), sharex=True, sharey="row", squeeze=False, height_ratios=[2.2, 1]
        )
        for axes, panel in zip(maps, panels, strict=True):
            _draw_map(axes, panel, look)
            axes.label_outer()
        label = _map_label(panels[0], look)
        figure.colorbar(
            ScalarMappable(Normalize(-1, 1), "RdBu_r"), ax=maps, shrink=0.8, label=label
        )
    for axes, panel in zip(cuts, panels, strict=True):
        _draw_cut(axes, panel, look)
        axes.set_title(panel.title * flat, fontsize="medium")
        axes.label_outer()
    legend_below(figure, cuts[0])
    return figure


def draw_envelope(
    axes: Axes, solution: EnvelopeSolution, look: Look, number: int | None = None
) -> None:
    """One envelope, from 1: by default the first mode or the last frame. Collective."""
    count = len(solution.centres)
    number = (
        (count if solution.kind == "packet" else 1)
        if number is None
        else whole_number(number, "number")
    )
    if number > max(count, 1):
        raise InputError(f"there are only {count} envelopes")
    if panels := picture_envelopes(solution, [number - 1], look.notation):
        (panel,) = panels
        if panel.grid is None:
            _draw_cut(axes, panel, look)
        else:
            colour_bar(axes, _draw_map(axes, panel, look), _map_label(panel, look))
        axes.set(title=panel.title, xlabel="x")
        return
    heights = look.notation.frequency(solution.omega) if solution.times is None else solution.times
    label = look.notation.axis_label if solution.times is None else "time"
    centres, widths = (
        part.reshape(count, -1)[:, :1].ravel() if count else part
        for part in (solution.centres, solution.widths)
    )
    axes.errorbar(centres, heights, xerr=widths, **look.line(linestyle="none", marker="o"))
    axes.set(xlabel="centre and width along x", ylabel=label)


def _map_label(panel: EnvelopePanel, look: Look) -> str:
    u = look.notation.field
    return f"Re {u} / max |{u}|" if np.nanmin(np.asarray(panel.image)) < 0 else "envelope"


def _draw_map(axes: Axes, panel: EnvelopePanel, look: Look) -> QuadMesh:
    assert panel.grid is not None and panel.image is not None
    x, y = np.moveaxis(panel.grid, 2, 0)
    colours = look.colours(cmap="RdBu_r", vmin=-1, vmax=1)
    image = axes.pcolormesh(x, y, panel.image, rasterized=True, **colours)
    seen = np.isfinite(panel.image)
    axes.set(
        aspect="equal",
        ylabel="y",
        xlim=(x[seen].min(), x[seen].max()),
        ylim=(y[seen].min(), y[seen].max()),
    )
    axes.set_title(panel.title, fontsize="medium")
    return image


def _draw_cut(axes: Axes, panel: EnvelopePanel, look: Look) -> None:
    u = look.notation.field
    if panel.field is not None:
        label = new_label(axes, f"reconstructed field, Re {u}")
        axes.plot(panel.x, panel.field, color=look.keywords.get("color"), lw=0.7, label=label)
    outline = look.line(label=new_label(axes, "its envelope"))
    draw_curves(axes, panel.x, np.outer(panel.outline, [1, -1]), outline)
    axes.set(xlabel="x", ylabel=f"{u} / max |{u}|", ylim=(-1.15, 1.15))
