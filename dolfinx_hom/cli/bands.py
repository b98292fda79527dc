"""`dolfinx-hom bands`."""

from typing import Any

import numpy as np

from ..arrays import Array, positive_number, whole_number
from ..errors import InputError
from ..io import sheets
from ..io.records import Record, bands_record
from ..spectrum.bands import Bands
from ..spectrum.driver import compute_bands
from .layout import accuracy, frequency, paragraphs, show, table
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Compute bands, and what was asked of them."""
    options = session.options
    on_path = options.at is None and options.grid is None
    if not on_path and (options.follow or options.points is not None):
        raise InputError("--follow and --points apply to a path, not to --at or --grid")
    if options.grid is None and (options.dos is not None or options.contour):
        raise InputError("--dos and --contour need --grid")
    for omega in options.contour or []:
        positive_number(omega, "--contour")
    if options.dos is not None:
        whole_number(options.dos, "--dos")
    session.use_folder(options.output)
    bands = sweep_bands(session, at=options.at, grid=options.grid)
    record = bands_record(bands)
    if options.follow:
        record["branches"] = bands.branches()
    if bands.grid is not None:
        record |= _over_the_zone(session, bands)
    if session.folder:
        queue_sheets(session, bands)
        _queue_figures(session, bands, record)
    return record, lambda: paragraphs(
        _extras_table(record), bands_table(bands, every_point=True, omega=record.get("branches"))
    )


def sweep_bands(session: Session, **where: Any) -> Bands:
    """The bands that the options ask for. Collective."""
    options = session.options
    return compute_bands(
        session.cell,
        path=options.path,
        points=100 if options.points is None else options.points,
        bands=options.bands,
        method=options.method,
        checkpoint=session.checkpoint,
        **where,
        **session.accuracy,
    )


def queue_sheets(session: Session, bands: Bands) -> None:
    """Queue the CSV files that every sweep has."""
    session.queue("bands.csv", lambda: sheets.bands_sheet(bands, bands.omega))
    session.queue("gaps.csv", lambda: sheets.gap_sheet(bands))


def bands_table(bands: Bands, every_point: bool, omega: Array | None = None) -> str:
    """The bands at the points, the range of each band, and the gaps."""
    numbers, listing = range(1, bands.omega.shape[1] + 1), ""
    places = [show(k, 4) for k in bands.k_reduced] if bands.grid is None else []
    if every_point and bands.distance is not None:
        values = bands.omega if omega is None else omega
        rows = [[bands.labels.get(i, ""), place, *values[i]] for i, place in enumerate(places)]
        listing = table(["point", "k (reduced)", *(f"ω{n}" for n in numbers)], rows)
    if bands.grid is None:
        named = {name: index for index, name in reversed(bands.labels.items())}
        indices = range(len(places)) if bands.distance is None else sorted(named.values())
        rows = [
            [bands.labels.get(i, ""), places[i], n, *frequency(bands.omega[i, n - 1])]
            for i in indices
            for n in numbers
        ]
        listing = paragraphs(
            listing,
            table(["point", "k (reduced)", "band", "ω", "f = ω/2π"], rows) if every_point else "",
        )
    ranges = ""
    if bands.grid is not None or bands.distance is not None:
        rows = [
            [n, *frequency(w.min()), *frequency(w.max())]
            for n, w in zip(numbers, bands.omega.T, strict=True)
        ]
        ranges = table(["band", "lowest ω", "f = ω/2π", "highest ω", "f = ω/2π"], rows)
    return paragraphs(
        listing, ranges, _gap_table(bands), accuracy(bands.dofs, bands.error_estimate)
    )


def _gap_table(bands: Bands) -> str:
    scope = "over the whole zone" if bands.grid else "on these points"
    hint = "" if bands.grid else " (bands --grid checks the whole zone)"
    if not bands.gaps:
        return f"No gap among these bands {scope}."

    def place(k: Array | None) -> str:
        return "-" if k is None else show(bands.lattice.reduced(k).round(4) + 0.0, 4)

    rows = [
        [
            gap.bands,
            *frequency(gap.lower),
            place(gap.lower_k),
            *frequency(gap.upper),
            place(gap.upper_k),
            f"{gap.relative_width:.2%}",
        ]
        for gap in bands.gaps
    ]
    return f"Gaps {scope}{hint}:\n" + table(
        ["bands", "from ω", "f", "at k", "to ω", "f", "at k", "width"], rows
    )


def _over_the_zone(session: Session, bands: Bands) -> Record:
    """The density of states and the contours: those asked for, or with a folder all."""
    options, record = session.options, dict[str, Any]()
    if options.dos or (session.folder and bands.omega[:, -1].min() > 0):
        record["density_of_states"] = dict(
            zip(("omega", "density"), bands.density_of_states(options.dos or 200), strict=True)
        )
    if options.contour or (session.folder and bands.lattice.dimension > 1):
        levels: list[tuple[float, int | None]] = [(w, None) for w in options.contour or []] or [
            (w, n)
            for n, values in enumerate(bands.omega.T, start=1)
            for w in np.linspace(values.min(), values.max(), 10)[1:-1]
        ]
        record["contours"] = [
            {"omega": omega, "band": band, "k": line}
            for omega, only in levels
            for band, lines in bands.contours(omega).items()
            if only in (None, band)
            for line in lines
        ]
    return record


def _extras_table(record: Record) -> str:
    parts = []
    if density := record.get("density_of_states"):
        rows = [
            [*frequency(w), d] for w, d in zip(density["omega"], density["density"], strict=True)
        ]
        parts.append(
            table(
                ["ω", "f = ω/2π", "states per cell and per unit of ω"], rows[:: len(rows) // 25 + 1]
            )
        )
    if "contours" in record:
        parts.append(
            f"{len(record['contours'])} contour lines: see --json, or contours.csv with -o."
        )
    return paragraphs(*parts)


def _queue_figures(session: Session, bands: Bands, record: Record) -> None:
    from ..plot import band_diagram, zone  # matplotlib is slow to import.

    title, branches = session.options.case.stem, record.get("branches")
    if branches is not None:
        session.queue("branches.csv", lambda: sheets.bands_sheet(bands, branches))
    session.queue("velocities.csv", lambda: sheets.velocity_sheet(bands))
    if bands.grid is None or bands.lattice.dimension == 1:
        session.queue(
            "bands.png", lambda: band_diagram.band_diagram(bands, title, branches=branches)
        )
        session.queue("velocities.png", lambda: band_diagram.speed_diagram(bands, title))
    else:
        session.queue("bands.png", lambda: zone.range_diagram(bands, title))
        session.queue(
            "velocities.png", lambda: zone.velocity_maps(bands, f"{title}: group velocity")
        )
    if density := record.get("density_of_states"):
        session.queue("dos.csv", lambda: sheets.density_sheet(**density))
        session.queue("dos.png", lambda: zone.density_diagram(bands, title=title, **density))
    if (contours := record.get("contours")) is not None:
        session.queue(
            "contours.csv", lambda: sheets.contour_sheet(contours, bands.lattice.dimension)
        )
        session.queue(
            "contours.png",
            lambda: zone.contour_maps(bands, contours, f"{title}: isofrequency contours"),
        )
