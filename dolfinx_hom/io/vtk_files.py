"""Lagrange fields as a time series in VTK's XML formats, by the writer of DOLFINx."""

from pathlib import Path
from typing import Any

import basix
import basix.ufl
import dolfinx.fem
import dolfinx.io

_LAST_TAG = b"</VTKFile>"


def write_series(folder: Path, stem: str, frames: list[tuple[float, dict[str, Any]]]) -> None:
    """Write `stem`.pvd for some times, each with named Functions of one degree on one mesh.

    It is collective on their mesh, and each rank writes its own pieces.
    """
    frames = [(time, _at_most_three_components(fields)) for time, fields in frames]
    spaces = {each.ufl_shape: each.function_space for each in frames[0][1].values()}
    spaces = {shape: _with_equal_steps(space) for shape, space in spaces.items()}
    comm = next(iter(spaces.values())).mesh.comm
    with dolfinx.io.VTKFile(comm, folder / f"{stem}.pvd", "w") as series:
        for time, fields in frames:
            copies = [
                _interpolated(field, spaces[field.ufl_shape], name)
                for name, field in fields.items()
            ]
            series.write_function(copies, float(time))


def check_series(folder: Path, stem: str, frames: int, rank: int) -> None:
    """Raise OSError unless one rank's files of a series are whole. It does not communicate.

    DOLFINx does not report a file that it failed to write, as on a full disk.
    """
    names = [f"{stem}_p{rank}_{number:06}.vtu" for number in range(frames)]
    if rank == 0:
        names += [f"{stem}{number:06}.pvtu" for number in range(frames)]
        names.append(f"{stem}.pvd")
    for name in names:
        _require_whole(folder / name)


def _at_most_three_components(fields: dict[str, Any]) -> dict[str, Any]:
    """VTK's vectors have three components, so a longer field becomes one scalar for each."""
    if next(iter(fields.values())).function_space.value_size <= 3:
        return fields
    return {
        f"{name}_{number}": component.collapse()
        for name, field in fields.items()
        for number, component in enumerate(field.split(), start=1)
    }


def _with_equal_steps(space: Any) -> Any:
    """A space of the same polynomials, with its nodes at equal steps, as VTK assumes them."""
    element = basix.ufl.element(
        "Lagrange",
        space.mesh.basix_cell(),
        space.element.basix_element.degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=space.element.basix_element.discontinuous,
        shape=space.value_shape or None,
    )
    return dolfinx.fem.functionspace(space.mesh, element)


def _interpolated(field: Any, space: Any, name: str) -> Any:
    copy = dolfinx.fem.Function(space, name=name)
    copy.interpolate(field)
    copy.x.scatter_forward()
    return copy


def _require_whole(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2 * len(_LAST_TAG), 0))
        if _LAST_TAG not in file.read():
            raise OSError(f"{path.name} was cut short: is the disk full?")
