"""Results as JSON objects. docs/commands.md lists their keys."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..arrays import Array

if TYPE_CHECKING:
    from ..green.compute_green import GreenFunction
    from ..homogenization.model import Direction, EffectiveModel
    from ..spectrum.bands import Bands
    from ..spectrum.modes import Modes
    from ..spectrum.zone.gaps import Gap

FORMAT = 1

type Record = dict[str, Any]


def to_json(record: Record) -> str:
    """Strict JSON: a complex quantity is {"re", "im"}, and a number that is not finite is null."""
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, np.ndarray | np.generic | float | complex):
        return value
    array = np.asarray(value)
    finite = np.isfinite(array)
    if np.iscomplexobj(array):
        return {
            "re": _plain(np.where(finite, array.real, np.nan)),
            "im": _plain(np.where(finite, array.imag, np.nan)),
        }
    return (array if finite.all() else np.where(finite, array, np.array(None))).tolist()


def read_array(value: Any) -> Array:
    """The array that `to_json` wrote so. A null becomes NaN."""
    if isinstance(value, dict):
        return np.asarray(read_array(value["re"]) + 1j * read_array(value["im"]))
    return np.array(value, dtype=float)


def header(dofs: int | None = None, error_estimate: float | None = None) -> Record:
    """The keys that every object has."""
    return {
        "format": FORMAT,
        "version": __version__,
        "dofs": dofs,
        "error_estimate": error_estimate,
    }


def bands_record(bands: "Bands") -> Record:
    """The object of `bands`."""
    return (
        header(bands.dofs, bands.error_estimate)
        | {
            "method": bands.method,
            "lattice": bands.lattice.vectors,
            "k": bands.k,
            "k_reduced": bands.k_reduced,
            "labels": [{"index": index, "name": name} for index, name in bands.labels.items()],
            "distance": bands.distance,
            "grid": bands.grid,
            "near": bands.near,
            "omega": bands.omega,
            "group_velocity": bands.group_velocity,
            "group_velocity_error": bands.group_velocity_error,
            "gaps": [_gap_record(gap) for gap in bands.gaps],
        }
        | _present(bands, "polarisation", "location", "bulk", "derivatives", "quality_factor")
    )


def filled_in_record(bands: "Bands") -> Record:
    """What lets loaded bands give the same densities and contours, if their grid is coarse."""
    grids = {name: asdict(grid) for name, grid in bands.filled_in().items()}
    return {"filled_in": grids} if grids else {}


def _gap_record(gap: "Gap") -> Record:
    return {key: value for key, value in asdict(gap).items() if key != "derivatives" or value}


def _present(result: Any, *names: str) -> Record:
    """The named attributes that are not None. Only some cells have them."""
    return {name: value for name in names if (value := getattr(result, name)) is not None}


def modes_record(modes: "Modes") -> Record:
    """The object of `modes`."""
    return header(modes.dofs, modes.error_estimate) | {
        "lattice": modes.lattice.vectors,
        "k": modes.k,
        "k_reduced": modes.lattice.reduced(modes.k).round(14) + 0.0,
        "omega": modes.omega,
        "near": modes.near,
    }


def model_record(model: "EffectiveModel", order: int, validity_error: float) -> Record:
    """The object of `homogenize`, but for the probes, directions and offsets. Collective."""
    validity = {
        "error": validity_error,
        "radius": model.validity_radius(validity_error, order),
        "variation_radius": model.validity_radius(validity_error, order, "variation"),
    }
    return coefficient_record(model) | {"order": order, "validity": validity}


def coefficient_record(model: "EffectiveModel") -> Record:
    """All that it takes to evaluate a model's dispersion."""
    record: Record = header(model.dofs, model.error_estimate) | {
        "coefficient_error": model.coefficient_error,
        "lattice": model.lattice.vectors,
        "k": model.k,
        "k_reduced": model.lattice.reduced(model.k).round(14) + 0.0,
        "bands": model.bands,
        "eigenvalues": model.eigenvalues,
        "kind": model.kind,
        "feature": model.feature,
        "series": {
            "powers": list(model.shift.terms),
            "terms": np.array(list(model.shift.terms.values()), dtype=complex),
            "at_apex": model.at_apex,
            "slope_scale": model.base_point.slope_scale,
        },
    }
    if rates := model.known_derivatives:
        record["derivatives"] = rates
    if model.kind != "isolated":
        names = ["regime", "is_dirac_point", "rho"]
        tensors = ("theta", "mu", "rho1", "mu_hermitian")
        return (
            record
            | {n: getattr(model, n) for n in names}
            | {n: getattr(model, n) + 0j for n in tensors}
            | (
                _present(model, "density", "stiffness", "flexural")
                if vars(model)["density"]
                else {}
            )
        )
    names = ["gradient", "rho0", "mu0", *(["rho1", "mu1", "rho2", "mu2"] if model.at_apex else [])]
    record |= {name: getattr(model, name) for name in names}
    if not model.at_apex:
        record["series"]["rho1"] = np.asarray(vars(model)["rho1"], complex)
    if source := getattr(model, "source", None):
        record["source"] = {
            name: np.asarray(value, complex) for name, value in asdict(source).items()
        }
    return record


def probe_records(model: "EffectiveModel", points: Array) -> list[Record]:
    """φ and χ1 at each point. Collective."""
    if not len(points):
        return []
    rows = zip(points, model.sample("phi", points), model.sample("chi1", points), strict=True)
    return [{"x": x, "phi": phi, "chi1": chi1} for x, phi, chi1 in rows]


def direction_record(direction: "Direction", taylor: int) -> Record:
    """A model along one direction."""
    record = _present(direction, *vars(direction))
    return record | {"taylor": record["taylor"][..., : taylor + 1]}


def offset_record(
    model: "EffectiveModel", q: Array, order: int, omega: float | None, compare: bool
) -> Record:
    """What a model predicts at k + q, and if asked the direct solve beside it. Collective."""
    k = model.k + q
    record: Record = {"offset": q, "predicted": np.atleast_1d(model.dispersion(k, order))}
    if hasattr(model, "group_velocity") and hasattr(model, "phase_velocity"):
        record |= {
            "group_velocity": model.group_velocity(k, order),
            "phase_velocity": model.phase_velocity(k, order),
        }
    if omega is not None:
        record["response"] = model.response(k, omega, order)
    if compare:
        direct = model.solve_directly(k, omega)
        record["direct"] = np.atleast_1d(direct.eigenvalues)
        if omega is not None:
            record["direct_response"] = direct.response
    return record


def green_record(green: "GreenFunction") -> Record:
    """The object of `green`."""
    edges = [
        {
            "bands": edge.model.bands,
            "k": edge.model.k,
            "eigenvalue": edge.model.eigenvalues[0],
            "k_reduced": edge.model.lattice.reduced(edge.model.k).round(14) + 0.0,
            "side": edge.side,
            "decay_length": edge.decay_length,
            "shortest_decay_length": edge.shortest_decay_length,
            "model": coefficient_record(edge.model),
        }
        for edge in green.edges
    ]
    first = green.u[..., 0, 0] if green.u.ndim > green.points.ndim else green.u
    record = header(green.dofs, green.error_estimate) | {
        "method": green.method,
        "omega": green.omega,
        "damping": green.damping,
        "source": green.source,
        "points": green.points,
        "u": green.u,
        "at_source": np.flatnonzero(np.isinf(first)),
        "in_void": np.flatnonzero(np.isnan(first)),
        "edges": edges,
    }
    if green.monopole is not None:
        record |= {"monopole": green.monopole, "dipole": green.dipole}
    return record
