"""`dolfinx-hom topology`."""

from ..io import csv_files
from ..io.records.named import TOPOLOGY
from ..io.reports.topology import topology_report
from ..topology.compute_topology import compute_topology
from .session import Outcome, Session
from .values import parse_bands


def execute(session: Session) -> Outcome:
    """The phases of a band or a group, and with -o its map and its Wilson loops."""
    options = session.options
    session.use_folder(options.output)
    found = compute_topology(
        session.cell,
        band=parse_bands(options.band, "--band"),
        at=options.at,
        valley=options.valley,
        radius=options.radius,
        grid=options.grid,
        **session.accuracy,
    )
    if session.folder and found.chern is not None:
        from ..plot.topology import curvature_figure, wilson_figure  # matplotlib is slow to import.

        session.queue("curvature.csv", csv_files.curvature_csv, found)
        session.queue("wilson.csv", csv_files.wilson_csv, found)
        session.queue_figure("curvature", curvature_figure, found, options.case.stem)
        session.queue_figure("wilson", wilson_figure, found, options.case.stem)
    return TOPOLOGY.write(found), lambda: topology_report(found)
