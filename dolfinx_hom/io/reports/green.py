"""Tables of Green's functions."""

import numpy as np

from ...arrays import Array
from ...green.compute_green import GreenFunction
from ...json_values import Record
from .layout import FREQUENCY, accuracy, frequency, paragraphs, show, table

FAR_CELLS = 5
_MOST_ROWS = 1000


def green_report(record: Record, results: dict[str, GreenFunction], listed: int) -> str:
    """All that `green` prints. Of many receivers, only the `listed` first ones are shown."""
    omega, f = frequency(record["omega"])
    source = show(record["source"])
    edges = []
    for edge in record["edges"]:
        where = [edge["bands"], show(edge["k_reduced"], 5), edge["side"]]
        edges.append([*where, *frequency(edge["eigenvalue"] ** 0.5), show(edge["decay_length"], 4)])
    errors = [
        [name, show(error, 3), show(record["far_model_errors"][name], 3)]
        for name, error in record.get("model_errors", {}).items()
    ]
    estimated = "u" if record["method"] == "exact" else "the edges' ω"
    return paragraphs(
        f"Green's function at ω = {show(omega)} (f = {show(f)}), source at {source}"
        + f", damping {record['damping']:g}" * bool(record["damping"]),
        table(
            [
                "band edge",
                "k (reduced)",
                "side",
                *FREQUENCY,
                "decay length" if record["method"] == "exact" else "envelope's decay length",
            ],
            edges,
        ),
        _receiver_table(results, listed),
        table(["model", "relative L² error", f"beyond {FAR_CELLS} cells"], errors),
        accuracy(record["dofs"], record["error_estimate"], estimated),
    )


def _receiver_table(results: dict[str, GreenFunction], listed: int) -> str:
    points = next(iter(results.values())).points
    if not len(points):
        return "No receiver was given: add --probe, --line, --window or --receivers."
    shown = len(points) if len(points) <= _MOST_ROWS else min(listed, _MOST_ROWS)
    rows = [
        [points[i], *(_value(result.u[i]) for result in results.values())] for i in range(shown)
    ]
    rest = f"{len(points) - shown:,} more receivers: see --json, or green.csv with -o."
    listing = table(["receiver", *(f"u ({name})" for name in results)], rows)
    return paragraphs(listing, rest if shown < len(points) else "")


def _value(u: Array) -> str:
    if np.isinf(u).any():
        return "infinite (at the source)"
    return "none (in a void)" if np.isnan(u).any() else show(u, 5 if np.ndim(u) else 7)
