"""Which drawing belongs to which cell or result, and how one is laid over another."""

from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..effective.effective_density import EffectiveDensity
from ..envelopes.solution import EnvelopeSolution
from ..green.compute_green import GreenFunction
from ..homogenization.model import EffectiveModel
from ..media.medium import Medium
from ..media.requests import default_bands, resolution_for
from ..notation import Notation
from ..result import notation_of
from ..spectrum.bands import Bands
from ..spectrum.modes import Modes
from ..spectrum.waves import Waves
from ..topology.topology import Topology
from ..transmission.transmission import Transmission
from .band_diagram import draw_bands
from .cell import draw_cell, picture_cell
from .design import draw_gap_map, draw_optimum
from .effective import draw_effective
from .envelopes import draw_envelope
from .green import draw_green
from .modes import draw_modes, picture_modes
from .style import Look
from .surfaces import draw_model
from .topology import draw_topology
from .transmission import draw_transmission
from .velocities import draw_group
from .waves import draw_waves
from .zone import draw_ranges

# The keywords that are a drawing's own. All others go to matplotlib.
_OWN_KEYWORDS = {
    Bands: ("follow", "group"),
    Modes: ("band",),
    EffectiveModel: ("direction",),
    EnvelopeSolution: ("number",),
    Topology: ("wilson",),
}
_SELF_EVIDENT = {"Bloch bands", "gap on these points", "complete gap", "range over the zone"}
# The notation of the first drawing on some axes.
_DRAWN = WeakKeyDictionary[Axes, Notation]()


def draw(subject: Any, axes: Axes | None, unit: Any = None, **options: Any) -> Axes:
    """Draw a cell or a result. Collective."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").subplots()
    names = next((names for kind, names in _OWN_KEYWORDS.items() if isinstance(subject, kind)), ())
    own = {name: options.pop(name) for name in names if name in options}
    with_legend = options.pop("legend", True)

    has_data = axes.has_data()
    earlier = _DRAWN.get(axes) if has_data else None
    notation = subject.notation if isinstance(subject, Medium) else notation_of(subject)
    if unit is None and earlier is not None:  # One axis has one unit.
        unit = earlier.unit or "omega"
    look = Look.checked(notation.in_unit(unit), options, earlier is not None)
    limits = axes.get_xlim(), axes.get_ylim()

    _draw_subject(axes, subject, look, own)
    _DRAWN[axes] = earlier or look.notation
    if has_data:
        _widen(axes, *limits)
    if with_legend:
        _add_legend(axes, subject, look)
    return axes


def _draw_subject(axes: Axes, subject: Any, look: Look, own: dict[str, Any]) -> None:
    match subject:
        case Medium():
            resolution = resolution_for(subject, None, default_bands(subject), None)
            draw_cell(axes, picture_cell(subject, resolution), look)
        case Bands() if own.get("group"):
            draw_group(axes, subject, look, own["group"])
        case Bands(grid=int()) if subject.lattice.dimension > 1:
            draw_ranges(axes, subject, look)
        case Bands():
            stored = [(model, model.stored["validity"]["radius"]) for model in subject.models]
            order = subject.models[0].stored["order"] if stored else 2
            draw_bands(axes, subject, look, stored, order, own.get("follow", False))
        case Modes():
            draw_modes(axes, picture_modes(subject), look, **own)
        case EffectiveModel():
            draw_model(axes, subject, look, **own)
        case GreenFunction():
            draw_green(axes, subject, look)
        case EnvelopeSolution():
            draw_envelope(axes, subject, look, **own)
        case Waves():
            draw_waves(axes, subject, look)
        case EffectiveDensity():
            draw_effective(axes, subject, look)
        case Transmission():
            draw_transmission(axes, subject, look)
        case Topology():
            draw_topology(axes, subject, look, **own)
        case Scan():
            draw_gap_map(axes, subject, look)
        case Optimum():
            draw_optimum(axes, subject, look)


def _widen(axes: Axes, x: tuple[float, float], y: tuple[float, float]) -> None:
    """Make room again for what the axes showed before."""
    x_now = axes.get_xlim()
    y_now = axes.get_ylim()
    axes.set_xlim(min(*x, *x_now), max(*x, *x_now))
    axes.set_ylim(min(*y, *y_now), max(*y, *y_now))


def _add_legend(axes: Axes, subject: Any, look: Look) -> None:
    """A legend, unless plain bands are all that there is to explain."""
    labels = set(axes.get_legend_handles_labels()[1])
    if not labels or (isinstance(subject, Bands) and labels <= _SELF_EVIDENT):
        return
    if isinstance(subject, Medium):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    elif not isinstance(subject, EnvelopeSolution) or "label" in look.keywords:
        axes.legend(fontsize="small")
