"""Tables of bands and gaps."""

from ...arrays import Array
from ...json_values import Record
from ...spectrum.bands import Bands
from .layout import FREQUENCY, accuracy, frequency, paragraphs, show, table


def bands_report(bands: Bands, record: Record) -> str:
    """All that `bands` prints."""
    return paragraphs(_frequencies(bands, record), _derivatives(bands))


def _derivatives(bands: Bands) -> str:
    """At listed points or a path's corners, and at the gaps' edges."""
    if not (rates := bands.derivatives):
        return ""
    listed = range(len(bands.k)) if bands.distance is None else bands.labels
    rows = [
        [
            bands.labels.get(i) or _place(bands, bands.k[i]),
            n + 1,
            *(r[i, n] for r in rates.values()),
        ]
        for i in ([] if bands.grid else listed)
        for n in range(bands.omega.shape[1])
    ]
    rows += [
        [f"{side} edge of a gap", gap.bands[n], *(r[n] for r in (gap.derivatives or {}).values())]
        for gap in bands.gaps
        for n, side in enumerate(("lower", "upper"))
    ]
    return table(["point", "band", *(f"∂ω/∂{name}" for name in rates)], rows)


def _frequencies(bands: Bands, record: Record) -> str:
    if bands.grid is not None:
        return paragraphs(_zone_extras(record), summary_report(bands))
    if bands.near is not None:
        rows = list(range(len(bands.k)))
        return paragraphs(
            f"The frequencies nearest ω = {bands.near:g}, ascending:",
            _at_points(bands, rows) if bands.distance is None else _along_path(bands, bands.omega),
            accuracy(bands.dofs, bands.error_estimate),
        )
    if bands.distance is None:
        return paragraphs(_at_points(bands, list(range(len(bands.k)))), _gaps(bands))
    corners = sorted({name: index for index, name in reversed(bands.labels.items())}.values())
    along = _along_path(bands, record.get("branches", bands.omega))
    return paragraphs(along, _at_points(bands, corners), summary_report(bands))


def modes_report(record: Record) -> str:
    """All that `modes` prints."""
    rows = [[number, *frequency(omega)] for number, omega in enumerate(record["omega"], start=1)]
    return paragraphs(
        f"Modes at k = {show(record['k_reduced'], 5)}",
        table(["mode", *FREQUENCY], rows),
        accuracy(record["dofs"], record["error_estimate"]),
    )


def summary_report(bands: Bands) -> str:
    """The range of each band, and the gaps."""
    rows = [
        [band, *frequency(omega.min()), *frequency(omega.max())]
        for band, omega in enumerate(bands.omega.T, start=1)
    ]
    ranges = table(["band", "lowest ω", "f = ω/2π", "highest ω", "f = ω/2π"], rows)
    return paragraphs(ranges, _gaps(bands))


def _place(bands: Bands, k: Array | None) -> str:
    return "-" if k is None else show(bands.lattice.reduced(k).round(8), 4)


def _along_path(bands: Bands, omega: Array) -> str:
    rows = [[bands.labels.get(i, ""), _place(bands, k), *omega[i]] for i, k in enumerate(bands.k)]
    return table(["point", "k (reduced)", *(f"ω{n + 1}" for n in range(omega.shape[1]))], rows)


def _at_points(bands: Bands, indices: list[int]) -> str:
    rows = [
        [bands.labels.get(index, ""), _place(bands, bands.k[index]), band, *frequency(omega)]
        for index in indices
        for band, omega in enumerate(bands.omega[index], start=1)
    ]
    titles = ["point", "k (reduced)", "band" if bands.near is None else "mode", *FREQUENCY]
    if bands.quality_factor is None:
        return table(titles, rows)
    factors = bands.quality_factor[indices].ravel()
    return table([*titles, "Q"], [[*row, show(Q, 4)] for row, Q in zip(rows, factors, strict=True)])


def _gaps(bands: Bands) -> str:
    rows = []
    for gap in bands.gaps:
        lower = [*frequency(gap.lower), _place(bands, gap.lower_k)]
        upper = [*frequency(gap.upper), _place(bands, gap.upper_k)]
        rows.append([gap.bands, *lower, *upper, f"{gap.relative_width:.2%}"])
    scope = "over the whole zone" if bands.grid else "on these points"
    hint = "" if bands.grid else " (bands --grid checks the whole zone)"
    listing = table(["bands", "from ω", "f", "at k", "to ω", "f", "at k", "width"], rows)
    text = f"Gaps {scope}{hint}:\n{listing}" if rows else f"No gap among these bands {scope}."
    return paragraphs(text, accuracy(bands.dofs, bands.error_estimate))


def _zone_extras(record: Record) -> str:
    parts = []
    if states := record.get("density_of_states"):
        rows = [[*frequency(w), n, show(e, 1)] for w, n, e in zip(*states.values(), strict=True)]
        titles = [*FREQUENCY, "states per cell and per unit of ω", "error"]
        parts.append(table(titles, rows[:: len(rows) // 25 + 1]))
    if "contours" in record:
        count = len(record["contours"])
        parts.append(f"{count} contour lines: see --json, or contours.csv with -o.")
    return paragraphs(*parts)
