"""Tables of effective models, from their JSON objects."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ..json_records import Record
from .layout import FREQUENCY, accuracy, frequency, pairs, paragraphs, show, table

_COEFFICIENTS = ("gradient", "rho0", "mu0", "rho", "theta", "mu", "rho1", "mu1", "rho2", "mu2")


def model_report(record: Record, length: float) -> str:
    """All that `homogenize` prints, for a cell of this size."""
    where = f"Band {show(record['bands'])} at k = {show(record['k_reduced'], 5)}"
    eigenvalues = [
        [band, value, *frequency(np.sqrt(value))]
        for band, value in zip(record["bands"], record["eigenvalues"], strict=True)
    ]
    error, radius = record["validity"]["error"], record["validity"]["radius"]
    trust = (
        f"The order-{record['order']} model keeps ω within {error:g} up to |q| = {radius:.3g}.\n"
        f"{accuracy(record['dofs'], record['error_estimate'])}, "
        f"of the coefficients: {record['coefficient_error']:.1e}"
    )
    return paragraphs(
        f"{where}: {record['kind']}, {_feature(record)}",
        table(["band", "λ = ω²", *FREQUENCY], eigenvalues),
        pairs(list(_coefficient_lines(record, length))),
        _side_by_side(record["probes"]),
        _side_by_side(record["directions"]),
        *(pairs(list(entry.items())) for entry in record["offsets"]),
        trust,
    )


def overview_report(models: list[Record]) -> str:
    """One line per model, as `run` prints them."""
    rows = []
    for model in models:
        omega = np.sqrt(model["eigenvalues"].mean())
        medium = ["", ""]
        if model["kind"] == "isolated":
            medium = [show(model["rho0"], 4), show(np.linalg.eigvalsh(model["mu0"]), 4)]
        what = [model["point"], model["bands"], *frequency(omega), model["kind"], _feature(model)]
        rows.append([*what, *medium, show(model["validity"]["radius"], 2)])
    titles = ["point", "bands", *FREQUENCY, "kind", "feature", "ρ0", "principal μ0", "valid to |q|"]
    error = models[0]["validity"]["error"]
    return f"Effective models, valid while ω is within {error:g}:\n{table(titles, rows)}"


def _feature(record: Record) -> str:
    return record["feature"] + (f" ({record['regime']})" if record["kind"] == "nearby" else "")


def _side_by_side(entries: list[Record]) -> str:
    return table(list(entries[0]), [list(entry.values()) for entry in entries]) if entries else ""


def _coefficient_lines(record: Record, length: float) -> Iterator[tuple[str, str]]:
    """Each tensor to its trustworthy digits, one line per matrix, under its leading indices."""
    digits = int(np.clip(1 - np.log10(max(record["coefficient_error"], 1e-12)), 3, 7))
    tensors = {name: record[name] for name in _COEFFICIENTS if name in record}
    cluster = record["kind"] != "isolated"
    for name, tensor in (tensors | record.get("source", {})).items():
        tensor = _rounded(np.asarray(tensor), digits, _natural_size(record, name, length))
        leading = tensor.shape[:2] if cluster and tensor.ndim > 2 else tensor.shape[:-2]
        for index in np.ndindex(leading):
            label = ",".join(str(i + 1) if cluster else "xyz"[i] for i in index)
            yield f"{name}[{label}]" if index else name, show(tensor[index], digits)


def _natural_size(record: Record, name: str, length: float) -> float:
    """A scale for the tensors that symmetry may forbid, and that are then all rounding error."""
    if name == "theta":
        return float(np.abs(record["mu"]).max() / length)
    if name in ("rho1", "rho2", "mu1", "mu2"):
        leading = record[f"{name[:-1]}0" if record["kind"] == "isolated" else "rho"]
        return float(np.abs(leading).max() * length ** int(name[-1]) / 10)
    return 0.0


def _rounded(tensor: Array, digits: int, size: float) -> Array:
    size = max(size, np.abs(tensor).max()) or 1.0
    return np.where(np.abs(tensor) < 10.0**-digits * size, 0, tensor)
