"""`dolfinx-hom homogenize`."""

import warnings

import numpy as np

from ..arrays import Array, positive_number, unit_vector
from ..errors import AccuracyWarning, InputError
from ..homogenization.driver import homogenize
from ..homogenization.workshop import Model
from ..io.fields import write_fields
from ..io.records import Record, direction_record, model_record, offset_record, probe_records
from ..spectrum.driver import compute_bands
from .layout import accuracy, frequency, pairs, paragraphs, show, table
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Build one model, and evaluate it as asked."""
    options, dimension = session.options, session.cell.lattice.dimension
    probes, offsets = (
        session.points(options.probe, "--probe"),
        session.points(options.offset, "--offset"),
    )
    directions = [
        unit_vector(d, dimension, "--direction")
        for d in session.points(options.direction, "--direction")
    ]
    if not len(offsets) and (options.compare or options.omega is not None):
        raise InputError("--omega and --compare need an --offset")
    if options.omega is not None:
        positive_number(options.omega, "--omega")
    positive_number(options.validity_error, "--validity-error")
    session.use_folder(options.output)
    taylor = 4 if options.taylor is None else options.taylor
    model = homogenize(
        session.cell,
        at=options.at,
        band=_parse_bands(options.band),
        auto=options.auto,
        radius=options.radius,
        degeneracy=options.degeneracy,
        taylor=taylor,
        probes=probes,
        **session.accuracy,
    )
    if options.taylor is not None:
        directions = directions or list(np.eye(dimension))
        if model.kind != "isolated":
            warnings.warn(
                "--taylor applies to an isolated band, and this is a cluster",
                AccuracyWarning,
                stacklevel=1,
            )
    record = model_record(model, options.order, options.validity_error)
    record |= {
        "probes": probe_records(model, probes),
        "directions": [
            direction_record(model.along(direction), taylor) for direction in directions
        ],
        "offsets": [
            offset_record(model, q, options.order, options.omega, options.compare) for q in offsets
        ],
    }
    radius = record["validity"]["radius"]
    if len(offsets) and np.linalg.norm(offsets, axis=1).max() > radius:
        message = f"an offset lies beyond the model's radius of validity, {radius:.3g}"
        warnings.warn(message, AccuracyWarning, stacklevel=1)
    if session.folder:
        _queue_surfaces(session, model, min(1.5 * radius, 0.5 * model.lattice.zone_radius))
        record["fields"] = (
            f"fields/{write_fields(session.comm, model, session.folder / 'fields', 'model').name}"
        )
    return record, lambda: _model_table(record, model.lattice.length)


def _parse_bands(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--band takes whole numbers with commas between them, got '{text}'"
        ) from None


def _queue_surfaces(session: Session, model: Model, radius: float) -> None:
    from ..plot.surfaces import plot_offsets, surface_comparison  # matplotlib is slow to import.

    q = plot_offsets(len(model.k), max(radius, 0.01 * model.lattice.zone_radius))
    k, shape = (model.k + q).reshape(-1, len(model.k)), (*q.shape[:2], -1)
    true = compute_bands(
        session.cell, at=model.lattice.reduced(k), bands=max(model.bands), **session.accuracy
    )
    surfaces = (
        model.omega(k, session.options.order).reshape(shape),
        true.omega[:, np.array(model.bands) - 1].reshape(shape),
    )
    options = session.options
    title = f"{options.case.stem}, band {show(model.bands)} at {options.at}: {model.feature}"
    session.queue("model.png", lambda: surface_comparison(q, *surfaces, title))


def _model_table(record: Record, length: float) -> str:
    regime = f" ({record['regime']})" if "regime" in record else ""
    heading = f"Band {show(record['bands'])} at k = {show(record['k_reduced'], 5)}: "
    heading += f"{record['kind']}, {record['feature']}{regime}"
    rows = [
        [band, value, *frequency(np.sqrt(value))]
        for band, value in zip(record["bands"], record["eigenvalues"], strict=True)
    ]
    digits = int(np.clip(1 - np.log10(max(record["coefficient_error"], 1e-12)), 3, 7))
    names = ("gradient", "rho0", "mu0", "rho", "theta", "mu", "rho1", "mu1", "rho2", "mu2")
    values = {name: record[name] for name in names if name in record} | record.get("source", {})
    for name, order in (
        (("rho1", 1), ("mu1", 1), ("rho2", 2), ("mu2", 2)) if "mu2" in record else ()
    ):
        # A tensor that symmetry forbids is all rounding error.
        negligible = 10.0**-digits * np.abs(record[f"{name[:-1]}0"]).max() * length**order / 100
        values[name] = np.where(np.abs(values[name]) < negligible, 0, values[name])
    validity = record["validity"]
    return paragraphs(
        heading,
        table(["band", "λ = ω²", "ω", "f = ω/2π"], rows),
        pairs(
            [
                line
                for name, value in values.items()
                for line in _tensor_lines(name, value, digits, "regime" in record)
            ]
        ),
        *(
            table(list(entries[0]), [list(entry.values()) for entry in entries])
            for key in ("probes", "directions")
            if (entries := record[key])
        ),
        *(pairs(list(entry.items())) for entry in record["offsets"]),
        f"The order-{record['order']} model keeps ω within {validity['error']:g} "
        f"up to |q| = {validity['radius']:.3g}.\n"
        + accuracy(record["dofs"], record["error_estimate"])
        + f", of the coefficients: {record['coefficient_error']:.1e}",
    )


def _tensor_lines(name: str, value: Array, digits: int, cluster: bool) -> list[tuple[str, str]]:
    """A tensor as one line per matrix, labelled by its leading indices."""
    value = np.asarray(value)
    if np.abs(value).max():
        value = np.round(value / np.abs(value).max(), digits + 1) * np.abs(value).max()
    leading = value.shape[:2] if cluster and value.ndim > 2 else value.shape[:-2]
    letters = [str(n + 1) for n in range(max(leading, default=0))] if cluster else list("xyz")
    return [
        (
            f"{name}[{','.join(letters[i] for i in index)}]" if index else name,
            show(value[index], digits),
        )
        for index in np.ndindex(leading)
    ]
