"""`dolfinx-hom modes`."""

from ..io.field_files import mode_fields, write_fields
from ..io.records.bands import MODES
from ..io.reports.bands import modes_report
from ..spectrum.modes import compute_modes
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Compute the modes at one wavevector, and with -o draw and write them."""
    options = session.options
    session.use_folder(options.output)
    modes = compute_modes(
        session.cell, at=options.at, bands=options.bands, near=options.near, **session.accuracy
    )
    record = MODES.write(modes)
    if session.folder:
        from ..plot.modes import mode_figure, picture_modes  # matplotlib is slow to import.
        from ..plot.path_axis import point_name

        title = f"{options.case.stem} at {point_name(options.at)}"
        session.queue_figure("modes", mode_figure, picture_modes(modes), title)
        record["fields"] = write_fields(session.comm, mode_fields(modes), session.folder, "modes")
    return record, lambda: modes_report(modes)
