"""`dolfinx-hom optimize`."""

import tomli_w

from ..design.optimize import optimize
from ..io.records.named import OPTIMUM
from ..io.reports.design import optimum_report
from .session import Outcome, Session
from .values import parse_bands, parse_ranges


def execute(session: Session) -> Outcome:
    """Search for the best cell, and with -o write its case and its figure."""
    options = session.options
    session.use_folder(options.output)
    best = optimize(
        session.cell,
        vary=parse_ranges(options.vary),
        gap=options.gap and parse_bands(options.gap, "--gap"),
        touch=options.touch and parse_bands(options.touch, "--touch"),
        at=options.at,
        **session.accuracy,
    )
    if session.folder:
        from ..plot.design import before_and_after  # matplotlib is slow to import.

        session.queue(
            "best.toml", tomli_w.dumps, session.cell.with_parameters(best.parameters).case
        )
        session.queue_figure("optimum", before_and_after, best, options.case.stem)
    goal = "splitting of bands {} to {}" if options.touch else "width of the gap {},{}"
    return OPTIMUM.write(best), lambda: optimum_report(best, goal)
