"""Saving a cell as its case file, and a result as its command's JSON or as a table."""

from copy import copy
from dataclasses import asdict
from os import PathLike
from pathlib import Path

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..effective.effective_density import EffectiveDensity
from ..envelopes.solution import EnvelopeSolution
from ..errors import InputError
from ..files import replacing
from ..green.compute_green import GreenFunction
from ..homogenization.model import EffectiveModel
from ..json_values import Record, to_json
from ..media.medium import Medium
from ..result import Result, notation_of, with_notation
from ..spectrum.bands import Bands
from ..spectrum.modes import Modes
from ..spectrum.waves import Waves
from ..topology.topology import Topology
from ..transmission.transmission import Transmission
from . import csv_files
from .cases.case_writer import save_case
from .records.bands import BANDS, MODES
from .records.green import GREEN
from .records.models import CLUSTER, COUPLED_LONG_WAVES, ISOLATED, LONG_LIGHT
from .records.named import BY_NAME

_MODELS = (ISOLATED, COUPLED_LONG_WAVES, CLUSTER, LONG_LIGHT)
_LAYOUTS = (BANDS, MODES, GREEN, *_MODELS, *BY_NAME.values())
_TENSORS = (
    *("density", "bulk_modulus", "stiffness", "epsilon", "gradient", "rho0", "mu0"),
    *("rho", "theta", "mu", "mu_hermitian", "rho1", "mu1", "rho2", "mu2"),
)
_PHASES = ("chern", "zak", "valley_phase", "valley_flux", "k", "curvature", "wilson_loops")
# Names that promise a picture, or a format that is not written.
_OTHER_FORMATS = ".png .pdf .svg .jpg .eps .npy .npz .mat .h5 .hdf5 .xlsx .tsv .vtk .vtu .pvd .xdmf"


def save(subject: Medium | Result, path: str | PathLike[str], unit: str | None = None) -> None:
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
    if unit is not None:  # A copy has no fields, and a table needs none.
        if suffix != ".csv":
            raise InputError("a unit applies to a .csv table. JSON always holds ω")
        subject = with_notation(copy(subject), notation_of(subject).in_unit(unit))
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
            return csv_files.bands_csv(result)
        case Modes():
            return csv_files.modes_csv(result)
        case EffectiveModel():
            return csv_files.entries_csv(_coefficients(result))
        case GreenFunction():
            listed = csv_files.with_listed_receivers(result)
            return csv_files.green_csv({result.method: listed}, result.method)
        case Waves():
            return csv_files.waves_csv(result)
        case EffectiveDensity():
            return csv_files.effective_csv(result)
        case Transmission():
            return csv_files.transmission_csv(result)
        case Topology():
            phases = {name: getattr(result, name) for name in _PHASES}
            return csv_files.entries_csv({name: x for name, x in phases.items() if x is not None})
        case EnvelopeSolution():
            return csv_files.envelope_csv(result)
        case Scan():
            return csv_files.scan_csv(result)
    assert isinstance(result, Optimum)
    return csv_files.optimum_csv(result)


def _coefficients(model: EffectiveModel) -> Record:
    """A model's wavevector, frequencies and tensors, by name."""
    found = {
        "k": model.k,
        **csv_files.frequency_columns(notation_of(model), model.eigenvalues**0.5),
    }
    tensors = {name: getattr(model, name, None) for name in _TENSORS}
    source = getattr(model, "source", None)
    found |= {name: tensor for name, tensor in tensors.items() if tensor is not None}
    return found | (asdict(source) if source else {})
