"""What all figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..spectrum.zone.gaps import Gap

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GAP = "#F0E442"
NAVY = "#003F63"
PALE_ORANGE = "#F8C48F"
VOID = "0.75"
# In inches: a legend's sample with its spaces, and a letter of its text.
_HANDLE_WIDTH = 0.62
_LETTER_WIDTH = 0.073


def new_figure(width: float = 7.0, height: float = 4.8) -> Figure:
    """A figure that is tied to no window."""
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def frequency_axis(axes: Axes, top: float) -> None:
    """ω on the left, and f = ω/2π on the right."""
    axes.set_ylim(0, top or 1)
    axes.set_ylabel("angular frequency ω")
    right = axes.secondary_yaxis(
        "right", functions=(lambda w: np.divide(w, 2 * np.pi), lambda f: np.multiply(f, 2 * np.pi))
    )
    right.set_ylabel("frequency f = ω/2π")


def shade_gaps(axes: Axes, gaps: list[Gap]) -> None:
    """Shade the gaps, with one legend entry."""
    for number, gap in enumerate(gaps):
        label = "complete gap" if gap.complete else "gap on these points"
        axes.axhspan(
            gap.lower, gap.upper, color=GAP, alpha=0.45, lw=0, label=None if number else label
        )


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """The legend of `axes`, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    inches = sum(_HANDLE_WIDTH + _LETTER_WIDTH * len(label) for label in labels)
    rows = max(-(-len(labels) // columns), int(inches / figure.get_figwidth()) + 1)
    columns = -(-len(labels) // rows) or 1  # Rows of even length are the narrowest.
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def plane_axes(spanning: Array) -> Array:
    """Orthonormal rows for drawing the plane of two vectors: x and y, unless it is tilted."""
    if not spanning[:, 2:].any():
        return np.eye(spanning.shape[1])[:2]
    return np.asarray(np.linalg.qr(spanning.T)[0].T)
