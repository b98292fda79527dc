"""Effective models from their JSON objects, those of the first release included."""

from typing import Any

import numpy as np

from ..geometry.lattices.lattice import Lattice
from ..homogenization.cluster import ClusterModel
from ..homogenization.forcing import SourceFactor
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import BasePoint, EffectiveModel
from ..homogenization.series import Series
from .json_records import Record, read_array


def restore_model(record: Record, lattice: Lattice | None) -> EffectiveModel:
    """The model, without its fields. `lattice` serves if the object has none of its own."""
    base_point = _base_point(record, Lattice(record["lattice"]) if "lattice" in record else lattice)
    isolated = record["kind"] == "isolated"
    names = (
        ("gradient", "mu0", "rho1", "mu1", "rho2", "mu2")
        if isolated
        else ("rho", "theta", "mu", "rho1", "mu_hermitian")
    )
    values: dict[str, Any] = {
        name: read_array(record[name]) if name in record else None for name in names
    }
    if base_point.at_apex:
        values = {name: value.real for name, value in values.items()}
    if "density" in record:
        stiffness = read_array(record["stiffness"]) if "stiffness" in record else None
        values |= {
            "density": record["density"],
            "flexural": record["flexural"],
            "stiffness": stiffness,
        }
    if isolated:
        source: dict[str, Any] = {
            name: read_array(value)[()] for name, value in record.get("source", {}).items()
        }
        values |= {"rho0": record["rho0"], "source": SourceFactor(**source) if source else None}
    if series := record.get("series"):
        shift = Series(
            dict(zip(map(tuple, series["powers"]), read_array(series["terms"]), strict=True))
        )
        if isolated and not base_point.at_apex:
            values["rho1"] = read_array(series["rho1"])
    else:
        shift = _isolated_series(values) if isolated else _cluster_series(values)
    validity = record.get("validity", {})
    kind = IsolatedModel if isolated else ClusterModel
    radii = {
        (validity["error"], record["order"], relative_to): validity[key]
        for key, relative_to in (("radius", "omega"), ("variation_radius", "variation"))
        if key in validity
    }
    return kind(
        k=read_array(record["k"]),
        bands=tuple(record["bands"]),
        eigenvalues=read_array(record["eigenvalues"]),
        dofs=record["dofs"],
        error_estimate=record["error_estimate"],
        coefficient_error=record["coefficient_error"],
        base_point=base_point,
        shift=shift,
        _radii=radii,
        _derivatives={
            name: read_array(rate) for name, rate in record.get("derivatives", {}).items()
        },
        **values,
    )


def _base_point(record: Record, lattice: Lattice | None) -> BasePoint:
    if series := record.get("series"):
        assert lattice is not None
        return BasePoint(lattice, series["at_apex"], lattice.zone_radius, series["slope_scale"])
    # The first release stored no scales. They only decide what counts as zero, so rough ones do.
    k = read_array(record["k"])
    reduced = read_array(record["k_reduced"])
    radius = (
        np.linalg.norm(k) / np.linalg.norm(2 * reduced)
        if k.any()
        else record["validity"]["radius"] or 1.0
    )
    radius = lattice.zone_radius if lattice else float(radius)
    mu, rho = (read_array(record[key if key in record else f"{key}0"]) for key in ("mu", "rho"))
    height = max(record["eigenvalues"]) or np.abs(mu).max() / rho.max() * radius**2
    at_apex = bool(np.abs(2 * reduced - np.rint(2 * reduced)).max() < 1e-12)
    return BasePoint(lattice, at_apex, radius, float(height / radius))


def _isolated_series(values: dict[str, Any]) -> Series:
    """λ(z) − λ from the coefficients: to degree 4 at an apex, and to degree 2 elsewhere."""
    second = -values["mu0"] / values["rho0"]
    tensors = [-1j * values["gradient"], second]
    if values["mu2"] is not None:
        fourth = -(values["mu2"] + np.multiply.outer(second, values["rho2"])) / values["rho0"]
        tensors += [0 * fourth[0], fourth]
    return Series.from_tensors([tensor[None, None] for tensor in tensors])


def _cluster_series(values: dict[str, Any]) -> Series:
    roots = np.sqrt(np.outer(values["rho"], values["rho"]))
    return Series.from_tensors([-(values[name].T / roots).T for name in ("theta", "mu_hermitian")])
