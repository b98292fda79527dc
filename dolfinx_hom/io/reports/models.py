"""Tables of effective models, from their JSON objects."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...homogenization.series import contract, sample_directions
from ...json_values import Record
from ...spectrum.zone.gaps import Gap
from .layout import FREQUENCY, accuracy, frequency, pairs, paragraphs, show, table

_COEFFICIENTS = ("gradient", "rho0", "mu0", "rho", "theta", "mu", "rho1", "mu1", "rho2", "mu2")
# The released names of features are the paper's. These say the same to a newcomer.
_PLAIN_FEATURES = {
    "blunted cone": "narrow gap of bands {}",
    "nearby bands": "close bands {}",
    "quadratic contact": "bands {} touch, level",
    "crossing": "bands {} cross",
    "Dirac cone": "Dirac cone of bands {}",
    "Dirac-like point": "Dirac-like point of bands {}",
    "flat band": "flat in some direction",
    "travelling wave": "sloping",
}


def model_report(record: Record, length: float) -> str:
    """All that `homogenize` prints, for a cell of this size."""
    where = f"Band {show(record['bands'])} at k = {show(record['k_reduced'], 5)}"
    eigenvalues = [
        [band, value, *frequency(np.sqrt(value))]
        for band, value in zip(record["bands"], record["eigenvalues"], strict=True)
    ]
    validity = record["validity"]
    trust = (
        f"The order-{record['order']} model keeps ω within {_percent(validity)} up to |q| = "
        f"{validity['radius']:.3g},\n"
        f"and within {_percent(validity)} of the band's own variation up to |q| = "
        f"{validity['variation_radius']:.3g}.\n"
        f"{accuracy(record['dofs'], record['error_estimate'])}, "
        f"of the coefficients: {record['coefficient_error']:.1e}"
    )
    return paragraphs(
        f"{where}: {record['kind']}, {describe_feature(record)}",
        table(["band", "λ = ω²", *FREQUENCY], eigenvalues),
        pairs(list(_coefficient_lines(record, length))),
        pairs([(f"∂H/∂{name}", rate) for name, rate in record.get("derivatives", {}).items()]),
        _side_by_side(record["probes"]),
        *(
            map(_sound, record["directions"])
            if record["feature"] == "acoustic branches"
            else [_side_by_side(record["directions"])]
        ),
        *(pairs(list(entry.items())) for entry in record["offsets"]),
        trust,
    )


def overview_report(models: list[Record], gaps: list[Gap]) -> str:
    """One line per band, as `run` prints them. A cluster's bands share their model."""
    rows = []
    for model in models:
        radii = [show(model["validity"][key], 2) for key in ("radius", "variation_radius")]
        for row, (band, eigenvalue) in enumerate(
            zip(model["bands"], model["eigenvalues"], strict=True)
        ):
            shared = ["", "", ""] if row else [describe_feature(model, gaps), *radii]
            rows.append(
                [
                    model["point"],
                    band,
                    *frequency(eigenvalue**0.5),
                    shared[0] or '"',
                    _main_coefficients(model, row),
                    *shared[1:],
                ]
            )
    titles = ["point", "band", *FREQUENCY, "shape", "coefficients", "|q|₁", "|q|₂"]
    error = _percent(models[0]["validity"])
    return (
        f"Effective models:\n{table(titles, rows)}\n\n"
        f"A model's error stays below {error} of ω up to the distance |q|₁ from its point, and "
        f"below {error}\n"
        "of the band's own variation up to |q|₂. μ0 is given by its principal values. In a "
        "cluster,\n"
        "ω² bends as curvature × q² along each axis, and the speed is that of its cone."
    )


def describe_feature(model: Record, gaps: Sequence[Gap] = ()) -> str:
    """What the bands do at a model's point, in plain words."""
    feature = str(model["feature"])
    bands = show(model["bands"])
    if feature == "band edge":
        top = bool(np.trace(model["mu0"]) < 0)
        omega = model["eigenvalues"][0] ** 0.5
        edges = [
            gap.lower if top else gap.upper
            for gap in gaps
            if gap.bands[not top] == model["bands"][0]
        ]
        # The bands and the model come from different meshes.
        if any(abs(edge / omega - 1) < 10 * max(model["error_estimate"], 1e-6) for edge in edges):
            return f"{'lower' if top else 'upper'} edge of a gap"
        return f"local {'maximum' if top else 'minimum'}"
    return _PLAIN_FEATURES.get(feature, feature).format(bands)


def _main_coefficients(model: Record, row: int) -> str:
    if model["kind"] == "isolated":
        text = f"ρ0 {show(model['rho0'], 4)}, μ0 {show(np.linalg.eigvalsh(model['mu0']), 4)}"
        if model["feature"] != "travelling wave":
            return text
        velocity = model["gradient"] / (2 * model["eigenvalues"][0] ** 0.5)
        return f"{text}, velocity {show(_rounded(velocity, 4, 0), 4)}"
    if model["feature"] == "acoustic branches":
        bending = model["directions"][0].get("bending_stiffness", [])
        name = "bending_stiffness" if row < len(bending) else "speeds"
        values = show(np.array([line[name][row] for line in model["directions"]]), 4)
        return f"{name.replace('_', ' ')} {values}"
    curvatures = np.array([direction["curvatures"][row] for direction in model["directions"]])
    text = f"curvature {show(_rounded(curvatures, 4, 0), 4)}"
    if (
        row
        or model["feature"] in ("quadratic contact", "nearby bands")
        or not model["eigenvalues"].any()
    ):
        return text
    coupling = (1j * model["theta"].T / np.sqrt(np.outer(model["rho"], model["rho"]))).T
    slopes = np.linalg.eigvalsh(contract(coupling, sample_directions(len(model["k"])), 1))
    speeds = _rounded(np.ptp(slopes, axis=1) / (4 * model["eigenvalues"].mean() ** 0.5), 4, 0)
    span = (
        show(speeds.max(), 4)
        if np.ptp(speeds) < 1e-3 * speeds.max()
        else f"{show(speeds.min(), 4)} to {show(speeds.max(), 4)}"
    )
    return f"{text}, speed {span}"


def _percent(validity: Record) -> str:
    return f"{100 * validity['error']:g}%"


def _sound(line: Record) -> str:
    """An elastic body's long waves in one direction."""
    bending = list(line.get("bending_stiffness", []))
    titles = ["speed", "polarisation", "λ's series"]
    rows = [
        [speed, show(_rounded(mode, 4, 1), 4), show(series + 0.0, 6)]
        for speed, mode, series in zip(
            line["speeds"], line["polarisations"], line["taylor"], strict=True
        )
    ]
    if bending:
        titles.append("bending stiffness")
        rows = [
            [*row, value] for row, value in zip(rows, [*bending, *[""] * len(rows)], strict=False)
        ]
    return f"Along {show(line['direction'], 4)}:\n{table(titles, rows)}"


def _side_by_side(entries: list[Record]) -> str:
    return table(list(entries[0]), [list(entry.values()) for entry in entries]) if entries else ""


def _coefficient_lines(record: Record, length: float) -> Iterator[tuple[str, str]]:
    """Each tensor to its trustworthy digits, one line per matrix, under its leading indices."""
    digits = int(np.clip(1 - np.log10(max(record["coefficient_error"], 1e-12)), 3, 7))
    if "density" in record:
        yield "density", show(record["density"], digits)
        for number, row in enumerate(
            _rounded(record["stiffness"], digits, 0) if "stiffness" in record else []
        ):
            yield "" if number else "stiffness", show(row, digits)
    # The long waves of an elastic body are better told by its speeds.
    names = () if record["feature"] == "acoustic branches" else _COEFFICIENTS
    tensors = {name: record[name] for name in names if name in record}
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
    if name in ("m0", "m1", "m2_k"):
        return float(length ** int(name[1]) / 100)
    if name == "m2_omega" and record["eigenvalues"][0]:
        return float(1 / record["eigenvalues"][0] / 100)
    return 0.0


def _rounded(tensor: Array, digits: int, size: float) -> Array:
    size = max(size, np.abs(tensor).max()) or 1.0
    return np.where(np.abs(tensor) < 10.0**-digits * size, 0, tensor)
