"""Results as CSV text. A value that does not exist is an empty field."""

import csv
import io
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..notation import PER_WAVELENGTH, Notation
from ..result import notation_of, with_notation
from ..spectrum.bands import Bands, branch_order
from ..spectrum.waves import Waves, travelling
from ..spectrum.zone.gaps import Gap

if TYPE_CHECKING:  # Sweeps need not wait for its imports.
    from ..design.optimize import Optimum
    from ..design.scan import Scan
    from ..effective.effective_density import EffectiveDensity
    from ..envelopes.solution import EnvelopeSolution
    from ..green.compute_green import GreenFunction
    from ..spectrum.modes import Modes
    from ..topology.topology import Topology
    from ..transmission.transmission import Transmission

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


def in_unit(notation: Notation, omega: Array, prefix: str = "") -> Columns:
    """Columns with frequencies (n,) or (n, bands) in the unit asked for, if there is one."""
    if notation.unit is None:
        return {}
    name = prefix + ("a_per_lambda" if notation.unit == PER_WAVELENGTH else f"f_{notation.unit}")
    values = notation.frequency(np.asarray(omega, dtype=float))
    return {name: values} if values.ndim == 1 else by_band(name, values)


def frequency_columns(notation: Notation, omega: Array) -> Columns:
    """ω, f = ω/2π, and the frequency in the unit asked for."""
    return {"omega": omega, "f": omega / (2 * np.pi)} | in_unit(notation, omega)


def polarisation_columns(shares: Array | None) -> dict[str, Array]:
    """The three shares (..., 3) of a solid's modes, by name."""
    if shares is None:
        return {}
    names = (f"polarisation_{name}" for name in ("along", "across", "out_of_plane"))
    return dict(zip(names, np.moveaxis(shares, -1, 0), strict=True))


def bands_csv(bands: Bands, follow: bool = False) -> str:
    """The frequencies at each k and all that is known of their modes, by band or by branch."""
    omega = bands.omega
    further = polarisation_columns(bands.polarisation)
    if bands.solid_share is not None:
        further["solid_share"] = bands.solid_share
    if bands.location is not None:
        names = (f"location_{name}" for name in ("lower", "middle", "upper"))
        further.update(zip(names, np.moveaxis(bands.location, -1, 0), strict=True))
    if bands.confinement is not None:
        further["confinement"] = bands.confinement
    further |= {f"parity_{name}": signs for name, signs in (bands.parity or {}).items()}
    quality = bands.quality_factor
    if follow:
        from ..spectrum.zone.branches import along_branches  # scipy is slow to import.

        order = branch_order(bands)
        omega = along_branches(omega, order)
        quality = None if quality is None else along_branches(quality, order)
        further = {name: along_branches(values, order) for name, values in further.items()}

    columns = k_columns(bands) | by_band("omega", omega) | by_band("f", omega / (2 * np.pi))
    columns |= {} if quality is None else by_band("Q", quality)
    columns |= in_unit(notation_of(bands), omega)
    for name, values in further.items():
        columns |= by_band(name, values)
    return to_csv(columns)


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
    columns |= _edges_in_unit(notation_of(bands), gaps)
    return to_csv(columns)


def _edges_in_unit(notation: Notation, gaps: list[Gap]) -> Columns:
    lower = in_unit(notation, np.array([gap.lower for gap in gaps]), "lower_")
    return lower | in_unit(notation, np.array([gap.upper for gap in gaps]), "upper_")


def with_listed_receivers(green: "GreenFunction") -> "GreenFunction":
    """The result with its receivers in a plain list, whatever their shape was."""
    axes = green.points.ndim - 1
    parts = {name: getattr(green, name) for name in ("points", "u", "monopole", "dipole")}
    flat = {name: x.reshape(-1, *x.shape[axes:]) for name, x in parts.items() if x is not None}
    return with_notation(replace(green, **flat), notation_of(green))


def green_csv(results: "dict[str, GreenFunction]", method: str) -> str:
    """u by the chosen method, then by any others, then the parts of the paper's envelope."""
    green = results[method]
    field = notation_of(green).field
    columns = by_axis("", green.points) | {
        name: u.real for name, u in by_component(field, green.u).items()
    }
    for name in (name for name in results if name != method):
        columns |= {n: u.real for n, u in by_component(f"{field}_{name}", results[name].u).items()}
    for name, result in results.items():
        if np.nan_to_num(result.u.imag).any():
            entries = by_component(field if name == method else f"{field}_{name}", result.u)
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


def density_csv(notation: Notation, omega: Array, density: Array, error: Array) -> str:
    """The density of states."""
    columns: Columns = {"omega": omega, "f": omega / (2 * np.pi)}
    columns |= {"states_per_omega": density, "error": error}
    for name, values in in_unit(notation, omega).items():
        columns |= {name: values, f"states_per_{name}": density / notation.per_omega}
    return to_csv(columns)


def contour_csv(notation: Notation, contours: list[dict[str, Any]], dimension: int) -> str:
    """One row per vertex, with the polylines numbered."""
    counts = [len(contour["k"]) for contour in contours]
    columns: Columns = {"line": np.repeat(np.arange(len(contours)) + 1, counts)}
    columns |= {
        key: np.repeat([contour[key] for contour in contours], counts) for key in ("omega", "band")
    }
    vertices = np.vstack([np.empty((0, dimension)), *(contour["k"] for contour in contours)])
    return to_csv(columns | by_axis("k", vertices) | in_unit(notation, np.array(columns["omega"])))


def derivative_csv(bands: Bands) -> str:
    """∂ω/∂p of each band at each k, parameter by parameter."""
    columns = k_columns(bands)
    for name, rates in (bands.derivatives or {}).items():
        columns |= by_band(f"d_{name}", rates)
    for name, rates in (bands.derivatives or {}).items():
        columns |= in_unit(notation_of(bands), rates, f"d_{name}_")
    return to_csv(columns)


def scan_csv(scan: "Scan") -> str:
    """The range of each band at each step."""
    ranges = by_band("lowest", scan.lowest) | by_band("highest", scan.highest)
    columns: Columns = {scan.parameter: scan.values} | ranges | {"failure": scan.failures}
    columns |= in_unit(notation_of(scan), scan.lowest, "lowest_")
    return to_csv(columns | in_unit(notation_of(scan), scan.highest, "highest_"))


def gap_map_csv(scan: "Scan") -> str:
    """One row per step and gap."""
    rows = [
        (value, gap) for value, gaps in zip(scan.values, scan.gaps, strict=True) for gap in gaps
    ]
    columns: Columns = {scan.parameter: [float(value) for value, _ in rows]}
    columns |= {"band_below": [gap.bands[0] for _, gap in rows]}
    names = "lower", "upper", "relative_width"
    columns |= {name: [getattr(gap, name) for _, gap in rows] for name in names}
    return to_csv(columns | _edges_in_unit(notation_of(scan), [gap for _, gap in rows]))


def waves_csv(waves: Waves) -> str:
    """The wavenumbers at each frequency."""
    omega = np.atleast_1d(waves.omega)
    k = np.atleast_2d(waves.k)
    columns: Columns = {"omega": omega, "f": omega / (2 * np.pi)}
    columns |= by_band("k_re", k.real) | by_band("k_im", k.imag)
    columns |= by_band("dB_per_cell", np.atleast_2d(waves.attenuation))
    columns |= in_unit(notation_of(waves), omega)
    columns |= by_band("travels", np.atleast_2d(travelling(waves)).astype(int))
    for name, shares in polarisation_columns(waves.polarisation).items():
        columns |= by_band(name, np.atleast_2d(shares))
    return to_csv(columns)


def transmission_csv(result: "Transmission") -> str:
    """One row per incident wave, with its shares in all and by order, and any probes."""
    columns = frequency_columns(notation_of(result), result.omega.ravel())
    for name in ("angle", "azimuth", "transmission", "reflection", "absorption"):
        if (values := getattr(result, name)) is not None:
            columns[name] = values.ravel()
    for name in ("t", "r"):
        if (values := getattr(result, name)) is not None:
            columns |= complex_columns(name, values.ravel())
    for order in result.orders:
        name = (order.polarisation or "") + "_".join(map(str, order.order))
        columns[f"transmission_{name}"] = order.transmission.ravel()
        columns[f"reflection_{name}"] = order.reflection.ravel()
    if result.u is not None and result.points is not None:
        fields = result.u.reshape(result.omega.size, len(result.points), -1)
        # A fluid's pressure follows the displacement.
        names = (
            ["u"] if fields.shape[2] == 1 else [*["ux", "uy", "uz"][: result.points.shape[1]], "p"]
        )
        for probe, component in np.ndindex(fields.shape[1:]):
            columns |= complex_columns(
                f"{names[component]}_{probe + 1}", fields[:, probe, component]
            )
    return to_csv(columns)


def effective_csv(result: "EffectiveDensity") -> str:
    """One row per frequency, with each entry of the density and its error."""
    columns = frequency_columns(notation_of(result), result.omega)
    for index in np.ndindex(result.density.shape[1:]):
        name = result.quantity + "_" * bool(index) + "".join("xyz"[axis] for axis in index)
        values = result.density[:, *index]
        columns |= complex_columns(name, values) if np.iscomplexobj(values) else {name: values}
    return to_csv(columns | {"error": result.density_error})


def modes_csv(modes: "Modes") -> str:
    """One row per mode."""
    columns: Columns = {"mode": np.arange(len(modes.omega)) + 1}
    columns |= frequency_columns(notation_of(modes), modes.omega)
    return to_csv(columns | {f"parity_{name}": x for name, x in (modes.parity or {}).items()})


def entries_csv(values: dict[str, Any]) -> str:
    """One row per entry of some named numbers and tensors, with its indices from 1."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    entries = [
        (name, index, x[index]) for name, x in arrays.items() for index in np.ndindex(x.shape)
    ]
    columns: Columns = {
        "name": [name for name, _, _ in entries],
        "index": [" ".join(str(i + 1) for i in index) for _, index, _ in entries],
    }
    return to_csv(columns | complex_columns("value", np.array([x for *_, x in entries], complex)))


def envelope_csv(found: "EnvelopeSolution") -> str:
    """One row per mode or per frame."""
    if found.times is None:
        columns = frequency_columns(notation_of(found), found.omega)
    else:
        columns = {"time": found.times}
    columns |= by_axis("centre_", found.centres) | by_axis("width_", found.widths)
    return to_csv(columns | {"wavenumber": found.wavenumbers, "model_error": found.model_error})


def optimum_csv(best: "Optimum") -> str:
    """Each parameter and the objective, before and after."""
    return to_csv(
        {
            "name": [*best.parameters, "objective"],
            "before": [*best.initial_parameters.values(), best.initial_objective],
            "after": [*best.parameters.values(), best.objective],
        }
    )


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
