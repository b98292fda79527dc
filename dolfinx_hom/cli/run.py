"""`dolfinx-hom run`: the main job."""

from pathlib import Path

import numpy as np

from ..arrays import positive_number
from ..homogenization.driver import build_models
from ..homogenization.workshop import Model, Request
from ..io.fields import write_fields
from ..io.records import Record, bands_record, model_record
from ..plot.band_diagram import band_diagram
from ..progress import report
from .bands import bands_table, queue_sheets, sweep_bands
from .layout import frequency, paragraphs, show, table
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Bands on a path, then the right model for each band at each corner of the path."""
    options, cell = session.options, session.cell
    folder = options.output or Path(f"{options.case.stem}-results")
    session.use_folder(folder)
    positive_number(options.validity_error, "--validity-error")
    Request.checked(cell, np.empty(0), [], True, options.radius, options.degeneracy)
    bands = sweep_bands(session)
    count = bands.omega.shape[1]
    demand = cell.demand(options.tol, count, session.accuracy["numerics"])

    found: list[tuple[Model, Record]] = []
    for name, index in {name: index for index, name in bands.labels.items()}.items():
        report("effective models at %s", name)
        seeds = [[band] for band in range(count)]
        request = Request.checked(
            cell, bands.k[index], seeds, True, options.radius, options.degeneracy
        )
        for model in build_models(cell, demand, request):
            found.append(
                (
                    model,
                    {"point": name} | model_record(model, options.order, options.validity_error),
                )
            )
    for model, entry in found:
        stem = f"{entry['point'].replace(', ', '_')}_band{'-'.join(map(str, model.bands))}".replace(
            ".", "p"
        )
        entry["fields"] = (
            f"fields/{write_fields(session.comm, model, folder / 'fields', stem).name}"
        )

    record = bands_record(bands) | {"models": [entry for _, entry in found]}
    drawn = [(model, entry["validity"]["radius"]) for model, entry in found]
    queue_sheets(session, bands)
    session.queue("bands.png", lambda: band_diagram(bands, options.case.stem, drawn, options.order))
    return record, lambda: paragraphs(
        bands_table(bands, every_point=False), _models_table(record["models"])
    )


def _models_table(models: list[Record]) -> str:
    rows = []
    for model in models:
        principal = show(np.linalg.eigvalsh(model["mu0"]), 4) if "mu0" in model else ""
        feature = model["feature"] + (f" ({model['regime']})" if model["kind"] == "nearby" else "")
        rows.append(
            [
                model["point"],
                model["bands"],
                *frequency(np.sqrt(model["eigenvalues"].mean())),
                model["kind"],
                feature,
                show(model["rho0"], 4) if "rho0" in model else "",
                principal,
                show(model["validity"]["radius"], 2),
            ]
        )
    titles = [
        "point",
        "bands",
        "ω",
        "f = ω/2π",
        "kind",
        "feature",
        "ρ0",
        "principal μ0",
        "valid to |q|",
    ]
    return (
        f"Effective models, valid while ω is within {models[0]['validity']['error']:g}:\n"
        + table(titles, rows)
    )
