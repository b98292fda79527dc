"""`dolfinx-hom green`."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..green.compute_green import GreenFunction, compute_green
from ..io.csv_files import green_csv
from ..io.records.green import GREEN
from ..io.reports.green import FAR_CELLS, green_report
from ..io.reports.layout import show
from ..media.requests import resolution_for
from .receivers import Receivers, gather_receivers, window_plane
from .session import Outcome, Session

# Per side of a cell, in the mask that outlines voids on a map.
_MASK_PIXELS = 96


def execute(session: Session) -> Outcome:
    """Compute the Green's function at all receivers."""
    options = session.options
    if options.approximation and options.method != "edge":
        raise InputError("--approximation applies to --method edge")
    source = session.points([options.source], "--source")[0]
    receivers = gather_receivers(session, source)
    session.use_folder(options.output)

    models = ["edges", "edge"] if options.method == "exact" else [options.method]
    results = {
        method: compute_green(
            session.cell,
            omega=options.omega,
            source=source,
            points=receivers.points,
            method=method,
            damping=options.damping,
            approximation=options.approximation or "ii",
            **session.accuracy,
        )
        for method in (["exact", *models] if options.compare else [options.method])
    }
    record = GREEN.write(results[options.method])
    if options.compare:
        exact = results["exact"]
        far = FAR_CELLS * session.cell.lattice.length
        record["exact"] = exact.u
        record["model_errors"] = {m: results[m].error_against(exact) for m in models}
        record["far_model_errors"] = {m: results[m].error_against(exact, far) for m in models}
    if session.folder:
        session.queue("green.csv", green_csv, results, options.method)
        _queue_figures(session, results, receivers, source)
    return record, lambda: green_report(
        results[options.method], record, results, receivers.listed.stop
    )


def _queue_figures(
    session: Session, results: dict[str, GreenFunction], receivers: Receivers, source: Array
) -> None:
    from ..plot.green import (  # matplotlib is slow to import.
        component_name,
        field_map,
        line_plot,
        shown_component,
    )

    options = session.options
    lattice = session.cell.lattice
    x = receivers.points
    notation = session.cell.notation
    field = notation.field
    frequency = notation.equation(results[options.method].omega)
    title = f"{options.case.stem}: {frequency}\nsource at {show(source, 4)}"
    title += component_name(results[options.method].u, 1)

    def curves(part: slice) -> dict[str, Array]:
        return {name: shown_component(result.u[part], 1) for name, result in results.items()}

    smallest = results[options.method].error_estimate if options.method == "exact" else 0.0
    # In 1D a window is a line.
    line = receivers.window if lattice.dimension == 1 and not options.line else receivers.line
    if len(along := x[line]):
        axis = int(np.ptp(along, axis=0).argmax())
        label = f"{'xyz'[axis]}, on the line from {show(along[0], 4)} to {show(along[-1], 4)}"
        session.queue_figure(
            "line", line_plot, along[:, axis], label, curves(line), title, True, smallest, field
        )
    elif len(listed := x[receivers.listed]):
        distances = np.linalg.norm(listed - source, axis=1)
        label = "distance from the source"
        session.queue_figure(
            "line",
            line_plot,
            distances,
            label,
            curves(receivers.listed),
            title,
            False,
            smallest,
            field,
        )
    if options.window and lattice.dimension > 1:
        window = x[receivers.window]
        spanning = window_plane(session.cell)
        hollow = np.isnan(results[options.method].u[receivers.window]).any()
        voids = _void_mask(session, source, spanning) if hollow else None
        session.queue_figure(
            "map",
            field_map,
            window,
            spanning,
            curves(receivers.window),
            source,
            voids,
            title,
            field,
        )


def _void_mask(session: Session, source: Array, spanning: Array) -> Array:
    """Which pixels of one cell are void, far more finely than the map's own. Collective."""
    cell = session.cell
    operator = next(
        cell.discretisations(resolution_for(cell, bands=1, **session.accuracy))
    ).operator
    fractions = (np.indices((_MASK_PIXELS,) * 2).reshape(2, -1).T + 0.5) / _MASK_PIXELS
    with operator.sampler(source + fractions @ spanning) as sampler:
        return np.asarray(~sampler.found.reshape(_MASK_PIXELS, _MASK_PIXELS))
