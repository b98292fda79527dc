"""`dolfinx-hom scan`."""

from ..design.scan import scan
from ..io.csv_files import gap_map_csv, scan_csv
from ..io.records.named import SCAN
from ..io.reports.design import scan_report
from .session import Outcome, Session
from .values import parse_ranges


def execute(session: Session) -> Outcome:
    """Bands and gaps against a parameter, and with -o the gap map."""
    options = session.options
    session.use_folder(options.output)
    found = scan(
        session.cell,
        vary=parse_ranges(options.vary),
        steps=options.steps,
        bands=options.bands,
        at=options.at,
        checkpoint=session.checkpoint,
        **session.accuracy,
    )
    if session.folder:
        from ..plot.design import gap_map  # matplotlib is slow to import.

        session.queue("scan.csv", scan_csv, found)
        session.queue("gaps.csv", gap_map_csv, found)
        session.queue_figure("gap_map", gap_map, found, options.case.stem)
    return SCAN.write(found), lambda: scan_report(found)
