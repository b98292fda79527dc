"""`dolfinx-hom mesh`."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ..arrays import whole_number
from ..errors import InputError
from ..files import replacing
from ..geometry.mesh_files.msh_format import write_msh
from ..io.cases.mesh_case import describe_mesh_case
from ..io.records.layout import header
from ..io.reports.layout import pairs
from ..json_values import Record
from ..media.piecewise_cell import PiecewiseCell
from ..media.requests import default_bands, resolution_for
from ..parallel import from_root
from ..plot.cell import cell_figure, picture_cell
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Write the mesh that a computation would most likely end on."""
    cell = session.cell
    options = session.options
    path = options.output
    case = options.output.with_name(f"{options.output.name}.toml")
    if not isinstance(cell, PiecewiseCell):
        raise InputError("a chain has no mesh")
    cell.require_lossless()
    if path.suffix != ".msh":
        raise InputError(f"the mesh is written in gmsh's format, so {path} must end in .msh")
    session.use_folder(path.parent)
    session.folder = None
    bands = default_bands(cell) if options.bands is None else whole_number(options.bands, "--bands")
    resolution = resolution_for(cell, bands=bands, **session.accuracy)
    *_, level = islice(cell.levels(resolution), 2)
    mesh, dofs, _ = cell.mesh(level)
    picture = picture_cell(cell, resolution, height=1)
    figure = path.with_name(f"{path.name}.{options.figures}")

    def write() -> Record:
        assert mesh is not None
        # The copies of an inclusion in a supercell are one material.
        first = np.array([cell.fillings.index(filling) for filling in cell.fillings])
        merged = replace(mesh, regions=first[mesh.regions])
        with (
            replacing(path) as draft,
            replacing(case) as case_draft,
            replacing(figure) as figure_draft,
        ):
            cell_figure(picture, options.case.stem).savefig(figure_draft)
            write_msh(draft, merged, cell.fillings)
            case_draft.write_text(
                describe_mesh_case(
                    path.name, merged, cell.enclosure, cell.fillings, cell.unit, cell.outside
                ),
                "utf-8",
            )
        return header(dofs) | {
            "file": str(path),
            "case": str(case),
            "figure": str(figure),
            "cell_type": mesh.cell_type,
            "cells": len(mesh.cells),
            "geometry_degree": mesh.degree,
            "degree": level.degree,
        }

    record = from_root(session.comm, write)
    shown = ("file", "case", "figure", "cell_type", "cells", "geometry_degree", "degree", "dofs")
    return record, lambda: pairs([(key.replace("_", " "), record[key]) for key in shown])
