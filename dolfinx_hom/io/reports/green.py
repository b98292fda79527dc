"""Tables of Green's functions."""

import numpy as np

from ...arrays import Array
from ...green.compute_green import GreenFunction
from ...homogenization.model import EffectiveModel
from ...json_values import Record
from ...result import notation_of
from ...spectrum.points.kpoints import reduced_k
from .layout import Frequencies, Report, Table, accuracy, paragraphs, show, table

FAR_CELLS = 5
_MOST_ROWS = 1000


def green_report(
    green: GreenFunction, record: Record, results: dict[str, GreenFunction], listed: int
) -> Report:
    """All that `green` prints. Of many receivers, only the `listed` first ones are shown."""
    notation = notation_of(green)
    is_exact = green.method == "exact"
    heading = f"Green's function at {notation.equation(green.omega, 7)}"
    if notation.unit is None:
        heading += f" (f = {show(green.omega / (2 * np.pi))})"
    heading += f", source at {show(green.source)}"
    if green.damping:
        heading += f", damping {green.damping:g}"
    errors = [
        [name, show(error, 3), show(record["far_model_errors"][name], 3)]
        for name, error in record.get("model_errors", {}).items()
    ]
    return paragraphs(
        heading,
        _edge_table(green),
        _receiver_table(results, listed, notation.field),
        table(["model", "relative L² error", f"beyond {FAR_CELLS} cells"], errors),
        accuracy(green.dofs, green.error_estimate, notation.field if is_exact else "the edges' ω"),
    )


def _edge_table(green: GreenFunction) -> Table:
    # The first release stored too little of an edge for its row.
    edges = [edge for edge in green.edges if isinstance(edge.model, EffectiveModel)]
    error = max((edge.model.error_estimate for edge in edges), default=0.0)
    frequencies = Frequencies(notation_of(green), error)
    rows = []
    for edge in edges:
        model = edge.model
        where = [model.bands, show(reduced_k(model.lattice, model.k), 5), edge.side]
        omega = model.eigenvalues[0] ** 0.5
        rows.append([*where, *frequencies.cells(omega), show(edge.decay_length, 4)])
    length = "decay length" if green.method == "exact" else "envelope's decay length"
    return table(["band edge", "k (reduced)", "side", *frequencies.titles(), length], rows)


def _receiver_table(results: dict[str, GreenFunction], listed: int, field: str) -> Report | str:
    points = next(iter(results.values())).points
    if not len(points):
        return "No receiver was given: add --probe, --line, --window or --receivers."
    shown = len(points) if len(points) <= _MOST_ROWS else min(listed, _MOST_ROWS)
    rows = [
        [points[i], *(_value(result.u[i]) for result in results.values())] for i in range(shown)
    ]
    rest = f"{len(points) - shown:,} more receivers: see --json, or green.csv with -o."
    listing = table(["receiver", *(f"{field} ({name})" for name in results)], rows)
    return paragraphs(listing, rest if shown < len(points) else "")


def _value(u: Array) -> str:
    if np.isinf(u).any():
        return "infinite (at the source)"
    return "none (in a void)" if np.isnan(u).any() else show(u, 5 if np.ndim(u) else 7)
