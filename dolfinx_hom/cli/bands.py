"""`dolfinx-hom bands`."""

from typing import Any

import numpy as np

from .. import limits
from ..arrays import whole_number
from ..errors import InputError
from ..frequencies import positive_frequency
from ..io import csv_files
from ..io.records.bands import BANDS
from ..io.reports.bands import bands_report
from ..json_values import Record
from ..result import notation_of
from ..spectrum.bands import Bands
from ..spectrum.compute_bands import compute_bands
from .session import Outcome, Session

_CONTOURS_PER_BAND = 8


def execute(session: Session) -> Outcome:
    """Compute bands, and what was asked of them."""
    options = session.options
    on_path = options.at is None and options.grid is None
    if not on_path and (options.follow or options.points is not None):
        raise InputError("--follow and --points apply to a path, not to --at or --grid")
    if options.grid is None and (options.dos is not None or options.contour):
        raise InputError("--dos and --contour need --grid")
    levels = [positive_frequency(text, "--contour") for text in options.contour]
    if options.dos is not None:
        limits.enforce("bins", whole_number(options.dos, "--dos"), limits.BINS)
    session.use_folder(options.output)

    bands = sweep_bands(
        session,
        at=options.at,
        grid=options.grid,
        near=options.near,
        derivatives=options.derivatives,
    )
    record = BANDS.write(bands, for_file=session.folder is not None)
    if options.follow:
        record["branches"] = bands.branches()
    # A grid that is written to a folder gets everything that it can give.
    everything = bands.grid is not None and session.folder is not None
    if options.dos or (everything and bands.omega[:, -1].min() > 0):
        omega, density = bands.density_of_states(options.dos or 200)
        record["density_of_states"] = {
            "omega": omega,
            "density": density,
            "error": bands.density_of_states_error(len(omega)),
        }
    if options.contour or (everything and bands.lattice.dimension > 1):
        record["contours"] = _contours(bands, levels)
    if session.folder:
        _queue_files(session, bands, record)
    return record, lambda: bands_report(bands, record)


def sweep_bands(session: Session, **where: Any) -> Bands:
    """The bands that the options ask for, with their CSV files queued. Collective."""
    options = session.options
    bands = compute_bands(
        session.cell,
        path=options.path,
        points=100 if options.points is None else options.points,
        bands=options.bands,
        method=options.method,
        checkpoint=session.checkpoint,
        **where,
        **session.accuracy,
    )
    session.queue("bands.csv", csv_files.bands_csv, bands)
    if bands.refined:
        session.queue("refined.csv", csv_files.bands_csv, bands.refined)
    session.queue("gaps.csv", csv_files.gap_csv, bands)
    return bands


def _contours(bands: Bands, frequencies: list[float]) -> list[Record]:
    """The lines of the given frequencies, or else of a few within each band."""
    found = [(omega, *item) for omega in frequencies for item in bands.contours(omega).items()]
    for band, values in enumerate([] if frequencies else bands.omega.T, start=1):
        for omega in np.linspace(values.min(), values.max(), _CONTOURS_PER_BAND + 2)[1:-1]:
            found.append((omega, band, bands.contours(omega).get(band, []) if omega else []))
    return [{"omega": w, "band": band, "k": line} for w, band, lines in found for line in lines]


def _queue_files(session: Session, bands: Bands, record: Record) -> None:
    from ..plot import band_diagram, velocities, zone  # matplotlib is slow to import.

    title = session.options.case.stem
    dimension = bands.lattice.dimension
    notation = notation_of(bands)
    follow = session.options.follow
    if follow:
        session.queue("branches.csv", csv_files.bands_csv, bands, follow)
    if bands.derivatives:
        session.queue("derivatives.csv", csv_files.derivative_csv, bands)
    session.queue("velocities.csv", csv_files.velocity_csv, bands)
    if bands.grid is None or dimension == 1:
        session.queue_figure("bands", band_diagram.band_diagram, bands, title, follow=follow)
        session.queue_figure("velocities", velocities.speed_diagram, bands, title)
        if bands.distance is not None:
            session.queue_figure("group", velocities.group_diagram, bands, title)
    else:
        session.queue_figure("bands", zone.range_diagram, bands, title)
        session.queue_figure("velocities", zone.velocity_maps, bands, title)
    if states := record.get("density_of_states"):
        session.queue("dos.csv", csv_files.density_csv, notation, **states)
        session.queue_figure("dos", zone.density_diagram, bands, title=title, **states)
    if (contours := record.get("contours")) is not None:
        session.queue("contours.csv", csv_files.contour_csv, notation, contours, dimension)
        session.queue_figure("contours", zone.contour_maps, bands, contours, title)
