"""Results as files: saving one as its command's JSON, and loading any such file."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..design.scan import Scan
from ..errors import InputError
from ..files import replacing
from ..geometry.lattices.lattice import Lattice
from ..green.band_edges import BandEdge
from ..green.compute_green import GreenFunction
from ..homogenization.model import EffectiveModel
from ..result import Result
from ..spectrum.bands import Bands
from ..spectrum.modes import Modes
from ..spectrum.waves import Waves
from ..text_encoding import read_text
from . import csv_files
from .json_records import (
    FORMAT,
    Record,
    bands_record,
    coefficient_record,
    filled_in_record,
    green_record,
    model_record,
    modes_record,
    read_array,
    to_json,
)
from .plain_results import plain_record, restore_plain
from .stored_bands import restore_bands
from .stored_models import restore_model

# Names that promise a picture, or a format that is not written.
_OTHER_FORMATS = ".png .pdf .svg .jpg .eps .npy .npz .mat .h5 .hdf5 .xlsx .tsv .vtk .vtu .pvd .xdmf"


def save_result(result: Result, path: str | PathLike[str]) -> None:
    """Write a result. Each rank that calls this replaces the file whole. Collective."""
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_FORMATS.split():
        raise InputError(
            f"save writes .json or .csv, and not {suffix}. For a picture, use plot() and savefig"
        )
    if suffix == ".csv":
        text = _table(result)
    else:
        text = to_json(dict(result.stored) or _record(result) | {"warnings": []}) + "\n"
    with replacing(Path(path)) as draft:
        draft.write_text(text, "utf-8")


def _table(result: Result) -> str:
    """The main CSV file of the result's command."""
    match result:
        case Bands():
            return csv_files.bands_csv(result, result.omega)
        case GreenFunction():
            return csv_files.green_csv({result.method: _in_one_row(result)}, result.method)
        case Waves():
            return csv_files.waves_csv(result)
        case Scan():
            return csv_files.scan_csv(result)
    raise InputError(f"a result of the kind {type(result).__name__} is no table: save it as .json")


def _in_one_row(green: GreenFunction) -> GreenFunction:
    """The result with its receivers in a plain list, whatever their shape was."""
    axes = green.points.ndim - 1
    parts = {name: getattr(green, name) for name in ("points", "u", "monopole", "dipole")}
    flat = {name: x.reshape(-1, *x.shape[axes:]) for name, x in parts.items() if x is not None}
    return replace(green, **flat)


def _record(result: Result) -> Record:
    match result:
        case Bands():
            return bands_record(result) | filled_in_record(result)
        case Modes():
            return modes_record(result)
        case GreenFunction():
            return green_record(result)
    if not isinstance(result, EffectiveModel):
        return plain_record(result)
    try:
        record = model_record(result, 2, 0.01)
    except InputError:  # It was pickled before its radius of validity was asked for.
        record = coefficient_record(result)
    return record | {"probes": [], "directions": [], "offsets": []}


def load_result(path: str | PathLike[str]) -> Any:
    """Read what `save` or a command wrote, in this release or an earlier one.

    Args:
        path: A JSON file, or the folder that holds its results.json.

    Returns:
        What the Python function returns. The results of `run` are `Bands` with
        `models`. Fields on the mesh are not stored, and say so when they are asked for.
    """
    path = Path(path, "results.json") if Path(path).is_dir() else Path(path)
    try:
        record = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(record, dict) or "format" not in record:
        raise InputError(f"{path} is no result of dolfinx-hom: it has no format")
    if record["format"] != FORMAT:
        raise InputError(
            f"{path}: format {record['format']!r} is unknown: this version reads format {FORMAT}"
        )
    readers: dict[str, Callable[[Record], Result]] = {
        "result": restore_plain,
        "gaps": _bands,
        "kind": _model,
        "edges": _green,
        "omega": _modes,
    }
    if (key := next((key for key in readers if key in record), None)) is None:
        raise InputError(f"{path} holds no bands, modes, model or Green's function")
    try:
        return _with_record(readers[key](record), record)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a whole result: {reason}") from error


def _with_record[R: Result](result: R, record: Mapping[str, Any]) -> R:
    vars(result)["stored"] = record  # Results are frozen.
    return result


def _model(record: Record, lattice: Lattice | None = None) -> EffectiveModel:
    return _with_record(restore_model(record, lattice), record)


def _accuracy(record: Record) -> Record:
    return {"dofs": record["dofs"], "error_estimate": record["error_estimate"]}


def _bands(record: Record) -> Bands:
    lattice = Lattice(record["lattice"])
    models = tuple(_model(entry, lattice) for entry in record.get("models", []))
    return replace(restore_bands(record), models=models)


def _modes(record: Record) -> Modes:
    k = read_array(record["k"])
    omega = read_array(record["omega"])
    return Modes(
        k=k,
        omega=omega,
        near=record.get("near"),
        lattice=Lattice(record["lattice"]),
        **_accuracy(record),
    )


def _green(record: Record) -> GreenFunction:
    u = np.array(read_array(record["u"]), dtype=complex)
    points = read_array(record["points"])
    points = points if points.size else points.reshape(0, len(record["source"]))
    u.reshape(points[..., 0].size, u.size and -1)[record["at_source"]] = np.inf
    parts: Record = {
        key: read_array(record[key]) for key in ("monopole", "dipole") if key in record
    }
    edges = []
    for edge in record["edges"]:
        # The first release stored only the place and the eigenvalue of an edge's model.
        model: Any = (
            _model(edge["model"])
            if "model" in edge
            else SimpleNamespace(
                k=read_array(edge["k"]),
                bands=tuple(edge["bands"]),
                eigenvalues=np.full(len(edge["bands"]), edge["eigenvalue"]),
            )
        )
        edges.append(
            BandEdge(model, edge["side"], edge["decay_length"], edge["shortest_decay_length"])
        )
    return GreenFunction(
        omega=record["omega"],
        damping=record.get("damping", 0.0),
        source=read_array(record["source"]),
        points=points,
        u=u,
        method=record["method"],
        edges=edges,
        **parts,
        **_accuracy(record),
    )
