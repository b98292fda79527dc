"""Turning a mesh file's contents into a periodic cell with materials."""

from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point, suggest
from ..lattices.enclosure import enclose
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident
from ..materials import Filling, kinds_of
from ..mesh.connectivity import floating_cells
from ..mesh.distribute import distribute
from ..mesh.mesh_data import MeshData
from ..mesh.overlaps import refuse_overlaps
from ..mesh.unmatched_walls import LoneFacets, UnmatchedWalls, find_unmatched_walls
from ..mesh.wall_agreement import require_walls_agree
from ..mesh.walls import check_walls, outer_facets, snap_walls
from .lattice_inference import infer_lattice
from .shared_nodes import share_nodes


@dataclass(frozen=True, eq=False)
class MeshFile:
    """What a reader found.

    Attributes:
        mesh: The cells. Its regions hold the file's group numbers.
        names: The names of those cell groups that have one.
        boundaries: The vertex coordinates of each facet group, (facets, vertices, 3), under
            its number and under its name.
        translations: The translations that the file declares periodic, (n, 3).
        remark: What the user should know about its groups.
        node_sets: The coordinates of each named set of nodes, (nodes, 3).
    """

    mesh: MeshData
    names: dict[int, str] = field(default_factory=dict)
    boundaries: dict[str, Array] = field(default_factory=dict)
    translations: Array = field(default_factory=lambda: np.empty((0, 3)))
    remark: str = ""
    node_sets: dict[str, Array] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(self.mesh.cell_type, 3)


def place_cell(
    file: MeshFile, lattice: Lattice | None, groups: list[str], clamped: list[str]
) -> tuple[MeshData, Lattice]:
    """The mesh in its own axes, whose regions index `groups`, and its lattice or enclosure."""
    if lattice is not None and lattice.dimension > file.dimension:
        raise InputError(
            f"the lattice has {lattice.dimension} dimensions and the mesh {file.dimension}"
        )
    if not np.isfinite(file.mesh.points).all():
        raise InputError("the mesh has coordinates that are not finite")
    mesh = replace(file.mesh, regions=_regions(file, groups), clamped=_clamp(file, clamped))
    axes = _own_axes(mesh.points, file.dimension)
    mesh = replace(mesh, points=mesh.points @ axes.T)
    if (tangled := ~(mesh.distortion(at_nodes=False) > 0)).any():
        where = _centre(mesh, int(tangled.argmax()))
        raise InputError(f"the mesh has {tangled.sum()} flat or tangled cells, one near {where}")
    mesh = share_nodes(mesh)
    lattice = lattice or infer_lattice(outer_facets(mesh), file.translations @ axes.T)
    lattice = enclose(lattice, mesh.points)
    return snap_walls(mesh, lattice), lattice


def check_cell(
    mesh: MeshData, lattice: Lattice, fillings: dict[str, Filling], connected: bool, trusted: bool
) -> None:
    """Refuse a mesh that is no cell of a crystal.

    Unless it is `connected`, its pieces may float. A `trusted` one is not searched for faults
    in how its pieces fit together.
    """
    kinds = replace(mesh, regions=kinds_of(list(fillings.values()))[mesh.regions])
    unmatched = find_unmatched_walls(LoneFacets.of_data(kinds, lattice), lattice)
    if unmatched is not None:
        require_walls_agree(unmatched, lattice)
    check_walls(outer_facets(mesh), lattice, connected, unmatched)
    if not trusted:
        _check_pieces(mesh, lattice, connected, list(fillings), unmatched)


def _check_pieces(
    mesh: MeshData,
    lattice: Lattice,
    connected: bool,
    names: list[str],
    unmatched: UnmatchedWalls | None,
) -> None:
    copies = coincident(np.sort(mesh.cells, axis=1), 0.5)
    if len(twins := np.flatnonzero(copies == np.bincount(copies).argmax())) > 1:
        groups = " and ".join(f"'{names[region]}'" for region in mesh.regions[twins])
        raise InputError(
            f"cells overlap: the one near {_centre(mesh, twins[0])} is listed in {groups}"
        )
    part = distribute(MPI.COMM_SELF, mesh)
    refuse_overlaps(part.mesh, lattice, part.regions if connected else None, unmatched)
    if connected and len(loose := floating_cells(mesh, lattice, unmatched)):
        raise InputError(
            f"a piece of '{names[mesh.regions[loose[0]]]}' near {_centre(mesh, loose[0])} is "
            "floating: it "
            "shares no node with the rest. Fragment the shapes before meshing, so that neighbours "
            "share their nodes. If it is loose on purpose, set mesh.connected = false"
        )


def _centre(mesh: MeshData, cell: int) -> str:
    return show_point(mesh.points[mesh.cells[cell]].mean(axis=0))


def _regions(file: MeshFile, wanted: list[str]) -> Array:
    numbers, which = np.unique(file.mesh.regions, return_inverse=True)
    titles = [file.names.get(number, str(number)) for number in numbers]
    owner: dict[int, int] = {}
    unknown = []
    for index, name in enumerate(wanted):
        exact = [g for g, title in enumerate(titles) if title == name]
        loose = [g for g, title in enumerate(titles) if title.lower() == name.lower()]
        groups = exact or loose or [g for g, number in enumerate(numbers) if str(number) == name]
        if not groups:
            unknown.append(name)
        for group in groups:
            if owner.setdefault(group, index) != index:
                raise InputError(
                    f"materials.{name} and materials.{wanted[owner[group]]} are one group"
                )
    faults = [
        f"materials.{name} matches no group of cells. {suggest(name, titles)}" for name in unknown
    ]
    if missing := [title for group, title in enumerate(titles) if group not in owner]:
        listing, tables = (
            ", ".join(map(form.format, missing)) for form in ("'{}'", "[materials.{}]")
        )
        subject = f"groups {listing} have" if len(missing) > 1 else f"group {listing} has"
        faults.append(f"the mesh's {subject} no material: add {tables}")
    if faults:
        raise InputError("\n".join([*faults, *filter(None, [file.remark])]))
    return np.array([owner[group] for group in range(len(numbers))])[which]


def _clamp(file: MeshFile, names: list[str]) -> Array:
    mesh = file.mesh
    groups = {name.lower(): facets for name, facets in file.boundaries.items()}
    for name, nodes in file.node_sets.items():
        if name.lower() in map(str.lower, names) and name.lower() not in groups:
            groups[name.lower()] = _facets_among(mesh, nodes)
    for name in names:
        if name.lower() not in groups:
            hint = (
                suggest(name, known)
                if (known := [*file.boundaries, *file.node_sets])
                else "It has no such groups."
            )
            raise InputError(f"mesh.clamped: the mesh has no boundary group '{name}'. {hint}")
    if not names:
        return mesh.clamped
    ours = mesh.points[mesh.facets].mean(axis=2).reshape(mesh.clamped.size, -1)
    theirs = np.concatenate([groups[name.lower()].mean(axis=1) for name in names])
    labels = coincident(np.concatenate([ours, theirs]), 1e-13 * np.abs(ours).max())
    if not np.isin(labels[len(ours) :], labels[: len(ours)]).all():
        raise InputError("mesh.clamped: some facets of these groups are not faces of any cell")
    return np.isin(labels[: len(ours)], labels[len(ours) :]).reshape(mesh.clamped.shape)


def _facets_among(mesh: MeshData, nodes: Array) -> Array:
    """The outer facets whose vertices are all among these points."""
    labels = coincident(np.vstack([mesh.points, nodes]), 0.0)
    chosen = np.isin(labels[: len(mesh.points)], labels[len(mesh.points) :])
    if not (facets := chosen[mesh.facets].all(axis=2) & mesh.is_outer).any():
        raise InputError("mesh.clamped: a set of nodes covers no facet of the boundary")
    return np.asarray(mesh.points[mesh.facets[facets]])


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
