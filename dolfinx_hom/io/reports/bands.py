"""Tables of bands and gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...json_values import Record
from ...result import notation_of
from ...spectrum.bands import Bands, branch_order, parity_along
from ...spectrum.modes import Modes
from ...spectrum.points.kpoints import reduced_k
from ...spectrum.zone.gaps import Gap
from .layout import Frequencies, Report, Table, accuracy, paragraphs, show, table

_PARITIES = {1: "even", -1: "odd"}


def bands_report(bands: Bands, record: Record) -> Report:
    """All that `bands` prints."""
    if bands.grid is not None:
        main = paragraphs(_zone_extras(bands, record), summary_report(bands))
    elif bands.distance is None:
        main = brief_report(bands)
    elif bands.near is not None:
        branches = _branches(bands) if "branches" in record else ""
        along = _along_path(bands, np.arange(bands.omega.shape[1])[None])
        main = paragraphs(_nearest(bands), along, branches, _accuracy(bands))
    else:
        order = branch_order(bands) if "branches" in record else np.arange(len(bands.omega.T))[None]
        corners = sorted({name: index for index, name in reversed(bands.labels.items())}.values())
        main = paragraphs(
            _along_path(bands, order), _at_points(bands, corners), summary_report(bands)
        )
    return paragraphs(main, _derivatives(bands))


def brief_report(bands: Bands) -> Report:
    """The bands at listed points, or else each band's range."""
    if bands.distance is not None and bands.near is not None:
        return paragraphs(_branches(bands), _accuracy(bands))
    if bands.distance is not None or bands.grid is not None:
        return summary_report(bands)
    listed = _at_points(bands, range(len(bands.k)))
    if bands.near is not None:
        return paragraphs(_nearest(bands), listed, _accuracy(bands))
    return paragraphs(listed, _gaps(bands))


def modes_report(modes: Modes) -> Report:
    """All that `modes` prints."""
    frequencies = Frequencies.of(modes)
    parity = modes.parity or {}
    rows = [
        [n + 1, *frequencies.cells(omega), *(_parity(signs[n]) for signs in parity.values())]
        for n, omega in enumerate(modes.omega)
    ]
    return paragraphs(
        f"Modes at k = {show(reduced_k(modes.lattice, modes.k), 5)}",
        table(["mode", *frequencies.titles(), *(f"parity in {name}" for name in parity)], rows),
        accuracy(modes.dofs, modes.error_estimate),
    )


def summary_report(bands: Bands) -> Report:
    """The range of each band, and the gaps."""
    frequencies = Frequencies.of(bands)
    rows = [
        [band, *frequencies.cells(omega.min()), *frequencies.cells(omega.max())]
        for band, omega in enumerate((bands.refined or bands).omega.T, start=1)
    ]
    titles = ["band", *frequencies.titles("lowest"), *frequencies.titles("highest")]
    return paragraphs(table(titles, rows), _gaps(bands))


def _accuracy(bands: Bands) -> str:
    return accuracy(bands.dofs, bands.error_estimate)


def _nearest(bands: Bands) -> str:
    assert bands.near is not None
    return f"The frequencies nearest {notation_of(bands).equation(bands.near)}, ascending:"


def _place(bands: Bands, k: Array | None) -> str:
    return "-" if k is None else show(bands.lattice.reduced(k).round(8), 4)


def _parity(sign: float) -> str:
    return _PARITIES.get(int(np.nan_to_num(sign)), "-")


def _along_path(bands: Bands, order: Array) -> Table:
    """One row per point. `order` has the band of each column, for all points or for each."""
    frequencies = Frequencies.of(bands)
    notation = frequencies.notation
    mirror, parity = parity_along(bands) or ("", None)

    def entry(point: int, band: int) -> str:
        words = [frequencies.cell(bands.omega[point, band])]
        if parity is not None:
            words.append(_parity(parity[point, band])[0])
        if bands.confinement is not None:
            words.append(f"{bands.confinement[point, band]:.0%}")
        return " ".join(words)

    order = np.broadcast_to(order, bands.omega.shape)
    rows = [
        [bands.labels.get(i, ""), _place(bands, k), *(entry(i, band) for band in order[i])]
        for i, k in enumerate(bands.k)
    ]
    numbers = range(1, order.shape[1] + 1)
    titles = [notation.title.replace(notation.symbol, f"{notation.symbol}{n}", 1) for n in numbers]
    marks = [f"e or o if it is even or odd in {mirror}"] if mirror else []
    marks += [] if bands.confinement is None else ["its share at the defect"]
    heading = f"Each mode is followed by {', and by '.join(marks)}." if marks else ""
    return table(["point", "k (reduced)", *titles], rows).under(heading)


def _at_points(bands: Bands, points: Sequence[int]) -> Table:
    """One row per point and band."""
    frequencies = Frequencies.of(bands)
    further: dict[str, tuple[Array | None, Any]] = {
        "Q": (bands.quality_factor, lambda Q: show(Q, 4)),
        "at the defect": (bands.confinement, "{:.0%}".format),
        **{f"parity in {name}": (signs, _parity) for name, signs in (bands.parity or {}).items()},
    }
    columns = {title: (x, write) for title, (x, write) in further.items() if x is not None}
    rows = []
    for point in points:
        where = [bands.labels.get(point, ""), _place(bands, bands.k[point])]
        for band, omega in enumerate(bands.omega[point]):
            extras = [write(values[point, band]) for values, write in columns.values()]
            rows.append([*where, band + 1, *frequencies.cells(omega), *extras])
    number = "band" if bands.near is None else "mode"
    return table(["point", "k (reduced)", number, *frequencies.titles(), *columns], rows)


def _branches(bands: Bands) -> Table:
    """One row for each branch that passes through the bands near a frequency."""
    frequencies = Frequencies.of(bands)
    mirror, parity = parity_along(bands) or ("", None)
    rows = []
    for number, columns in enumerate(branch_order(bands).T, start=1):
        points = np.flatnonzero(columns >= 0)
        own = points, columns[points]
        row: list[Any] = [number]
        for end in (0, -1):
            row += [_place(bands, bands.k[points[end]]), frequencies.cell(bands.omega[own][end])]
        if parity is not None:
            row.append(_parity(np.sign(np.nansum(parity[own]))))
        if bands.confinement is not None:
            row.append(f"{bands.confinement[own].max():.0%}")
        rows.append(row)
    title = frequencies.notation.title
    titles = ["branch", "from k", title, "to k", title]
    titles += [f"parity in {mirror}"] if mirror else []
    titles += [] if bands.confinement is None else ["most at the defect"]
    return table(titles, rows).under("The branches, followed through their crossings:")


def _gaps(bands: Bands) -> Report:
    scope = "over the whole zone" if bands.grid else "on these points"
    hint = "" if bands.grid else " (bands --grid checks the whole zone)"
    resolved = _gap_table(bands, bands.gaps).under(f"Gaps {scope}{hint}:")
    unresolved = _gap_table(bands, bands.unresolved_gaps).under(
        f"Unresolved gaps {scope}. The error could close them, so try a smaller --tol:"
    )
    none = "" if resolved or unresolved else f"No gap among these bands {scope}."
    return paragraphs(resolved, unresolved, none, _accuracy(bands))


def _gap_table(bands: Bands, gaps: Sequence[Gap]) -> Table:
    frequencies = Frequencies.of(bands)
    rows = []
    for gap in gaps:
        lower = [*frequencies.cells(gap.lower), _place(bands, gap.lower_k)]
        upper = [*frequencies.cells(gap.upper), _place(bands, gap.upper_k)]
        percent = 100 * gap.relative_width
        width = f"{percent:.2f}%" if percent >= 0.01 else f"{percent:.0e}%"
        rows.append([gap.bands, *lower, *upper, width])
    edges = [[*frequencies.titles(prefix, "f"), "at k"] for prefix in ("from", "to")]
    return table(["bands", *edges[0], *edges[1], "width"], rows)


def _derivatives(bands: Bands) -> Table | str:
    """At listed points or a path's corners, and at the gaps' edges."""
    if not (rates := bands.derivatives):
        return ""
    notation = notation_of(bands)
    listed = range(len(bands.k)) if bands.distance is None else bands.labels
    rows = []
    for point in [] if bands.grid else listed:
        where = bands.labels.get(point) or _place(bands, bands.k[point])
        for band in range(bands.omega.shape[1]):
            values = [rate[point, band] for rate in rates.values()]
            rows.append([where, band + 1, *map(notation.frequency, values)])
    for gap in bands.gaps:
        for edge, side in enumerate(("lower", "upper")):
            values = [rate[edge] for rate in (gap.derivatives or {}).values()]
            rows.append(
                [f"{side} edge of a gap", gap.bands[edge], *map(notation.frequency, values)]
            )
    title = notation.title
    symbol = notation.symbol
    titles = [title.replace(symbol, f"∂{symbol}/∂{name}", 1) for name in rates]
    return table(["point", "band", *titles], rows)


def _zone_extras(bands: Bands, record: Record) -> Report:
    frequencies = Frequencies.of(bands)
    notation = frequencies.notation
    parts: list[Table | str] = []
    if states := record.get("density_of_states"):
        rows = [
            [*frequencies.cells(omega), n / notation.per_omega, show(error / notation.per_omega, 1)]
            for omega, n, error in zip(*states.values(), strict=True)
        ]
        titles = [*frequencies.titles(), f"states per cell and per {notation.one_unit}", "error"]
        parts.append(table(titles, rows[:: len(rows) // 25 + 1]))
    if "contours" in record:
        count = len(record["contours"])
        parts.append(f"{count} contour lines: see --json, or contours.csv with -o.")
    return paragraphs(*parts)
