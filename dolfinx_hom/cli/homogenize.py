"""`dolfinx-hom homogenize`."""

import numpy as np

from ..arrays import positive_number, unit_vector
from ..errors import InputError, warn
from ..frequencies import positive_frequency
from ..homogenization.homogenize import homogenize
from ..homogenization.isolated import IsolatedModel
from ..homogenization.long_light import LongLight
from ..homogenization.model import is_long_wave
from ..homogenization.model_builder import Model
from ..io.field_files import model_fields, write_fields
from ..io.records.evaluations import direction_record, model_record, offset_record, probe_records
from ..io.records.models import write_model
from ..io.reports.layout import show
from ..io.reports.models import describe_feature, model_report
from ..json_values import Record
from ..result import notation_of
from ..spectrum.compute_bands import compute_bands
from .session import Outcome, Session
from .values import parse_bands

# A response may be off by this multiple of the error that ends the radius of validity.
_RESPONSE_SLACK = 5
# Below this share of a plain mode's response, a mode does not couple to the source.
_UNCOUPLED = 1e-3


def execute(session: Session) -> Outcome:
    """Build one model, and evaluate it as asked."""
    options = session.options
    lattice = session.cell.lattice
    probes = session.points(options.probe, "--probe")
    offsets = session.wavevectors(options.offset, "--offset")
    directions = session.wavevectors(options.direction, "--direction")
    for direction in directions:
        unit_vector(direction, lattice.dimension, "--direction")
    if not len(offsets) and (options.compare or options.omega is not None):
        raise InputError("--omega and --compare need an --offset")
    omega = None if options.omega is None else positive_frequency(options.omega, "--omega")
    positive_number(options.validity_error, "--validity-error")
    session.use_folder(options.output)

    taylor = 4 if options.taylor is None else options.taylor
    model = homogenize(
        session.cell,
        at=options.at,
        band=parse_bands(options.band, "--band"),
        auto=options.auto,
        radius=options.radius,
        degeneracy=options.degeneracy,
        taylor=taylor,
        probes=probes,
        derivatives=options.derivatives,
        **session.accuracy,
    )
    if (options.taylor is not None or is_long_wave(model)) and not len(directions):
        directions = np.eye(lattice.dimension)

    record = model_record(model, options.order, options.validity_error)
    record["probes"] = probe_records(model, probes)
    record["directions"] = [direction_record(model.along(d), taylor) for d in directions]
    record["offsets"] = [
        offset_record(model, q, options.order, omega, options.compare) for q in offsets
    ]
    radius = record["validity"]["radius"]
    if (np.linalg.norm(offsets, axis=1) > radius).any():
        warn(f"an offset lies beyond the model's radius of validity, {radius:.3g}")
    if omega is not None:
        for entry in record["offsets"]:
            _warn_of_response(model, entry, omega, options.validity_error)
    if session.folder:
        _queue_surfaces(session, model, radius)
        if is_long_wave(model) and lattice.dimension > 1:
            from ..plot.speeds import speed_polar  # matplotlib is slow to import.

            session.queue_figure("speeds", speed_polar, model, options.case.stem)
        record["fields"] = write_fields(session.comm, model_fields(model), session.folder, "model")
    return record, lambda: model_report(model, record)


def _warn_of_response(model: Model, entry: Record, omega: float, allowed: float) -> None:
    """Compare the response at one offset with a direct solve's. Collective.

    No bound on the frequency would do: near a resonance, a small error of ω is magnified.
    """
    direct = entry.get("direct_response")
    if direct is None:
        direct = model.solve_directly(model.k + entry["offset"], omega).response
    # Where symmetry forbids a response, both are noise beside that of a mode that does couple.
    assert not isinstance(model, LongLight)
    density = np.mean(model.rho0 if isinstance(model, IsolatedModel) else model.rho)
    coupled = 1 / (density * np.abs(entry["predicted"] - omega**2).min())
    size = max(np.linalg.norm(direct), _UNCOUPLED * coupled)
    error = np.linalg.norm(entry["response"] - direct) / size
    if error > _RESPONSE_SLACK * allowed:
        notation = notation_of(model)
        own = notation.quantity(model.eigenvalues.mean() ** 0.5, 4)
        warn(
            f"{notation.equation(omega)} lies outside the model's range at the offset "
            f"{show(entry['offset'], 4)}: the response is {error:.0%} off a direct solve's. The "
            f"model holds near {own}, and for small offsets"
        )


def _queue_surfaces(session: Session, model: Model, radius: float) -> None:
    from ..plot.path_axis import point_name  # matplotlib is slow to import.
    from ..plot.surfaces import plot_offsets, surface_comparison

    options = session.options
    lattice = model.lattice
    bands = np.array(model.bands)
    q = plot_offsets(
        lattice.dimension, np.clip(1.5 * radius, *lattice.zone_radius * np.array([0.01, 0.5]))
    )
    at = lattice.reduced(model.k + q).reshape(-1, lattice.dimension)
    exact = compute_bands(session.cell, at=at, bands=int(bands.max()), **session.accuracy)
    shape = (*q.shape[:2], len(bands))
    predicted = model.omega(model.k + q, options.order).reshape(shape)
    true = exact.omega[:, bands - 1].reshape(shape)
    title = (
        f"{options.case.stem}, band {show(model.bands)} at {point_name(options.at)}:\n"
        f"{describe_feature(write_model(model))}"
    )
    session.queue_figure(
        "model", surface_comparison, q, predicted, true, radius, title, notation_of(model)
    )
