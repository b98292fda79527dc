"""Modes and correctors, as files for ParaView."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..files import replacing
from ..homogenization.long_light import LongLight
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..operators.bloch import BlochOperator
from ..operators.coupled import displacement_and_pressure
from ..parallel import from_root, on_root, together
from ..spectrum.modes import Modes, operator_of
from .csv_files import Columns, complex_columns, to_csv
from .vtk_files import check_series, write_series


def write_fields(
    comm: MPI.Comm, fields: dict[str, Any], folder: Path, stem: str, times: Any = None
) -> str:
    """Write fields/`stem`.pvd, or a chain's .csv, and return that relative path. Collective.

    With `times`, the fields are the frames of one.
    """
    first = next(iter(fields.values()))
    folder = folder / "fields"
    if isinstance(first, np.ndarray):
        columns: Columns = {"mass": np.arange(len(first)) + 1}
        for name, values in fields.items():
            columns |= complex_columns(name, values)

        def write_csv() -> None:
            with replacing(folder / f"{stem}.csv") as draft:
                draft.write_text(to_csv(columns))

        on_root(comm, write_csv)
        return f"fields/{stem}.csv"

    def make_draft() -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))

    frames = [(0.0, fields)]
    if times is not None:
        frames = [(t, {stem: field}) for t, field in zip(times, fields.values(), strict=False)]

    def write_and_check() -> None:
        write_series(draft, stem, frames)
        check_series(draft, stem, len(frames), rank=0)

    def publish() -> None:
        # The index goes last, so that it never names a missing piece.
        for piece in sorted(draft.iterdir(), key=lambda path: path.suffix == ".pvd"):
            os.replace(piece, folder / piece.name)

    draft = from_root(comm, make_draft)
    try:
        if first.function_space.mesh.comm.size == 1:  # Every rank holds the whole mesh.
            on_root(comm, write_and_check)
        else:
            write_series(draft, stem, frames)
            together(comm, lambda: check_series(draft, stem, len(frames), comm.rank))
        on_root(comm, publish)
    finally:
        if comm.rank == 0:
            shutil.rmtree(draft, ignore_errors=True)
    return f"fields/{stem}.pvd"


def model_fields(model: EffectiveModel) -> dict[str, Any]:
    """Each distinct component under a name such as chi2_xy, or phi_band3 in a cluster."""

    def flatten(name: str, field: Any, axes: str = "") -> Iterator[tuple[str, Any]]:
        if not isinstance(field, list):
            yield f"{name}_{axes}" if axes else name, field
            return
        for axis, part in zip("xyz", field, strict=False):
            if axis >= axes[-1:]:
                yield from flatten(name, part, axes + axis)

    found: dict[str, Any] = {}
    has_forces = "eta0" in model.field_names and isinstance(model.function("eta0"), list)
    for name in model.field_names:
        field = model.function(name)
        if name.startswith("eta") and has_forces:
            for axis, part in zip("xyz", field, strict=False):
                found.update(flatten(f"{name}_force_{axis}", part))
        elif model.kind == "isolated" or name == "eta0" or isinstance(model, LongLight):
            found.update(flatten(name, field))
        else:
            for band, part in zip(model.bands, field, strict=True):
                found.update(flatten(f"{name}_band{band}", part))
    return _for_file(cell_fields_of(model).operator, found, model.k)


def mode_fields(modes: Modes) -> dict[str, Any]:
    """Each mode under a name such as mode2, or for light mode2_E and mode2_H. Collective."""
    operator = operator_of(modes)
    kinds = (
        {"_E": modes, "_H": modes.magnetic} if operator.physics.has_edge_elements else {"": modes}
    )
    fields = {
        f"mode{number}{suffix}": field
        for suffix, kind in kinds.items()
        for number, field in enumerate(kind.functions, start=1)
    }
    return _for_file(operator, fields, modes.k)


def _for_file(operator: BlochOperator, fields: dict[str, Any], k: Array) -> dict[str, Any]:
    """Some fields on the cell as the user drew it. A fluid's pressure becomes one of its own."""
    centred = {name: operator.centred(field, k) for name, field in fields.items()}
    if not operator.physics.has_fluid:
        return centred
    parted = {}
    for name, field in centred.items():
        parted[name], parted[f"{name}_pressure"] = displacement_and_pressure(field)
    return parted
