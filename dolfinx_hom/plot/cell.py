"""A unit cell, with its materials and its mesh."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure

from ..arrays import Array, distinct_rows
from ..geometry.lattices.lattice import Lattice
from ..geometry.lattices.matching import equivalent
from ..media.medium import Medium
from ..media.resolution import Resolution
from ..notation import Notation
from ..operators.tessellation import Tessellation
from .perspective import VIEW, draw_triad, face_normals, shading
from .style import NAVY, Look, colour_bar, legend_below, new_figure, short_ticks

# The material that fills most comes first. With more than these, the colour shows the wave speed.
_COLOURS = to_rgba_array(
    ["#DCE9F2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"]
)


@dataclass(frozen=True, eq=False)
class CellPicture:
    """All that it takes to draw a cell, on one rank."""

    lattice: Lattice
    patches: Tessellation


def picture_cell(cell: Medium, resolution: Resolution, height: int = 0) -> CellPicture:
    """The cell's coarsest mesh at this resolution, or the one `height` levels finer. Collective."""
    *_, discretisation = islice(cell.discretisations(resolution), height + 1)
    return CellPicture(
        cell.enclosure,
        discretisation.operator.tessellate(discretisation.operator.uniform_fields[:, :0]),
    )


def cell_figure(picture: CellPicture, title: str) -> Figure:
    """The cell, with a legend of its materials."""
    is_flat = picture.lattice.dimension == 1
    figure = new_figure(
        2.2 if is_flat else 1.2 + 3.4 * np.clip(aspect_of(picture.patches), 0.3, 1.4)
    )
    axes = figure.add_subplot(
        title=f"{title}: the cell" + ("" if picture.patches.is_chain else " and its mesh")
    )
    draw_cell(axes, picture, Look(Notation()))
    legend_below(figure, axes, columns=2)
    # Axes of equal scales need a second pass of the layout, or the title may be cut off.
    figure.draw_without_rendering()
    return figure


def draw_cell(axes: Axes, picture: CellPicture, look: Look) -> None:
    """Draw the cell's materials on given axes, and its mesh with the user's lines."""
    patches = picture.patches
    dimension = picture.lattice.dimension
    if patches.is_chain:
        _draw_chain(axes, patches, look)
        return
    outlines = patch_outlines(patches.points)
    ranks, colours = _colour_materials(axes, patches)
    if dimension == 1:
        x = patches.points[:, 0, [0, -1, -1, 0], 0]
        height = 0.15 * picture.lattice.length * np.array([0, 0, 1, 1])
        outlines = np.stack([x, height + 0 * x], axis=-1)
        axes.set(xlabel="x", yticks=[])
    elif dimension == 2:
        axes.set(xlabel="x", ylabel="y")
        label_lengths(axes, patches)
    else:
        outlines, colours = _project(axes, picture, outlines, ranks, colours)
    width = float(np.clip(8 / len(outlines) ** 0.5, 0.05, 0.4))
    edges = look.strokes(color="0.3", linewidth=width)
    edges["edgecolors"] = edges.pop("color")
    axes.add_collection(PolyCollection(list(outlines), facecolors=colours, **edges))
    axes.set_aspect("equal")
    axes.margins(0.03)
    axes.autoscale_view()


def aspect_of(patches: Tessellation) -> float:
    """The height of a cell's picture over its width."""
    points = patches.points.reshape(-1, patches.points.shape[-1])
    if points.shape[1] == 1:
        return 0.6
    width, height = np.ptp(points @ VIEW[:2].T if points.shape[1] == 3 else points, axis=0)
    return float(height / width)


def label_lengths(axes: Axes, patches: Tessellation) -> None:
    """Ticks for a 2D cell that do not run into each other."""
    short_ticks(axes)
    axes.locator_params(nbins=5)
    if aspect_of(patches) > 4:  # A ribbon has room for one label.
        middle = patches.points[..., 0].mean() / np.ptp(patches.points[..., 0])
        axes.set_xticks([float(f"{round(middle, 1) * np.ptp(patches.points[..., 0]):.2g}")])


def patch_outlines(points: Array) -> Array:
    """The points around each patch, in order."""
    return np.concatenate(
        [points[:, 0, :-1], points[:, :-1, -1], points[:, -1, :0:-1], points[:, :0:-1, 0]], axis=1
    )


def _colour_materials(axes: Axes, patches: Tessellation) -> tuple[Array | None, Array]:
    """Each patch's material by decreasing size, if there are few, and its colour. Adds a key."""
    values = np.column_stack([patches.modulus, patches.density])
    first, which = distinct_rows(np.log(values).round(9))
    if len(first) > len(_COLOURS):
        speeds = np.sqrt(patches.modulus / patches.density)
        scale = ScalarMappable(Normalize(speeds.min(), speeds.max()), colormaps["cividis"])
        colour_bar(axes, scale, "wave speed")
        return None, scale.to_rgba(speeds)
    sizes = np.ptp(patches.points, axis=(1, 2)).max(axis=1) ** min(patches.points.shape[-1], 2)
    order = np.argsort(-np.bincount(which, sizes), kind="stable")
    for patch, colour in zip(first[order], _COLOURS, strict=False):
        G, rho = values[patch]
        is_fluid = patches.is_fluid is not None and patches.is_fluid[patch]
        axes.fill(
            [],
            [],
            fc=colour,
            ec="0.3",
            lw=0.5,
            label=patches.physics.material_label(G, rho, is_fluid),
        )
    ranks = np.argsort(order)[which]
    return ranks, _COLOURS[ranks]


def _project(
    axes: Axes, picture: CellPicture, outlines: Array, ranks: Array | None, colours: Array
) -> tuple[Array, Array]:
    """The faces of a 3D cell as the viewer sees them, farthest first, with the near walls open."""
    normals, areas = face_normals(picture.patches)
    facing = normals @ VIEW[2] > 0
    centres = picture.patches.points[:, [0, 0, -1], [0, -1, 0]].mean(1)
    labels = equivalent((outlines.min(axis=1) + outlines.max(axis=1)) / 2, picture.lattice, 1e-7)
    apart = np.abs(
        centres
        - np.array([np.bincount(labels, x) for x in centres.T]).T[labels]
        / np.bincount(labels)[labels, None]
    ).max(axis=1)
    walls = apart > 0.2 * np.linalg.norm(picture.lattice.compact.vectors, axis=1).min()
    shown = facing
    if (
        ranks is not None
        and picture.lattice.periodic.all()
        and not walls.all()
        and areas[walls & (ranks == 0)].sum() > 2 * picture.lattice.length**2
    ):
        # The matrix is see-through: its far walls show, and so do the walls of its voids.
        shown = np.where(ranks == 0, ~facing & (walls | (np.bincount(labels)[labels] == 1)), facing)
    light = shading(normals)
    order = np.flatnonzero(shown)[np.argsort(centres[shown] @ VIEW[2])]
    draw_triad(axes, outlines, picture.lattice.length)
    return outlines[order] @ VIEW[:2].T, colours[order, :3] * light[order, None]


def _draw_chain(axes: Axes, patches: Tessellation, look: Look) -> None:
    """Masses as discs of that area, and springs as zigzags that are thicker if stiffer."""
    zigzag = np.array([0, 0, 0, *[1, -1] * 4, 0, 0, 0])
    ends = patches.points[:, 0, :, 0]
    few = len(patches.density) <= 12
    for (start, end), spring, mass in zip(ends, patches.modulus, patches.density, strict=True):
        axes.plot(
            np.linspace(start, end, len(zigzag)),
            0.1 * zigzag,
            color="0.4",
            lw=0.5 + 2 * spring / patches.modulus.max(),
        )
        if few:
            axes.text(start, -0.4, f"m = {mass:.4g}", ha="center", va="top", size="small")
            axes.text((start + end) / 2, 0.3, f"c = {spring:.4g}", ha="center", size="small")
    axes.scatter(
        ends[:, 0],
        0 * ends[:, 0],
        (500 if few else 20) * patches.density / patches.density.max(),
        **look.strokes(color=NAVY, zorder=3),
    )
    axes.margins(x=0.1)
    axes.set(xlabel="x", yticks=[], ylim=(-1, 1))
