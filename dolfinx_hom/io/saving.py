"""Saving a cell as its case file, and a result as its command's JSON or as a table."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..design.scan import Scan
from ..errors import InputError
from ..files import replacing
from ..green.compute_green import GreenFunction
from ..json_values import Record, to_json
from ..media.medium import Medium
from ..result import Result
from ..spectrum.bands import Bands
from ..spectrum.waves import Waves
from . import csv_files
from .cases.case_writer import save_case
from .records.bands import BANDS, MODES
from .records.green import GREEN
from .records.models import CLUSTER, ISOLATED
from .records.named import BY_NAME

_LAYOUTS = (BANDS, MODES, GREEN, ISOLATED, CLUSTER, *BY_NAME.values())
# Names that promise a picture, or a format that is not written.
_OTHER_FORMATS = ".png .pdf .svg .jpg .eps .npy .npz .mat .h5 .hdf5 .xlsx .tsv .vtk .vtu .pvd .xdmf"


def save(subject: Medium | Result, path: str | PathLike[str]) -> None:
    """Write a cell or a result. Each rank that calls this replaces the file whole. Collective."""
    path = Path(path)
    if isinstance(subject, Medium):
        save_case(subject, path)
        return
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS.split():
        raise InputError(
            f"save writes .json or .csv, and not {suffix}. For a picture, use plot() and savefig"
        )
    text = _table(subject) if suffix == ".csv" else to_json(_record(subject)) + "\n"
    with replacing(path) as draft:
        draft.write_text(text, "utf-8")


def _record(result: Result) -> Record:
    """A result's object. One that was loaded keeps the keys that its class does not know."""
    if result.stored:
        return dict(result.stored)
    layout = next(layout for layout in _LAYOUTS if isinstance(result, layout.kind))
    return layout.write(result, for_file=True) | {"warnings": []}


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
