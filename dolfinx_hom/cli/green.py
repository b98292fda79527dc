"""`dolfinx-hom green`."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import InputError
from ..homogenization.green.driver import GreenFunction, compute_green
from ..io.receivers import read_receivers
from ..io.records import Record, green_record
from ..io.sheets import by_axis, complex_columns, to_csv
from ..parallel import from_root
from .layout import accuracy, frequency, paragraphs, show, table
from .session import Outcome, Session

_FAR_CELLS = 5


@dataclass(frozen=True, eq=False)
class _Receivers:
    """All points (n, d): the listed ones, then the line's, then the window's."""

    points: Array
    listed: slice
    line: slice
    window: slice


def execute(session: Session) -> Outcome:
    """Compute the Green's function at all receivers."""
    options = session.options
    if options.approximation and options.method != "edge":
        raise InputError("--approximation applies to --method edge")
    source = session.points([options.source], "--source")[0]
    receivers = _receivers(session, source)
    session.use_folder(options.output)
    methods = [options.method]
    if options.compare:
        methods = (
            ["exact", "edges", "edge"] if options.method == "exact" else ["exact", options.method]
        )
    results = {
        method: compute_green(
            session.cell,
            omega=options.omega,
            source=source,
            points=receivers.points,
            method=method,
            approximation=options.approximation or "ii",
            **session.accuracy,
        )
        for method in methods
    }
    record = green_record(results[options.method])
    if options.compare:
        record["exact"] = results["exact"].u
        for key, cells in (("model_errors", 0), ("far_model_errors", _FAR_CELLS)):
            beyond = cells * session.cell.lattice.length
            record[key] = {
                name: results[name].error_against(results["exact"], beyond) for name in methods[1:]
            }
    if session.folder:
        _queue_files(session, results, receivers)
    return record, lambda: _green_table(record, results, receivers)


def _receivers(session: Session, source: Array) -> _Receivers:
    options, lattice = session.options, session.cell.lattice
    listed, dimension = session.points(options.probe, "--probe"), lattice.dimension
    line = window = listed[:0]
    if options.receivers:
        listed = np.vstack(
            [listed, from_root(session.comm, lambda: read_receivers(options.receivers, dimension))]
        )
    if options.line:
        if options.line.count(":") != 1:
            raise InputError(
                f"--line takes two points with a colon between them, got '{options.line}'"
            )
        limits.enforce("receivers", whole_number(options.points, "--points", 2), limits.RECEIVERS)
        start, end = session.points(options.line.split(":"), "--line")
        line = np.linspace(start, end, options.points)
    if options.window is not None:
        side = whole_number(options.window, "--window") * whole_number(
            options.resolution, "--resolution", 2
        )
        side, axes = side + side % 2, min(dimension, 2)
        limits.enforce("receivers", side**axes, limits.RECEIVERS)
        # Pixel centres, which never fall on the source.
        steps = (
            np.indices((side,) * axes).reshape(axes, -1).T + 0.5 - side / 2
        ) / options.resolution
        window = source + steps @ lattice.compact.vectors[:axes]
    first, second = len(listed), len(listed) + len(line)
    return _Receivers(
        np.vstack([listed, line, window]), slice(first), slice(first, second), slice(second, None)
    )


def _queue_files(
    session: Session, results: dict[str, GreenFunction], receivers: _Receivers
) -> None:
    from ..plot.green import field_map, line_plot  # matplotlib is slow to import.

    green, x = results[session.options.method], receivers.points
    columns = by_axis("", x) | {"u": green.u.real}
    columns |= {f"u_{name}": other.u.real for name, other in results.items() if other is not green}
    for name in ("monopole", "dipole"):
        parts = getattr(green, name)
        for number, values in enumerate([] if parts is None else parts.T, start=1):
            columns |= complex_columns(f"{name}{number}", values)
    session.queue("green.csv", lambda: to_csv(columns))
    title = f"{session.options.case.stem}: ω = {green.omega:g}, source at {show(green.source, 4)}"

    def curves(part: slice) -> dict[str, Array]:
        return {name: result.u[part] for name, result in results.items()}

    window = x[receivers.window]
    along = next(
        (
            part
            for part in (receivers.line, receivers.window)
            if len(x[part]) and (part is receivers.line or x.shape[1] == 1)
        ),
        None,
    )
    if along is not None:
        axis = int(np.ptp(x[along], axis=0).argmax())
        label = f"{'xyz'[axis]}, on the line from {show(x[along][0], 4)} to {show(x[along][-1], 4)}"
        session.queue(
            "line.png",
            lambda: line_plot(x[along][:, axis], label, curves(along), title, joined=True),
        )
    elif len(listed := x[receivers.listed]):
        distances = np.linalg.norm(listed - green.source, axis=1)
        session.queue(
            "line.png",
            lambda: line_plot(
                distances, "distance from the source", curves(receivers.listed), title, joined=False
            ),
        )
    if len(window) and x.shape[1] > 1:
        side = round(len(window) ** 0.5)
        # A tilted plane in 3D is drawn in its own axes.
        spanning = session.cell.lattice.compact.vectors[:2].T
        plane = np.linalg.qr(spanning)[0] if spanning[2:].any() else np.eye(x.shape[1])[:, :2]
        fields = {name: u.reshape(side, side) for name, u in curves(receivers.window).items()}
        session.queue(
            "map.png",
            lambda: field_map(
                (window @ plane).reshape(side, side, 2), fields, green.source @ plane, title
            ),
        )


def _green_table(record: Record, results: dict[str, GreenFunction], receivers: _Receivers) -> str:
    def describe(u: complex) -> str:
        return (
            "infinite (at the source)"
            if np.isinf(u)
            else "none (in a void)"
            if np.isnan(u)
            else show(u.real)
        )

    count = len(receivers.points)
    shown = range(count if count <= 1000 else min(receivers.listed.stop, 1000))
    rows = [
        [receivers.points[i], *(describe(result.u[i]) for result in results.values())]
        for i in shown
    ]
    edges = [
        [
            e["bands"],
            show(e["k_reduced"], 5),
            e["side"],
            *frequency(np.sqrt(e["eigenvalue"])),
            show(e["decay_length"], 4),
        ]
        for e in record["edges"]
    ]
    errors = [
        [name, show(error, 3), show(record["far_model_errors"][name], 3)]
        for name, error in record.get("model_errors", {}).items()
    ]
    return paragraphs(
        f"Green's function at ω = {show(record['omega'])} "
        f"(f = {show(frequency(record['omega'])[1])}), source at {show(record['source'])}",
        table(["band edge", "k (reduced)", "side", "ω", "f = ω/2π", "decay length"], edges)
        if edges
        else "",
        table(["receiver", *(f"u ({name})" for name in results)], rows) if rows else "",
        f"{count - len(rows):,} more receivers are in the JSON, and in green.csv with -o."
        if count > len(rows)
        else "",
        "" if count else "No receiver was given: add --probe, --line, --window or --receivers.",
        table(["model", "relative L² error", f"beyond {_FAR_CELLS} cells"], errors)
        if errors
        else "",
        accuracy(
            record["dofs"],
            record["error_estimate"],
            "u" if record["method"] == "exact" else "the edges' ω",
        ),
    )
