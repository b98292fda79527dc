"""`dolfinx-hom effective`."""

import warnings

from ..effective.compute_effective import compute_effective
from ..effective.effective_density import EffectiveDensity
from ..errors import AccuracyWarning
from ..io.csv_files import effective_csv
from ..io.records.named import EFFECTIVE
from ..io.reports.effective import effective_report
from ..progress import report, silence
from ..spectrum.bands import Bands
from ..spectrum.compute_bands import compute_bands
from .session import Outcome, Session
from .values import parse_points, parse_repeated

# The band diagram of the figure: its error, and the numbers of bands that are tried.
_PICTURE_TOL = 3e-3
_BAND_COUNTS = (6, 14, 32)


def execute(session: Session) -> Outcome:
    """The effective density, and with -o its figure beside the bands."""
    options = session.options
    session.use_folder(options.output)
    omega = parse_repeated(options.omega, "omega")
    result = compute_effective(
        session.cell,
        omega=omega,
        points=parse_points(options.points, [omega]),
        host=options.host,
        **session.accuracy,
    )
    if session.folder:
        from ..plot.effective import effective_figure  # matplotlib is slow to import.

        session.queue("effective.csv", effective_csv, result)
        bands = None if result.poles is None else _bands_up_to(session, result)
        session.queue_figure("effective", effective_figure, result, bands, options.case.stem)
    return EFFECTIVE.write(result), lambda: effective_report(result)


def _bands_up_to(session: Session, result: EffectiveDensity) -> Bands | None:
    """All bands in the range, unless they are too many or the materials have none. Collective."""
    cell = session.cell
    if cell.laws:
        return None
    report("computing the bands for the figure")
    with silence(), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # They are only drawn.
        for count in _BAND_COUNTS:
            bands = compute_bands(cell, bands=min(count, cell.band_count), tol=_PICTURE_TOL)
            is_enough = count >= cell.band_count or bands.omega[:, -1].min() > result.omega[-1]
            if cell.comm.bcast(is_enough):
                return bands
    return None
