"""Bringing a model's object of the first release up to date. It had coefficients, but no series."""

import numpy as np

from ...geometry.lattices.lattice import Lattice
from ...homogenization.series import Series
from ...json_values import Record, read_array


def with_series(record: Record) -> Record:
    """A model's object with the key `series`, which is made from its coefficients if need be."""
    if "series" in record:
        return record
    series = _isolated_series(record) if record["kind"] == "isolated" else _cluster_series(record)
    terms = np.array(list(series.terms.values()))
    stored = {"powers": list(series.terms), "terms": {"re": terms.real, "im": terms.imag}}
    return record | {"series": stored | _rough_scales(record)}


def _rough_scales(record: Record) -> Record:
    """The scales of the base point. They only decide what counts as zero, so rough ones do."""
    k = read_array(record["k"])
    doubled = 2 * read_array(record["k_reduced"])
    if record["lattice"] is not None:
        radius = Lattice(record["lattice"]).zone_radius
    elif k.any():
        radius = float(np.linalg.norm(k) / np.linalg.norm(doubled))
    else:
        radius = record["validity"]["radius"] or 1.0
    is_isolated = record["kind"] == "isolated"
    mu = read_array(record["mu0" if is_isolated else "mu"])
    rho = read_array(record["rho0" if is_isolated else "rho"])
    height = max(record["eigenvalues"]) or np.abs(mu).max() / rho.max() * radius**2
    return {
        "at_apex": bool(np.abs(doubled - np.rint(doubled)).max() < 1e-12),
        "zone_radius": radius,
        "slope_scale": float(height / radius),
    }


def _isolated_series(record: Record) -> Series:
    """λ(z) − λ from the coefficients: to degree 4 at an apex, and to degree 2 elsewhere."""
    rho0 = record["rho0"]
    second = -read_array(record["mu0"]) / rho0
    tensors = [-1j * read_array(record["gradient"]), second]
    if "mu2" in record:
        inertia = np.multiply.outer(second, read_array(record["rho2"]))
        fourth = -(read_array(record["mu2"]) + inertia) / rho0
        tensors += [np.zeros_like(fourth[0]), fourth]
    return Series.from_tensors([tensor[None, None] for tensor in tensors])


def _cluster_series(record: Record) -> Series:
    """H(z) − Λ to degree 2, in the ρ-orthonormal basis."""
    roots = np.sqrt(np.outer(record["rho"], record["rho"]))
    tensors = [read_array(record[name]) for name in ("theta", "mu_hermitian")]
    return Series.from_tensors([-(tensor.T / roots).T for tensor in tensors])
