"""Tables of effective models, from their JSON objects."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...homogenization.model import EffectiveModel, base_point_of, is_long_wave
from ...homogenization.series import contract, sample_directions
from ...json_values import Record
from ...notation import Notation
from ...physics.acoustic import ACOUSTIC
from ...result import notation_of
from ...spectrum.zone.gaps import Gap
from ..records.evaluations import direction_record
from ..records.models import write_model
from .layout import (
    Frequencies,
    Report,
    Table,
    accuracy,
    pairs,
    paragraphs,
    right_digits,
    show,
    show_scaled,
    table,
)

_COEFFICIENTS = ("gradient", "rho0", "mu0", "rho", "theta", "mu", "rho1", "mu1", "rho2", "mu2")
_HIGHER_ORDERS = ("rho1", "mu1", "rho2", "mu2", "source")
_OF_SOUND = "For sound, each ρ is a compressibility, 1/bulk modulus, and each μ is 1/density."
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


def model_report(model: EffectiveModel, record: Record) -> Report:
    """All that `homogenize` prints."""
    notation = notation_of(model)
    validity = record["validity"]
    radius, variation_radius = (
        _wavenumber(validity[key], notation) for key in ("radius", "variation_radius")
    )
    digits = right_digits(model.coefficient_error)
    return paragraphs(
        _description(model, record),
        pairs([(f"∂H/∂{name}", rate) for name, rate in record.get("derivatives", {}).items()]),
        _side_by_side(record["probes"], digits),
        _directions(record, digits),
        *(_offset(entry, Frequencies.of(model)) for entry in record["offsets"]),
        f"The order-{record['order']} model keeps ω within {_percent(validity)} up to "
        f"|q| = {radius},\n"
        f"and within {_percent(validity)} of the band's own variation up to "
        f"|q| = {variation_radius}.\n{_accuracy(model)}",
    )


def brief_report(model: EffectiveModel) -> Report:
    """A model's frequencies and its leading coefficients, and the speeds of its long waves."""
    if base_point_of(model).lattice is None:  # The first release stored none with a single model.
        return paragraphs(f"Band {show(model.bands)}: {model.feature}", _frequency_table(model))
    record = {key: x for key, x in write_model(model).items() if key not in _HIGHER_ORDERS}
    record["directions"] = []
    if is_long_wave(model):
        lines = map(model.along, np.eye(len(model.k)))
        record["directions"] = [direction_record(line, 2) for line in lines]
    digits = right_digits(model.coefficient_error)
    return paragraphs(_description(model, record), _directions(record, digits), _accuracy(model))


def overview_report(models: list[Record], gaps: list[Gap], notation: Notation) -> Report:
    """One line per band, as `run` prints them. A cluster's bands share their model."""
    rows = []
    for model in models:
        frequencies = Frequencies(notation, model["error_estimate"])
        validity = model["validity"]
        radii = [validity[key] * notation.per_wavenumber for key in ("radius", "variation_radius")]
        for row, band in enumerate(model["bands"]):
            rows.append(
                [
                    model["point"],
                    band,
                    *frequencies.cells(model["eigenvalues"][row] ** 0.5),
                    '"' if row else describe_feature(model, gaps),
                    _main_coefficients(model, row),
                    *("" if row else show(radius, 2) for radius in radii),
                ]
            )
    radii = [notation.wavenumber_label(name) for name in ("|q|₁", "|q|₂")]
    titles = ["point", "band", *frequencies.titles(), "shape", "coefficients", *radii]
    error = _percent(models[0]["validity"])
    return paragraphs(
        table(titles, rows).under("Effective models:"),
        f"A model's error stays below {error} of ω up to the distance |q|₁ from its point, and "
        f"below {error}\n"
        "of the band's own variation up to |q|₂. μ0 is given by its principal values. In a "
        "cluster,\n"
        "ω² bends as curvature × q² along each axis, and the speed is that of its cone.",
        _OF_SOUND if notation.field == ACOUSTIC.field_symbol else "",
    )


def _description(model: EffectiveModel, record: Record) -> Report:
    """Where a model is, what its bands do there, and its coefficients."""
    where = f"Band {show(model.bands)} at k = {show(record['k_reduced'], 5)}"
    is_sound = notation_of(model).field == ACOUSTIC.field_symbol
    return paragraphs(
        f"{where}: {model.kind}, {describe_feature(record)}",
        _frequency_table(model),
        pairs(list(_named_lines(record))),
        pairs(list(_coefficient_lines(record, model.lattice.length))).under(_OF_SOUND * is_sound),
    )


def _frequency_table(model: EffectiveModel) -> Table:
    frequencies = Frequencies.of(model)
    digits = right_digits(model.error_estimate if frequencies.notation.unit else 0.0)
    rows = [
        [band, show_scaled(value, digits), *frequencies.cells(value**0.5)]
        for band, value in zip(model.bands, model.eigenvalues, strict=True)
    ]
    return table(["band", "λ = ω²", *frequencies.titles()], rows)


def _accuracy(model: EffectiveModel) -> str:
    coefficients = f"of the coefficients: {model.coefficient_error:.1e}"
    return f"{accuracy(model.dofs, model.error_estimate)}, {coefficients}"


def _wavenumber(q: float, notation: Notation) -> str:
    return f"{q:.3g} ({q * notation.per_wavenumber:.3g} π/a)" if notation.unit else f"{q:.3g}"


def _directions(record: Record, digits: int) -> Report:
    lines = record["directions"]
    if record["feature"] == "acoustic branches":
        return paragraphs(*(_sound(line, digits) for line in lines))
    if record["feature"] != "acoustic branch":
        return paragraphs(_side_by_side(lines, digits))
    rows = [
        [show(line["direction"], 4), show(line["speeds"][0], digits), show(line["taylor"], digits)]
        for line in lines
    ]
    return paragraphs(table(["direction", "speed", "λ's series"], rows))


def _offset(entry: Record, frequencies: Frequencies) -> Table:
    """What a model gives at one offset. Beside a unit, each λ is followed by its frequency."""
    rows = []
    for name, value in entry.items():
        rows.append([name, _rounded(value, 10, 0) if name.endswith("velocity") else value])
        if name in ("predicted", "direct") and frequencies.notation.unit:
            omega = np.sqrt(np.where(value >= 0, value, np.nan))
            rows.append([f"{name} {frequencies.notation.title}", frequencies.cell(omega)])
    return pairs(rows)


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
    if feature == "Dirac cone" and len(model["bands"]) == 2 and len(model["k"]) == 3:
        return f"Weyl point of bands {bands}"
    return _PLAIN_FEATURES.get(feature, feature).format(bands)


def _main_coefficients(model: Record, row: int) -> str:
    if model["kind"] == "isolated":
        principal = np.linalg.eigvalsh(model["mu0"])
        text = f"ρ0 {show_scaled(model['rho0'], 4)}, μ0 {show_scaled(principal, 4)}"
        if model["feature"] == "acoustic branch":
            speeds = np.sqrt(np.maximum(np.linalg.eigvalsh(model["mu0"]), 0) / model["rho0"])
            return f"{text}, speed {_span(speeds)}"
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
    text = f"curvature {show_scaled(_rounded(curvatures, 4, 0), 4)}"
    if (
        row
        or model["feature"] in ("quadratic contact", "nearby bands")
        or not model["eigenvalues"].any()
    ):
        return text
    coupling = (1j * model["theta"].T / np.sqrt(np.outer(model["rho"], model["rho"]))).T
    slopes = np.linalg.eigvalsh(contract(coupling, sample_directions(len(model["k"])), 1))
    speeds = _rounded(np.ptp(slopes, axis=1) / (4 * model["eigenvalues"].mean() ** 0.5), 4, 0)
    return f"{text}, speed {_span(speeds)}"


def _span(values: Array) -> str:
    """The range of some numbers, or one of them if all are alike."""
    if np.ptp(values) < 1e-3 * values.max():
        return show(values.max(), 4)
    return f"{show(values.min(), 4)} to {show(values.max(), 4)}"


def _percent(validity: Record) -> str:
    return f"{100 * validity['error']:g}%"


def _sound(line: Record, digits: int) -> Table:
    """The long waves of an elastic body, or of light, in one direction."""
    bending = [show_scaled(value, digits) for value in line.get("bending_stiffness", [])]
    titles = ["speed", "polarisation", "λ's series"]
    rows = [
        [show(speed, digits), show(_rounded(mode, 4, 1), 4), show(series + 0.0, digits)]
        for speed, mode, series in zip(
            line["speeds"], line["polarisations"], line["taylor"], strict=True
        )
    ]
    if bending:
        titles.append("bending stiffness")
        rows = [
            [*row, value] for row, value in zip(rows, [*bending, *[""] * len(rows)], strict=False)
        ]
    return table(titles, rows).under(f"Along {show(line['direction'], 4)}:")


def _side_by_side(entries: list[Record], digits: int) -> Table:
    rows = [[show(value, digits) for value in entry.values()] for entry in entries]
    return table(list(entries[0]) if entries else [], rows)


def _named_lines(record: Record) -> Iterator[tuple[str, str]]:
    """The constants of the uniform medium that long waves see, a row of a matrix to a line."""
    digits = right_digits(record["coefficient_error"])
    of_light = ("epsilon", "mu") if "epsilon" in record else ()
    for key in ("density", "bulk_modulus", "stiffness", *of_light):
        if key not in record:
            continue
        value = _rounded(np.asarray(record[key]), digits, 0)
        for number, row in enumerate(value if value.ndim == 2 else [value]):
            name = "" if number else key.replace("_", " ")
            yield name, show_scaled(row, digits, np.abs(value).max())


def _coefficient_lines(record: Record, length: float) -> Iterator[tuple[str, str]]:
    """Each tensor to its trustworthy digits, one line per matrix, under its leading indices."""
    digits = right_digits(record["coefficient_error"])
    # The long waves of an elastic body are better told by its speeds.
    names = () if record["feature"] == "acoustic branches" else _COEFFICIENTS
    tensors = {name: record[name] for name in names if name in record}
    cluster = record["kind"] != "isolated"
    for name, tensor in (tensors | record.get("source", {})).items():
        tensor = _rounded(np.asarray(tensor), digits, _natural_size(record, name, length))
        leading = tensor.shape[:2] if cluster and tensor.ndim > 2 else tensor.shape[:-2]
        size = np.abs(tensor).max()
        for index in np.ndindex(leading):
            label = ",".join(str(i + 1) if cluster else "xyz"[i] for i in index)
            yield f"{name}[{label}]" if index else name, show_scaled(tensor[index], digits, size)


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
