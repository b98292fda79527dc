"""The JSON objects of bands and of modes."""

import numpy as np

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice
from ...json_values import Record, read_array, read_value, write_value
from ...spectrum.bands import Bands, denser_grids
from ...spectrum.modes import Modes
from ...spectrum.points.kpoints import grid_points, reduced_k
from ...spectrum.zone.band_surfaces import BandSurfaces
from ...spectrum.zone.gaps import Gap
from .layout import Layout, Stored


def _write_labels(bands: Bands) -> Record:
    return {"labels": [{"index": index, "name": name} for index, name in bands.labels.items()]}


def _read_labels(record: Record) -> dict[int, str]:
    return {label["index"]: label["name"] for label in record["labels"]}


def _write_gaps(bands: Bands) -> Record:
    return {"gaps": _gap_records(bands.gaps)}


def _read_gaps(record: Record) -> list[Gap]:
    return [read_value(Gap, gap) for gap in record["gaps"]]


def _write_unresolved_gaps(bands: Bands) -> Record:
    return {"unresolved_gaps": _gap_records(list(bands.unresolved_gaps))}


def _read_unresolved_gaps(record: Record) -> tuple[Gap, ...]:
    return tuple(read_value(Gap, gap) for gap in record.get("unresolved_gaps", []))


def _gap_records(gaps: list[Gap]) -> list[Record]:
    records: list[Record] = write_value(gaps)
    for gap in records:
        if not gap["derivatives"]:
            del gap["derivatives"]
    return records


def _write_refined(bands: Bands) -> Record:
    return {} if bands.refined is None else {"refined": BANDS.write(bands.refined)}


def _read_refined(record: Record) -> Bands | None:
    return BANDS.read(record["refined"]) if "refined" in record else None


def _write_quality(bands: Bands) -> Record:
    return {} if bands.quality_factor is None else {"quality_factor": bands.quality_factor}


def _read_quality(record: Record) -> Array | None:
    if record.get("quality_factor") is None:
        return None
    # JSON has one null for both: Q is infinite without loss, and undefined only at ω = 0.
    quality = read_array(record["quality_factor"])
    quality[np.isnan(quality) & (read_array(record["omega"]) > 0)] = np.inf
    return quality


def _write_denser_grids(bands: Bands) -> Record:
    """What lets loaded bands give the same densities and contours, if their own grid is coarse."""
    grids = denser_grids(bands)
    return {"filled_in": write_value(grids)} if grids else {}


def _read_denser_grids(record: Record) -> dict[str, BandSurfaces] | None:
    return read_value(dict[str, BandSurfaces], record.get("filled_in", {})) or None


def _write_models(bands: Bands) -> Record:
    """Only bands that were loaded from the results of `run` have models."""
    return {"models": [dict(model.stored) for model in bands.models]} if bands.models else {}


def _read_models(record: Record) -> tuple[object, ...]:
    from .models import read_model  # A sweep need not wait for the imports of the models.

    # The first release stored the lattice with the bands alone.
    return tuple(read_model(model, record["lattice"]) for model in record.get("models", []))


def _with_grid(record: Record) -> Record:
    """The first release did not say whether the points are a grid, so they must show it."""
    if "grid" in record:
        return record
    lattice = Lattice(record["lattice"])
    k = read_array(record["k"])
    count = round(len(k) ** (1 / lattice.dimension))
    is_grid = (
        record["distance"] is None
        and not record["labels"]
        and count >= 2
        and count**lattice.dimension == len(k)
        and np.abs(grid_points(lattice, count).k - k).max() < 1e-9 * lattice.zone_radius
    )
    return record | {"grid": count if is_grid else None}


BANDS: Layout = Layout(
    Bands,
    special={
        "labels": Stored(_write_labels, _read_labels),
        "gaps": Stored(_write_gaps, _read_gaps),
        "unresolved_gaps": Stored(_write_unresolved_gaps, _read_unresolved_gaps),
        "refined": Stored(_write_refined, _read_refined),
        "quality_factor": Stored(_write_quality, _read_quality),
        "models": Stored(_write_models, _read_models),
        "_filled_in": Stored(_write_denser_grids, _read_denser_grids, in_files_only=True),
    },
    optional=(
        "polarisation",
        "solid_share",
        "location",
        "confinement",
        "parity",
        "bulk",
        "derivatives",
    ),
    derived=lambda bands: {"k_reduced": bands.k_reduced},
    upgrade=_with_grid,
)

MODES = Layout(
    Modes,
    optional=("parity",),
    derived=lambda modes: {"k_reduced": reduced_k(modes.lattice, modes.k)},
)
