"""Solids as a viewer sees them, drawn on plain 2D axes."""

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array
from ..operators.tessellation import Tessellation

# Right, up, and toward the viewer.
VIEW = np.linalg.qr(np.array([[0.8, 0.5, 0.4], [0, 0, 1], [-0.5, 0.8, 0]]).T)[0].T[[2, 1, 0]]
VIEW *= np.sign(VIEW[[0, 1, 2], [1, 2, 0]])[:, None]


def face_normals(patches: Tessellation) -> tuple[Array, Array]:
    """The outward unit normal of each patch, and a measure of its area."""
    assert patches.outward is not None
    corners = patches.points[:, [0, 0, -1], [0, -1, 0]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    return normals * (np.sign(np.vecdot(normals, patches.outward)) / areas)[:, None], areas


def shading(normals: Array) -> Array:
    """How bright faces are, under a light above the viewer's left shoulder."""
    return np.asarray(0.62 + 0.38 * np.abs(normals @ (VIEW.T @ [-0.3, 0.6, 0.74])))


def draw_triad(axes: Axes, points: Array, length: float) -> None:
    """Arrows along x, y and z beside some points, in place of the axes' frame."""
    start = np.min(points.reshape(-1, 3) @ VIEW[:2].T, axis=0) + 0.02 * length
    for name, arrow in zip("xyz", 0.2 * length * VIEW[:2].T, strict=True):
        style = {"arrowstyle": "<-", "shrinkB": 0}
        axes.annotate(
            name,
            start,
            start + arrow,
            ha="center",
            va="center",
            size="small",
            arrowprops=style,
            annotation_clip=False,
        )
    axes.set_axis_off()
