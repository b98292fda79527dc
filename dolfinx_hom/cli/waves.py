"""`dolfinx-hom waves`."""

from ..frequencies import angular_frequencies
from ..io.csv_files import waves_csv
from ..io.records.named import WAVES
from ..io.reports.waves import waves_report
from ..scattering.compute_waves import compute_waves
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Complex wavenumbers, and with -o their diagram."""
    options = session.options
    session.use_folder(options.output)
    direction = options.direction
    transverse = options.transverse
    waves = compute_waves(
        session.cell,
        omega=angular_frequencies(options.omega, "--omega"),
        direction=direction and session.wavevectors([direction], "--direction")[0],
        transverse=transverse and session.wavevectors([transverse], "--transverse")[0],
        count=options.count,
        points=options.points,
        **session.accuracy,
    )
    if session.folder:
        from ..plot.waves import complex_band_diagram  # matplotlib is slow to import.

        session.queue("waves.csv", waves_csv, waves)
        session.queue_figure("waves", complex_band_diagram, waves, options.case.stem)
    return WAVES.write(waves), lambda: waves_report(waves)
