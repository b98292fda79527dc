"""Which drawing belongs to which cell or result."""

from typing import Any

from matplotlib.axes import Axes

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..envelopes.solution import EnvelopeSolution
from ..green.compute_green import GreenFunction
from ..homogenization.model import EffectiveModel
from ..media.medium import Medium
from ..media.requests import default_bands, resolution_for
from ..spectrum.bands import Bands
from ..spectrum.modes import Modes
from ..spectrum.waves import Waves
from ..topology.topology import Topology
from .band_diagram import draw_bands
from .cell import draw_cell, picture_cell
from .design import draw_gap_map, draw_optimum
from .envelopes import draw_envelope
from .green import draw_green
from .modes import draw_modes, picture_modes
from .surfaces import draw_model
from .topology import draw_topology
from .waves import draw_waves
from .zone import draw_ranges


def draw(subject: Any, axes: Axes | None, **options: Any) -> Axes:
    """Draw a cell or a result. Collective."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").subplots()
    match subject:
        case Medium():
            draw_cell(
                axes,
                picture_cell(subject, resolution_for(subject, None, default_bands(subject), None)),
                **options,
            )
        case Bands(grid=int()) if subject.lattice.dimension > 1:
            draw_ranges(axes, subject, **options)
        case Bands():
            stored = [(model, model.stored["validity"]["radius"]) for model in subject.models]
            order = subject.models[0].stored["order"] if stored else 2
            draw_bands(axes, subject, stored, order, **options)
        case Modes():
            draw_modes(axes, picture_modes(subject), **options)
        case EffectiveModel():
            draw_model(axes, subject, **options)
        case GreenFunction():
            draw_green(axes, subject, **options)
        case EnvelopeSolution():
            draw_envelope(axes, subject, **options)
        case Waves():
            draw_waves(axes, subject, **options)
        case Topology():
            draw_topology(axes, subject, **options)
        case Scan():
            draw_gap_map(axes, subject, **options)
        case Optimum():
            draw_optimum(axes, subject, **options)
    return axes
