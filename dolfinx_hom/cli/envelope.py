"""`dolfinx-hom envelope`."""

from ..envelopes.compute_envelope import compute_envelope
from ..errors import InputError
from ..io.field_files import write_fields
from ..io.records.named import ENVELOPE
from ..io.reports.envelopes import envelope_report
from ..spectrum.points.kpoints import parse_numbers
from .session import Outcome, Session
from .values import parse_assignments, parse_bands


def execute(session: Session) -> Outcome:
    """Solve the effective equation on a box, and with -o draw and write the fields."""
    options = session.options
    if options.box.count(":") != 1:
        raise InputError(f"--box takes two corners parted by a colon, got '{options.box}'")
    session.use_folder(options.output)
    found = compute_envelope(
        session.cell,
        at=options.at,
        band=parse_bands(options.band, "--band"),
        box=[parse_numbers(corner, "--box") for corner in options.box.split(":")],
        profile=parse_assignments(options.profile, "--profile", "eps=12 - exp(-x**2)"),
        modes=options.modes,
        omega=options.omega,
        source=options.source or None,
        point=options.point and session.points([options.point], "--point")[0],
        walls=options.walls,
        order=options.order,
        damping=options.damping,
        packet=options.packet or None,
        time=options.time,
        frames=options.frames,
        offset=options.offset and session.wavevectors([options.offset], "--offset")[0],
        probes=session.points(options.probe, "--probe") if options.probe else None,
        **session.accuracy,
    )
    record = ENVELOPE.write(found)
    if session.folder and len(found.centres):
        from ..plot.envelopes import (  # matplotlib is slow to import.
            envelope_figure,
            picture_envelopes,
        )

        session.queue_figure(
            "envelope",
            envelope_figure,
            picture_envelopes(found),
            options.case.stem,
            session.cell.notation.field,
        )
        fields = {f"envelope{n}": field for n, field in enumerate(found.functions, start=1)}
        record["fields"] = write_fields(
            session.comm, fields, session.folder, "envelope", found.times
        )
    return record, lambda: envelope_report(found)
