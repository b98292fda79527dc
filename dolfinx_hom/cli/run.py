"""`dolfinx-hom run`: the main job."""

from dataclasses import replace
from pathlib import Path

from ..arrays import positive_number
from ..homogenization.driver import build_models
from ..homogenization.workshop import Model, Request
from ..io.fields import write_fields
from ..io.records import Record, bands_record, model_record
from ..io.tables.bands import summary_table
from ..io.tables.layout import paragraphs
from ..io.tables.models import overview_table
from ..plot.band_diagram import band_diagram
from ..progress import report
from .bands import sweep_bands
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Bands on a path, then the right model for each band at each corner of the path."""
    options, cell = session.options, session.cell
    folder = options.output or Path(f"{options.case.stem}-results")
    session.use_folder(folder)
    positive_number(options.validity_error, "--validity-error")
    request = Request.checked(cell, True, options.radius, options.degeneracy)

    bands = sweep_bands(session)
    count = bands.omega.shape[1]
    demand = cell.demand(bands=count, **session.accuracy)
    models: list[Model] = []
    entries: list[Record] = []
    for name, index in {name: index for index, name in bands.labels.items()}.items():
        report("effective models at %s", name)
        here = replace(request, seeds=[[band] for band in range(count)])
        for model in build_models(cell, demand, bands.k[index], here):
            models.append(model)
            entries.append(
                {"point": name} | model_record(model, options.order, options.validity_error)
            )

    for model, entry in zip(models, entries, strict=True):
        point = entry["point"].replace(", ", "_").replace(".", "p")
        stem = f"{point}_band{'-'.join(map(str, model.bands))}"
        entry["fields"] = write_fields(session.comm, model, folder, stem)
    drawn = list(zip(models, [entry["validity"]["radius"] for entry in entries], strict=True))
    session.queue("bands.png", band_diagram, bands, options.case.stem, drawn, options.order)
    record = bands_record(bands) | {"models": entries}
    return record, lambda: paragraphs(summary_table(bands), overview_table(entries))
