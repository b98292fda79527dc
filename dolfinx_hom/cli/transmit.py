"""`dolfinx-hom transmit`."""

import warnings
from typing import Any

from ..errors import AccuracyWarning
from ..io.csv_files import transmission_csv
from ..io.grid_files import write_grid
from ..io.records.named import TRANSMISSION
from ..io.reports.transmission import transmission_report
from ..parallel import on_root
from ..progress import report, silence
from ..transmission.field_window import FieldWindow, telling_waves
from ..transmission.transmission import Transmission
from ..transmission.transmit import transmit
from .session import Outcome, Session
from .values import parse_points, parse_repeated

# A picture needs no smaller error than this.
_PICTURE_TOL = 3e-3
_FIELD_FILE = "fields/slab.vtu"


def execute(session: Session) -> Outcome:
    """What a slab transmits, and with -o its spectrum and its field."""
    options = session.options
    session.use_folder(options.output)
    given = {
        name: parse_repeated(getattr(options, name), name) for name in ("omega", "angle", "azimuth")
    }
    slab = {"cells": options.cells, "start": options.start, "incident": options.incident}
    result = transmit(
        session.cell,
        **slab,
        **given,
        points=parse_points(options.points, given.values()),
        probes=session.points(options.probe, "--probe"),
        checkpoint=session.checkpoint,
        **session.accuracy,
    )
    record = TRANSMISSION.write(result)
    if session.folder:
        from ..plot.transmission import transmission_figure  # matplotlib is slow to import.

        session.queue("transmission.csv", transmission_csv, result)
        if result.refined:
            session.queue("refined.csv", transmission_csv, result.refined)
        session.queue_figure("transmission", transmission_figure, result, options.case.stem)
        _write_field(session, result, slab)
        record["fields"] = _FIELD_FILE
    return record, lambda: transmission_report(result)


def _write_field(session: Session, result: Transmission, slab: dict[str, Any]) -> None:
    """Draw the field of a few of the waves, and write it for ParaView. Collective."""
    from ..plot.slab_field import slab_field_figure  # matplotlib is slow to import.

    report("computing the field")
    window = FieldWindow.around(session.cell, result)
    accuracy: dict[str, Any] = session.accuracy | {"tol": _PICTURE_TOL}
    fields = []
    with silence(), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The spectrum has given its own.
        for index in telling_waves(result):
            wave: dict[str, Any] = {
                "omega": result.omega.flat[index],
                "angle": result.angle.flat[index],
            }
            wave["azimuth"] = 0.0 if result.azimuth is None else result.azimuth.flat[index]
            fields.append(transmit(session.cell, **slab, **wave, probes=window.points, **accuracy))
    session.queue_figure("field", slab_field_figure, window, fields, session.options.case.stem)

    assert session.folder is not None
    path = session.folder / _FIELD_FILE
    named = {
        f"wave{number}": field.u.reshape(len(window.points), -1)
        for number, field in enumerate(fields, start=1)
        if field.u is not None
    }
    on_root(session.comm, lambda: write_grid(path, window.points, window.shape, named))
