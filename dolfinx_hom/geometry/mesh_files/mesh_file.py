"""Turning a mesh file's contents into a periodic cell with materials."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, suggest
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident
from ..materials import Filling
from ..mesh.mesh_data import MeshData
from ..mesh.walls import outer_facets, snap_walls
from .lattice_inference import infer_lattice


@dataclass(frozen=True, eq=False)
class MeshFile:
    """What a reader found.

    Attributes:
        mesh: The cells. Its regions hold the file's group numbers.
        names: The names of those cell groups that have one.
        boundaries: The vertex coordinates of each facet group, (facets, vertices, 3), under
            its number and under its name.
        translations: The translations that the file declares periodic, (n, 3).
    """

    mesh: MeshData
    names: dict[int, str] = field(default_factory=dict)
    boundaries: dict[str, Array] = field(default_factory=dict)
    translations: Array = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(self.mesh.cell_type, 3)


def build_cell(
    file: MeshFile,
    lattice: Lattice | None,
    fillings: dict[str, Filling],
    clamped: list[str],
    connected: bool,
) -> tuple[MeshData, Lattice]:
    """The periodic mesh, whose regions index `fillings` in order, and its lattice."""
    if lattice is not None and lattice.dimension != file.dimension:
        raise InputError(
            f"the lattice has {lattice.dimension} dimensions and the mesh {file.dimension}"
        )
    if not np.isfinite(file.mesh.points).all():
        raise InputError("the mesh has coordinates that are not finite")
    mesh = replace(file.mesh, regions=_regions(file, list(fillings)), clamped=_clamp(file, clamped))
    axes = _own_axes(mesh.points, file.dimension)
    mesh = replace(mesh, points=mesh.points @ axes.T)
    if (tangled := ~(mesh.distortion() > 0)).any():
        where = mesh.points[mesh.cells[tangled.argmax()]].mean(axis=0)
        raise InputError(f"the mesh has {tangled.sum()} flat or tangled cells, one near {where}")
    lattice = lattice or infer_lattice(outer_facets(mesh), file.translations @ axes.T)
    mesh = snap_walls(mesh, lattice, connected)
    return mesh.without_voids(list(fillings.values()), lattice), lattice


def _regions(file: MeshFile, wanted: list[str]) -> Array:
    numbers, which = np.unique(file.mesh.regions, return_inverse=True)
    titles = [file.names.get(number, str(number)) for number in numbers]
    owner: dict[int, int] = {}
    for index, name in enumerate(wanted):
        exact = [g for g, title in enumerate(titles) if title == name]
        loose = [g for g, title in enumerate(titles) if title.lower() == name.lower()]
        groups = exact or loose or [g for g, number in enumerate(numbers) if str(number) == name]
        if not groups:
            raise InputError(f"materials.{name} matches no group of cells. {suggest(name, titles)}")
        for group in groups:
            if owner.setdefault(group, index) != index:
                raise InputError(
                    f"materials.{name} and materials.{wanted[owner[group]]} are one group"
                )
    if missing := [title for group, title in enumerate(titles) if group not in owner]:
        raise InputError(
            f"the mesh's group '{missing[0]}' has no material: add [materials.{missing[0]}]"
        )
    return np.array([owner[group] for group in range(len(numbers))])[which]


def _clamp(file: MeshFile, names: list[str]) -> Array:
    mesh = file.mesh
    groups = {name.lower(): facets for name, facets in file.boundaries.items()}
    for name in names:
        if name.lower() not in groups:
            hint = suggest(name, file.boundaries) if groups else "It has no such groups."
            raise InputError(f"mesh.clamped: the mesh has no boundary group '{name}'. {hint}")
    if not names:
        return mesh.clamped
    ours = mesh.points[mesh.facets].mean(axis=2).reshape(mesh.clamped.size, -1)
    theirs = np.concatenate([groups[name.lower()].mean(axis=1) for name in names])
    labels = coincident(np.concatenate([ours, theirs]), 1e-13 * np.abs(ours).max())
    if not np.isin(labels[len(ours) :], labels[: len(ours)]).all():
        raise InputError("mesh.clamped: some facets of these groups are not faces of any cell")
    return np.isin(labels[: len(ours)], labels[len(ours) :]).reshape(mesh.clamped.shape)


def _own_axes(points: Array, dimension: int) -> Array:
    """Orthonormal axes of the line, plane or space that the mesh fills: x, y, z where possible."""
    _, spreads, frame = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if (spreads[dimension:] > 1e-5 * spreads[0]).any():
        raise InputError(
            f"the mesh has {dimension}D cells but is not flat. If it is the surface of a solid, "
            "mesh the volume and give it a physical group"
        )
    projector = frame[:dimension].T @ frame[:dimension]
    axes: list[Array] = []
    while len(axes) < dimension:
        axis = projector[np.argmax(np.diag(projector) > 0.3)]
        axes.append(np.round(axis / np.linalg.norm(axis), 14))
        projector = projector - np.outer(axes[-1], axes[-1])
    return np.array(axes)
