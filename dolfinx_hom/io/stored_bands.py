"""Bands from their JSON objects, those of the first release included."""

import numpy as np

from ..geometry.lattices.lattice import Lattice
from ..spectrum.bands import Bands
from ..spectrum.points.kpoints import grid_points
from ..spectrum.zone.band_surfaces import BandSurfaces
from ..spectrum.zone.gaps import Gap
from .json_records import Record, read_array

_OPTIONAL_ARRAYS = (
    "distance",
    "group_velocity_error",
    "polarisation",
    "location",
    "bulk",
    "quality_factor",
)


def restore_bands(record: Record) -> Bands:
    """The bands, without the models of a `run`."""
    lattice = Lattice(record["lattice"])
    k = read_array(record["k"])
    optional: Record = {
        key: None if record.get(key) is None else read_array(record[key])
        for key in _OPTIONAL_ARRAYS
    }
    if (quality := optional["quality_factor"]) is not None:
        # JSON has one null for both: Q is infinite without loss, and undefined only at ω = 0.
        quality[np.isnan(quality) & (read_array(record["omega"]) > 0)] = np.inf
    filled_in = {
        name: BandSurfaces(*(read_array(part[key]) for key in ("basis", "values", "slopes")))
        for name, part in record.get("filled_in", {}).items()
    }
    rates = record.get("derivatives")
    return Bands(
        k=k,
        omega=read_array(record["omega"]),
        group_velocity=read_array(record["group_velocity"]),
        derivatives=rates and {name: read_array(values) for name, values in rates.items()},
        gaps=[Gap.restore(gap) for gap in record["gaps"]],
        labels={label["index"]: label["name"] for label in record["labels"]},
        grid=record["grid"] if "grid" in record else _grid(record, lattice),
        near=record.get("near"),
        lattice=lattice,
        method=record["method"],
        **optional,
        dofs=record["dofs"],
        error_estimate=record["error_estimate"],
        _filled_in=filled_in or None,
    )


def _grid(record: Record, lattice: Lattice) -> int | None:
    """The first release did not say whether the points are a grid, so they must show it."""
    k = read_array(record["k"])
    count = round(len(k) ** (1 / lattice.dimension))
    if (
        record["distance"] is not None
        or record["labels"]
        or count < 2
        or count**lattice.dimension != len(k)
    ):
        return None
    return (
        count
        if np.abs(grid_points(lattice, count).k - k).max() < 1e-9 * lattice.zone_radius
        else None
    )
