"""The JSON object of a Green's function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...green.band_edges import BandEdge
from ...green.compute_green import GreenFunction
from ...json_values import Record, read_array
from ...spectrum.points.kpoints import reduced_k
from .layout import Layout, Stored
from .models import read_model, write_model


@dataclass(frozen=True, eq=False)
class _EdgePlace:
    """All that the first release stored of an edge's model."""

    k: Array
    bands: tuple[int, ...]
    eigenvalues: Array


def _write_edges(green: GreenFunction) -> Record:
    edges = [
        {
            "bands": edge.model.bands,
            "k": edge.model.k,
            "eigenvalue": edge.model.eigenvalues[0],
            "k_reduced": reduced_k(edge.model.lattice, edge.model.k),
            "side": edge.side,
            "decay_length": edge.decay_length,
            "shortest_decay_length": edge.shortest_decay_length,
            "model": write_model(edge.model),
        }
        for edge in green.edges
    ]
    return {"edges": edges}


def _read_edges(record: Record) -> list[BandEdge]:
    def model_of(edge: Record) -> Any:
        if "model" in edge:
            return read_model(edge["model"])
        eigenvalues = np.full(len(edge["bands"]), edge["eigenvalue"])
        return _EdgePlace(read_array(edge["k"]), tuple(edge["bands"]), eigenvalues)

    return [
        BandEdge(model_of(edge), edge["side"], edge["decay_length"], edge["shortest_decay_length"])
        for edge in record["edges"]
    ]


def _write_points(green: GreenFunction) -> Record:
    return {"points": green.points}


def _read_points(record: Record) -> Array:
    points = read_array(record["points"])
    # An empty list has lost its shape.
    return points if points.size else points.reshape(0, len(record["source"]))


def _write_field(green: GreenFunction) -> Record:
    """JSON has one null for infinity and NaN, so the receivers that have either are listed."""
    is_tensor = green.u.ndim > green.points.ndim
    first = green.u[..., 0, 0] if is_tensor else green.u
    return {
        "u": green.u,
        "at_source": np.flatnonzero(np.isinf(first)),
        "in_void": np.flatnonzero(np.isnan(first)),
    }


def _read_field(record: Record) -> Array:
    u = np.array(read_array(record["u"]), dtype=complex)
    if u.size:
        receivers = _read_points(record)[..., 0].size
        u.reshape(receivers, -1)[record["at_source"]] = np.inf
    return u


GREEN = Layout(
    GreenFunction,
    special={
        "points": Stored(_write_points, _read_points),
        "u": Stored(_write_field, _read_field),
        "edges": Stored(_write_edges, _read_edges),
    },
    optional=("monopole", "dipole"),
)
