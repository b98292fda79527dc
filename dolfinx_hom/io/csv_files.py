"""Results as CSV text. A value that does not exist is an empty field."""

import csv
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..spectrum.bands import Bands

if TYPE_CHECKING:  # Sweeps need not wait for its imports.
    from ..design.scan import Scan
    from ..green.compute_green import GreenFunction
    from ..spectrum.waves import Waves
    from ..topology.topology import Topology

type Columns = dict[str, Iterable[Any]]


def to_csv(columns: Columns) -> str:
    """A header row, then the columns side by side."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    cells = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values()]
    writer.writerows(
        ["" if cell != cell else cell for cell in row] for row in zip(*cells, strict=True)
    )
    return text.getvalue()


def by_axis(prefix: str, vectors: Array, axes: str = "xyz") -> Columns:
    """One column per coordinate of vectors (n, d)."""
    return {f"{prefix}{axis}": column for axis, column in zip(axes, vectors.T, strict=False)}


def by_band(prefix: str, values: Array) -> Columns:
    """One column per band of values (n, bands)."""
    return {f"{prefix}_{band}": column for band, column in enumerate(values.T, start=1)}


def complex_columns(name: str, values: Array) -> Columns:
    """The real and the imaginary part."""
    return {
        f"{name}_re": values.real,
        f"{name}_im": np.where(np.isfinite(values), values.imag, np.nan),
    }


def k_columns(bands: Bands) -> Columns:
    """Each point's name, its reduced and Cartesian coordinates, and its place on a path."""
    columns: Columns = {"point": [bands.labels.get(index, "") for index in range(len(bands.k))]}
    columns |= by_axis("k", bands.k_reduced, "123") | by_axis("k", bands.k)
    return columns if bands.distance is None else columns | {"distance": bands.distance}


def bands_csv(bands: Bands, omega: Array) -> str:
    """ω and f = ω/2π at each k."""
    columns = k_columns(bands) | by_band("omega", omega) | by_band("f", omega / (2 * np.pi))
    with_quality = bands.quality_factor is not None and omega is bands.omega
    return to_csv(
        columns | (by_band("Q", np.asarray(bands.quality_factor)) if with_quality else {})
    )


def velocity_csv(bands: Bands) -> str:
    """The group velocity of each band at each k, then the error of each."""
    columns = k_columns(bands)
    for band in range(bands.omega.shape[1]):
        columns |= by_axis(f"v{band + 1}_", bands.group_velocity[:, band])
    if bands.group_velocity_error is not None:
        columns |= by_band("error", bands.group_velocity_error)
    return to_csv(columns)


def gap_csv(bands: Bands) -> str:
    """The gaps, and where their edges lie."""
    gaps = bands.gaps
    dimension = bands.lattice.dimension
    columns: Columns = {
        "band_below": [g.bands[0] for g in gaps],
        "band_above": [g.bands[1] for g in gaps],
    }
    for name in ("lower", "upper", "relative_width", "complete"):
        columns[name] = [getattr(gap, name) for gap in gaps]
    for name in ("lower_k", "upper_k"):
        places = [
            np.full(dimension, np.nan) if (k := getattr(gap, name)) is None else k for gap in gaps
        ]
        columns |= by_axis(name, np.reshape(places, (-1, dimension)))
    return to_csv(columns)


def green_csv(results: "dict[str, GreenFunction]", method: str) -> str:
    """u by the chosen method, then by any others, then the parts of the paper's envelope."""
    green = results[method]
    columns = by_axis("", green.points) | {
        name: u.real for name, u in by_component("u", green.u).items()
    }
    for name in (name for name in results if name != method):
        columns |= {n: u.real for n, u in by_component(f"u_{name}", results[name].u).items()}
    for name, result in results.items():
        if np.nan_to_num(result.u.imag).any():
            entries = by_component("u" if name == method else f"u_{name}", result.u)
            columns |= {
                f"{title}_im": np.where(np.isfinite(u), u.imag, np.nan)
                for title, u in entries.items()
            }
    for name, parts in (("monopole", green.monopole), ("dipole", green.dipole)):
        for number, values in enumerate([] if parts is None else parts.swapaxes(0, 1), start=1):
            for title, column in by_component(f"{name}{number}", values).items():
                columns |= complex_columns(title, column)
    return to_csv(columns)


def by_component(name: str, values: Array) -> dict[str, Array]:
    """One column per entry of the vectors or tensors (n, ...), as in u_xy. A scalar has one."""
    return {
        "_".join([name, "".join("xyz"[i] for i in index)]).rstrip("_"): values[:, *index]
        for index in np.ndindex(values.shape[1:])
    }


def density_csv(omega: Array, density: Array, error: Array) -> str:
    """The density of states."""
    return to_csv(
        {"omega": omega, "f": omega / (2 * np.pi), "states_per_omega": density, "error": error}
    )


def contour_csv(contours: list[dict[str, Any]], dimension: int) -> str:
    """One row per vertex, with the polylines numbered."""
    counts = [len(contour["k"]) for contour in contours]
    columns: Columns = {"line": np.repeat(np.arange(len(contours)) + 1, counts)}
    columns |= {
        key: np.repeat([contour[key] for contour in contours], counts) for key in ("omega", "band")
    }
    vertices = np.vstack([np.empty((0, dimension)), *(contour["k"] for contour in contours)])
    return to_csv(columns | by_axis("k", vertices))


def derivative_csv(bands: Bands) -> str:
    """∂ω/∂p of each band at each k, parameter by parameter."""
    columns = k_columns(bands)
    for name, rates in (bands.derivatives or {}).items():
        columns |= by_band(f"d_{name}", rates)
    return to_csv(columns)


def scan_csv(scan: "Scan") -> str:
    """The range of each band at each step."""
    ranges = by_band("lowest", scan.lowest) | by_band("highest", scan.highest)
    return to_csv({scan.parameter: scan.values} | ranges | {"failure": scan.failures})


def gap_map_csv(scan: "Scan") -> str:
    """One row per step and gap."""
    rows = [
        (value, gap) for value, gaps in zip(scan.values, scan.gaps, strict=True) for gap in gaps
    ]
    columns: Columns = {scan.parameter: [float(value) for value, _ in rows]}
    columns |= {"band_below": [gap.bands[0] for _, gap in rows]}
    names = "lower", "upper", "relative_width"
    return to_csv(columns | {name: [getattr(gap, name) for _, gap in rows] for name in names})


def waves_csv(waves: "Waves") -> str:
    """The wavenumbers at each frequency."""
    omega = np.atleast_1d(waves.omega)
    k = np.atleast_2d(waves.k)
    columns: Columns = {"omega": omega, "f": omega / (2 * np.pi)}
    columns |= by_band("k_re", k.real) | by_band("k_im", k.imag)
    return to_csv(columns | by_band("dB_per_cell", np.atleast_2d(waves.attenuation)))


def curvature_csv(found: "Topology") -> str:
    """The mean Berry curvature of each plaquette, by its centre."""
    values = np.asarray(found.curvature_map)
    centres = (np.indices(values.shape).reshape(2, -1).T + 0.5) / len(values)
    places = by_axis("k", centres, "12") | by_axis("k", centres @ found.lattice.reciprocal[:2])
    return to_csv(places | {"curvature": values.ravel()})


def wilson_csv(found: "Topology") -> str:
    """The phases of each Wilson loop."""
    phases = np.asarray(found.wilson_loops)
    return to_csv({"k2": np.arange(len(phases)) / len(phases)} | by_band("phase", phases))
