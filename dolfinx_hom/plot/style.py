"""What all figures share: their size, their colours, and the user's own choices.

Fonts and line widths are left to matplotlib's settings, so that a user's style holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arrays import Array
from ..errors import InputError
from ..notation import Notation
from ..result import Result, notation_of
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
# In inches. Scaled to a journal's column of 8.6 cm, text of 10 points has about 8.
COLUMN = 4.4
_DOTS_PER_INCH = 240
# In inches at 10 points: a legend's sample with its spaces, and a letter of its text.
_HANDLE_WIDTH = 0.45
_LETTER_WIDTH = 0.066
# The keywords that colour a map, and those that a collection of lines takes.
_MAP_KEYWORDS = ("cmap", "norm", "vmin", "vmax")
_STROKE_KEYWORDS = ("color", "linewidth", "linestyle", "alpha", "zorder", "label")


@dataclass(frozen=True)
class Look:
    """How one drawing is to look.

    Attributes:
        notation: The unit of its frequencies, and the name of its field.
        keywords: The user's keywords for matplotlib, under their full names.
        is_overlay: Whether its axes hold an earlier result.
    """

    notation: Notation
    keywords: Mapping[str, Any] = field(default_factory=dict)
    is_overlay: bool = False

    @classmethod
    def of(cls, result: Result) -> "Look":
        """That of a result which has the axes to itself, and no keywords."""
        return cls(notation_of(result))

    @classmethod
    def checked(cls, notation: Notation, keywords: Mapping[str, Any], is_overlay: bool) -> "Look":
        """The look that a user asks for. A keyword that matplotlib does not know is refused."""
        try:
            look = cls(notation, normalize_kwargs(dict(keywords), Line2D), is_overlay)
            Line2D([], [], **look.line())
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"plot cannot use its keywords: {error}") from None
        return look

    @property
    def is_plain(self) -> bool:
        """Whether curves are to be told from another result's, so that colour can say no more."""
        return self.is_overlay or bool({"color", "label", "linestyle", "marker"} & {*self.keywords})

    def line(self, **defaults: Any) -> dict[str, Any]:
        """The keywords of a line or of markers."""
        return defaults | {key: x for key, x in self.keywords.items() if key not in _MAP_KEYWORDS}

    def strokes(self, **defaults: Any) -> dict[str, Any]:
        """The keywords of a collection of lines, or of a filled shape."""
        return defaults | {key: x for key, x in self.keywords.items() if key in _STROKE_KEYWORDS}

    def colours(self, **defaults: Any) -> dict[str, Any]:
        """The keywords of a map. The user's scale replaces one that is given the other way."""
        own = {key: x for key, x in self.keywords.items() if key in (*_MAP_KEYWORDS, "alpha")}
        replaced = {"norm"} if {"vmin", "vmax"} & {*own} else set()
        replaced |= {"vmin", "vmax"} if "norm" in own else set()
        return {key: x for key, x in defaults.items() if key not in replaced} | own


def new_figure(height: float = 3.7, width: float = COLUMN) -> Figure:
    """A figure that is tied to no window. Its size is for text of 10 points, and grows with it."""
    scale = rcParams["font.size"] / 10
    return Figure((scale * width, scale * height), _DOTS_PER_INCH / scale, layout="constrained")


def grey(strength: float) -> tuple[float, ...]:
    """A shade between the style's background (0) and its text (1)."""
    face = rcParams["axes.facecolor"]
    paper = np.array(to_rgb("white" if face == "none" else face))
    return tuple(paper + strength * (to_rgb(rcParams["text.color"]) - paper))


def draw_curves(axes: Axes, x: Array, y: Array, keywords: dict[str, Any]) -> Any:
    """Draw the columns of y in one colour and under one label, and return that colour.

    Unless the keywords give a colour, it is the style's next.
    """
    columns = y.reshape(len(y), -1).T
    (first,) = axes.plot(x, columns[0], **keywords)
    alike: dict[str, Any] = keywords | {"color": first.get_color(), "label": "_"}
    for column in columns[1:]:
        axes.plot(x, column, **alike)
    return first.get_color()


def new_label(axes: Axes, label: str) -> str:
    """A label for the legend, or none if the axes have it already."""
    return "_" if label in axes.get_legend_handles_labels()[1] else label


def frequency_axis(axes: Axes, look: Look, low: float, high: float) -> None:
    """A vertical axis over a range of ω. Without a unit, f = ω/2π stands on the right."""
    notation = look.notation
    axes.set_ylim(notation.frequency(low), notation.frequency(high) or 1)
    if notation.unit:
        axes.set_ylabel(notation.axis_label)
        return
    axes.set_ylabel("angular frequency ω")
    if not look.is_overlay:
        cycles = (lambda w: np.divide(w, 2 * np.pi), lambda f: np.multiply(f, 2 * np.pi))
        axes.secondary_yaxis("right", functions=cycles).set_ylabel("frequency f = ω/2π")


def frequency_span(axes: Axes, look: Look, omegas: Array, is_range: bool) -> None:
    """A vertical axis over a range, or with a margin around separate frequencies."""
    low = omegas.min()
    high = omegas.max()
    margin = 0 if is_range else 0.05 * high
    frequency_axis(axes, look, low - margin if low > 0.01 * high + margin else 0, high + margin)


def share_frequencies(left: Axes, right: Axes) -> None:
    """Let two panels name them once on each side: ω or the unit on the left, and f on the right."""
    for second_scale in left.child_axes:
        second_scale.set_visible(False)
    right.set_ylabel("")
    right.tick_params(labelleft=False)


def shade_gaps(
    axes: Axes, look: Look, gaps: Sequence[Gap], unresolved: Sequence[Gap], colour: Any = None
) -> None:
    """Shade the gaps, and hatch the unresolved ones. Over another result, use the bands' colour."""
    is_own = colour is not None and (look.is_overlay or "color" in look.keywords)
    paint = {"color": colour, "alpha": 0.15} if is_own else {"color": GAP, "alpha": 0.45}
    for gap in gaps:
        label = new_label(axes, "complete gap" if gap.complete else "gap on these points")
        edges = map(look.notation.frequency, (gap.lower, gap.upper))
        axes.axhspan(*edges, lw=0, label="_" if look.is_overlay else label, zorder=0, **paint)
    for gap in unresolved:
        edges = map(look.notation.frequency, (gap.lower, gap.upper))
        label = new_label(axes, "unresolved gap")
        axes.axhspan(*edges, fc="none", ec=ORANGE, hatch="////", lw=0.4, label=label, zorder=0)


def colour_bar(axes: Axes, scale: Any, label: str) -> Any:
    """A colour bar beside some axes, clear of a second scale on their right."""
    figure = axes.get_figure()
    assert figure is not None
    has_right_scale = any(child.get_ylabel() for child in axes.child_axes)
    pad = 0.16 if has_right_scale and not figure.figure.get_layout_engine() else 0.03
    return figure.colorbar(scale, ax=axes, label=label, pad=pad, shrink=0.85, aspect=25)


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """The legend of `axes`, if it has entries, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    widths = [_HANDLE_WIDTH + _LETTER_WIDTH * len(label) for label in labels]
    room = figure.get_figwidth() * 10 / rcParams["font.size"]
    columns = min(columns, len(labels))
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > room:
        columns -= 1
    spacing: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "columnspacing": 1.2}
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        **spacing,
    )


def short_ticks(axes: Axes) -> None:
    """Give the ticks of lengths or wavenumbers a common power of ten, if they would be long."""
    axes.ticklabel_format(scilimits=(-2, 4), useMathText=True)


def plane_axes(spanning: Array) -> Array:
    """Orthonormal rows for drawing the plane of two vectors: x and y, unless it is tilted."""
    if not spanning[:, 2:].any():
        return np.eye(spanning.shape[1])[:2]
    return np.asarray(np.linalg.qr(spanning.T)[0].T)
