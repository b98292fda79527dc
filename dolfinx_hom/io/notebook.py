"""The small table by which a result shows itself in a notebook."""

from html import escape

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..effective.effective_density import EffectiveDensity
from ..envelopes.solution import EnvelopeSolution
from ..green.compute_green import GreenFunction
from ..homogenization.model import EffectiveModel
from ..result import Result
from ..spectrum.bands import Bands
from ..spectrum.modes import Modes
from ..spectrum.waves import Waves
from ..topology.topology import Topology
from ..transmission.transmission import Transmission
from .csv_files import with_listed_receivers
from .reports import (
    bands,
    design,
    effective,
    envelopes,
    green,
    models,
    topology,
    transmission,
    waves,
)
from .reports.layout import Report, Table

_MOST_ROWS = 16


def summarize(result: Result) -> str:
    """A result's main numbers as HTML. It computes nothing on the mesh."""
    parts = _report(result).parts
    return "\n".join(_table(p) if isinstance(p, Table) else f"<p>{escape(p)}</p>" for p in parts)


def _report(result: Result) -> Report:
    match result:
        case Bands():
            return bands.brief_report(result)
        case Modes():
            return bands.modes_report(result)
        case EffectiveModel():
            return models.brief_report(result)
        case GreenFunction():
            listed = with_listed_receivers(result)
            return green.green_report(listed, {}, {result.method: listed}, _MOST_ROWS)
        case Waves():
            return waves.waves_report(result)
        case EffectiveDensity():
            return effective.effective_report(result)
        case Transmission():
            return transmission.transmission_report(result)
        case Topology():
            return topology.topology_report(result)
        case EnvelopeSolution():
            return envelopes.envelope_report(result)
        case Scan():
            return design.scan_report(result)
    assert isinstance(result, Optimum)
    return design.optimum_report(result, "distance of bands {} and {}")


def _table(table: Table) -> str:
    """A table, with its middle left out if it is long."""
    rows = list(table.rows)
    if len(rows) > _MOST_ROWS:
        half = _MOST_ROWS // 2
        rows[half:-half] = [["…"] * len(rows[0])]
    lines = [f"<p>{escape(table.heading)}</p>"] if table.heading else []
    lines.append("<table>")
    for tag, cells in [("th", table.titles), *(("td", row) for row in rows)]:
        if cells:
            lines.append(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>")
    return "\n".join([*lines, "</table>"])
