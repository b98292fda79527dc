"""The JSON objects of effective models."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.lattices.lattice import Lattice
from ...homogenization.cluster import ClusterModel
from ...homogenization.coupled_model import CoupledLongWaves
from ...homogenization.forcing import SourceFactor
from ...homogenization.isolated import IsolatedModel
from ...homogenization.long_light import LongLight
from ...homogenization.model import (
    BasePoint,
    EffectiveModel,
    base_point_of,
    known_derivatives,
    series_of,
)
from ...homogenization.series import Series
from ...json_values import Record, read_array, read_value
from ...result import with_record
from ...spectrum.points.kpoints import reduced_k
from .first_models import with_series
from .layout import Layout, Stored

# What a saved model's radius of validity refers to: the second order, and an error of 1%.
_DEFAULT_ORDER = 2
_DEFAULT_ERROR = 0.01
# The key of each radius, and what its error is relative to.
_RADII = {"radius": "omega", "variation_radius": "variation"}


def write_model(model: EffectiveModel) -> Record:
    """All that it takes to evaluate a model's dispersion."""
    if isinstance(model, CoupledLongWaves):
        return COUPLED_LONG_WAVES.write(model)
    if isinstance(model, LongLight):
        return LONG_LIGHT.write(model)
    return (ISOLATED if isinstance(model, IsolatedModel) else CLUSTER).write(model)


def read_model(record: Record, lattice: Any = None) -> EffectiveModel:
    """A model without its fields. The vectors `lattice` serve if the object has none of its own."""
    layout = ISOLATED if record["kind"] == "isolated" else CLUSTER
    if "pressures" in record:
        layout = COUPLED_LONG_WAVES
    elif "epsilon" in record:
        layout = LONG_LIGHT
    model: EffectiveModel = layout.read({"lattice": lattice} | record)
    return with_record(model, record)


def validity_keys(model: EffectiveModel, order: int, error: float) -> Record:
    """How far from its base point a model of some order stays within an error. Collective."""
    radii = {key: model.validity_radius(error, order, scale) for key, scale in _RADII.items()}
    return {"order": order, "validity": {"error": error, **radii}}


def _write_validity(model: EffectiveModel) -> Record:
    """The keys that the command has beside the model's own, when it is given no options."""
    nothing_asked: Record = {"probes": [], "directions": [], "offsets": []}
    try:
        return validity_keys(model, _DEFAULT_ORDER, _DEFAULT_ERROR) | nothing_asked
    except InputError:  # It was pickled before its radius of validity was asked for.
        return nothing_asked


def _read_validity(record: Record) -> dict[tuple[float, int, str], float]:
    validity = record.get("validity", {})
    return {
        (validity["error"], record["order"], scale): validity[key]
        for key, scale in _RADII.items()
        if key in validity
    }


def _write_base_point(model: EffectiveModel) -> Record:
    scales = {"at_apex": model.at_apex, "slope_scale": base_point_of(model).slope_scale}
    return {"lattice": model.lattice.vectors, "series": scales}


def _read_base_point(record: Record) -> BasePoint:
    series = record["series"]
    if record["lattice"] is None:
        return BasePoint(None, series["at_apex"], series["zone_radius"], series["slope_scale"])
    lattice = Lattice(record["lattice"])
    return BasePoint(lattice, series["at_apex"], lattice.zone_radius, series["slope_scale"])


def _write_series(model: EffectiveModel) -> Record:
    terms = series_of(model).terms
    return {"series": {"powers": list(terms), "terms": np.array([*terms.values()], dtype=complex)}}


def _read_series(record: Record) -> Series:
    powers = map(tuple, record["series"]["powers"])
    return Series(dict(zip(powers, read_array(record["series"]["terms"]), strict=True)))


def _write_derivatives(model: EffectiveModel) -> Record:
    derivatives = known_derivatives(model)
    return {"derivatives": derivatives} if derivatives else {}


def _read_derivatives(record: Record) -> Any:
    return read_value(dict[str, Array], record.get("derivatives", {}))


def _write_rho1(model: IsolatedModel) -> Record:
    """Away from an apex ρ1 is no coefficient of the paper's, and goes with the series."""
    if model.at_apex:
        return {"rho1": model.rho1}
    return {"series": {"rho1": np.asarray(model.rho1, complex)}}


def _read_rho1(record: Record) -> Array | None:
    stored = record.get("rho1", record["series"].get("rho1"))
    return None if stored is None else read_array(stored)


def _write_source(model: IsolatedModel) -> Record:
    if model.source is None:
        return {}
    return {"source": {name: np.asarray(m, complex) for name, m in asdict(model.source).items()}}


def _read_source(record: Record) -> SourceFactor | None:
    if "source" not in record:
        return None
    factors: dict[str, Any] = {name: read_array(m)[()] for name, m in record["source"].items()}
    return SourceFactor(**factors)


def _complex_tensor(name: str) -> Stored:
    """A cluster's tensor. It is always stored as complex, and is real at an apex."""

    def read(record: Record) -> Array:
        tensor = read_array(record[name])
        return tensor.real if record["series"]["at_apex"] else tensor

    return Stored(lambda model: {name: getattr(model, name) + 0j}, read)


def _write_flexural(model: ClusterModel) -> Record:
    return {} if model.density is None else {"flexural": model.flexural}


def _read_flexural(record: Record) -> int:
    return int(record.get("flexural", 0))


def _description(model: EffectiveModel) -> Record:
    return {
        "k_reduced": reduced_k(model.lattice, model.k),
        "kind": model.kind,
        "feature": model.feature,
    }


def _cluster_description(model: ClusterModel) -> Record:
    return _description(model) | {"regime": model.regime, "is_dirac_point": model.is_dirac_point}


_OF_EVERY_MODEL = {
    "_base_point": Stored(_write_base_point, _read_base_point),
    "_shift": Stored(_write_series, _read_series),
    "_derivatives": Stored(_write_derivatives, _read_derivatives),
    "_radii": Stored(_write_validity, _read_validity, in_files_only=True),
}

ISOLATED = Layout(
    IsolatedModel,
    special={
        **_OF_EVERY_MODEL,
        "rho1": Stored(_write_rho1, _read_rho1),
        "source": Stored(_write_source, _read_source),
    },
    optional=("mu1", "rho2", "mu2", "density", "bulk_modulus"),
    derived=_description,
    upgrade=with_series,
)

CLUSTER = Layout(
    ClusterModel,
    special={
        **_OF_EVERY_MODEL,
        **{name: _complex_tensor(name) for name in ("theta", "mu", "rho1", "mu_hermitian")},
        "flexural": Stored(_write_flexural, _read_flexural),
    },
    optional=("density", "stiffness"),
    derived=_cluster_description,
    upgrade=with_series,
)

COUPLED_LONG_WAVES = replace(CLUSTER, kind=CoupledLongWaves)

LONG_LIGHT = Layout(LongLight, special=_OF_EVERY_MODEL, derived=_description)
