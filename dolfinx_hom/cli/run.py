"""`dolfinx-hom run`: the main job."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import positive_number
from ..homogenization.equivalent_models import SettledPoint
from ..homogenization.homogenize import build_models
from ..homogenization.long_light import NoUniformMediumError
from ..homogenization.model_builder import Model, ModelOptions
from ..io.field_files import model_fields, write_fields
from ..io.records.bands import BANDS
from ..io.records.evaluations import direction_record, model_record
from ..io.reports.bands import summary_report
from ..io.reports.layout import paragraphs
from ..io.reports.models import overview_report
from ..json_values import Record
from ..media.requests import resolution_for
from ..plot.band_diagram import band_diagram
from ..plot.cell import cell_figure, picture_cell
from ..progress import announce, report
from ..spectrum.reduced.look_ahead import for_look_ahead
from .bands import sweep_bands
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Bands on a path, then the right model for each band at each corner of the path."""
    options = session.options
    cell = session.cell
    cell.require_lossless()
    folder = options.output or Path(f"{options.case.stem}-results")
    session.use_folder(folder)
    positive_number(options.validity_error, "--validity-error")
    model_options = ModelOptions.checked(cell, True, options.radius, options.degeneracy)

    bands = sweep_bands(session)
    count = bands.omega.shape[1]
    resolution = resolution_for(cell, bands=count, **session.accuracy)
    models: list[Model] = []
    earlier: list[SettledPoint] = []
    entries: list[Record] = []
    for name, index in {name: index for index, name in bands.labels.items()}.items():
        report("effective models at %s", name)
        here = replace(model_options, seeds=[[band] for band in range(count)], taylor=0)
        build = partial(build_models, cell, resolution, bands.k[index], earlier=earlier)
        try:
            found = build(here)
        except NoUniformMediumError:
            announce("at %s, the bands that start from ω = 0 along conductors get no model", name)
            moving = [[band] for band in np.flatnonzero(bands.omega[index]).tolist()]
            found = build(replace(here, seeds=moving)) if moving else []
        for model in found:
            models.append(model)
            entry = {"point": name} | model_record(model, options.order, options.validity_error)
            entry["directions"] = [
                direction_record(model.along(axis), 2) for axis in np.eye(len(model.k))
            ]
            entries.append(entry)

    for model, entry in zip(models, entries, strict=True):
        point = entry["point"].replace(", ", "_").replace(".", "p")
        stem = f"{point}_band{'-'.join(map(str, model.bands))}"
        entry["fields"] = write_fields(session.comm, model_fields(model), folder, stem)
    drawn = list(zip(models, [entry["validity"]["radius"] for entry in entries], strict=True))
    picture = picture_cell(cell, for_look_ahead(resolution, cell.dimension))
    session.queue_figure("cell", cell_figure, picture, options.case.stem)
    session.queue_figure("bands", band_diagram, bands, options.case.stem, drawn, options.order)
    record = BANDS.write(bands) | {"models": entries}
    overview = partial(overview_report, entries, bands.gaps, cell.notation)
    return record, lambda: paragraphs(summary_report(bands), overview())
