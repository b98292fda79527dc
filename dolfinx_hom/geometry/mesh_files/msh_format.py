"""Reading and writing gmsh's own files."""

import codecs
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..materials import Filling, Material
from ..mesh.gmsh_session import FAMILIES, describe_element, extract_mesh, extract_nodes, gmsh_model
from ..mesh.mesh_data import MeshData, facet_vertices
from .mesh_file import MeshFile

_UNGROUPED = (
    "the file has no physical groups of cells, so its entities' numbers stand for them. "
    "In version 2.2, Mesh.SaveAll drops the groups"
)


def read_msh(path: Path) -> MeshFile:
    """Read a .msh file of version 2.2 or 4.1, as text or binary."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    # gmsh runs as a script whatever it does not recognise, whatever the file's name.
    header = re.match(rb"\$MeshFormat\s+[\d.]+ ([01])", content)
    if not header:
        raise InputError(
            "it does not start with $MeshFormat, so it is no gmsh mesh of version 2 or 4. Fluent "
            "and others use .msh too"
        )
    if header[1] == b"0":
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise InputError("the file is truncated: it ends inside a section, or before its elements")
    if header[0].split()[1].startswith(b"2"):
        return _read_version_2(content)
    with _opened(content) as gmsh:
        return _collect(gmsh, _physical_groups(gmsh))


def _read_version_2(content: bytes) -> MeshFile:
    """Version 2 tags each element, but gmsh's reader gives the tag to its whole entity."""
    with _opened(content) as gmsh:
        dimension = _dimension(gmsh)
        translations = _translations(gmsh)
        if not gmsh.model.getPhysicalGroups(dimension):
            if (
                re.search(rb"\$PhysicalNames\s+[1-9]", content)
                and not gmsh.model.getPhysicalGroups()
            ):
                raise InputError(
                    "it names groups, but no element is in one: with Mesh.SaveAll, version 2.2 "
                    "drops them. Save it without Mesh.SaveAll, or as version 4.1"
                )
            if not gmsh.model.getPhysicalGroups():
                return _collect(gmsh, {})
            by_entity = _collect(gmsh, {}).mesh
        else:
            by_entity = None
    # With the two tags switched, each entity is a group.
    content = re.sub(rb"(?s)\$Periodic.*\$EndPeriodic\s*", b"", content)
    with _opened(content, {"Mesh.SwitchElementTags": 1}) as gmsh:
        file = _collect(
            gmsh, {entity: [_unpartitioned(gmsh, entity)] for entity in gmsh.model.getEntities()}
        )
    return replace(file, mesh=by_entity or file.mesh, translations=translations)


@contextmanager
def _opened(content: bytes, options: dict[str, float] | None = None) -> Iterator[Any]:
    # A copy, because gmsh would also run a script named *.msh.opt beside the original.
    with tempfile.TemporaryDirectory() as folder, gmsh_model(options) as gmsh:
        copy = Path(folder, "cell.msh")
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing more specific.
            raise InputError(
                f"the file is damaged: {error}".replace(f" '{copy}'", " it")
            ) from error
        yield gmsh


def read_geo(path: Path) -> MeshFile:
    """Run a .geo script, and mesh its model if the script has not."""
    with gmsh_model() as gmsh:
        try:
            gmsh.merge(str(path))
            dimension = gmsh.model.getDimension()
            if not len(gmsh.model.mesh.getElementTypes(dimension)):
                gmsh.model.mesh.generate(dimension)
        except Exception as error:  # gmsh raises nothing more specific.
            raise InputError(f"the script failed: {error}") from error
        return _collect(gmsh, _physical_groups(gmsh))


def _dimension(gmsh: Any) -> int:
    dimension = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=0)
    if not dimension:
        raise InputError("the file has no elements")
    return dimension


def _physical_groups(gmsh: Any) -> dict[tuple[int, int], list[int]]:
    """The groups of each entity that is in any. A minus sign only reverses the entity."""
    tags = {
        entity: gmsh.model.getPhysicalGroupsForEntity(*entity)
        for entity in gmsh.model.getEntities()
    }
    return {
        entity: sorted({abs(int(tag)) for tag in own}) for entity, own in tags.items() if len(own)
    }


def _collect(gmsh: Any, groups: dict[tuple[int, int], list[int]]) -> MeshFile:
    """The mesh, whose regions are these groups of entities, or else the entities themselves."""
    model = gmsh.model
    dimension = _dimension(gmsh)
    grouped = any(entity[0] == dimension for entity in groups)
    region_of = {}
    for entity in model.getEntities(dimension):
        # A partitioned file repeats each partition's neighbours as ghosts.
        if len(model.mesh.getElementTypes(*entity)) and "Ghost" not in model.getType(*entity):
            own = groups.get(entity, []) if grouped else [_unpartitioned(gmsh, entity)]
            if len(own) != 1:
                raise InputError(
                    f"the cells of entity {entity[1]} are in {len(own)} physical groups, not one"
                )
            region_of[entity[1]] = own[0]
    names = {
        tag: name
        for tag in region_of.values()
        if grouped and (name := model.getPhysicalName(dimension, tag))
    }
    mesh = extract_mesh(gmsh, dimension, region_of)
    tags, points = extract_nodes(gmsh)
    facets = defaultdict(list)
    corners = facet_vertices(mesh.cell_type).shape[1]
    for entity in model.getEntities(dimension - 1):
        # The cuts between partitions inherit the groups of the cells that they cut.
        if model.getParent(*entity)[0] != dimension:
            for _, elements, nodes in zip(*model.mesh.getElements(*entity), strict=True):
                vertices = nodes.reshape(len(elements), -1)[:, :corners]
                for group in groups.get(entity, []):
                    facets[group].append(points[np.searchsorted(tags, vertices)])
    boundaries = {}
    for group, parts in facets.items():
        name = model.getPhysicalName(dimension - 1, group) or str(group)
        boundaries[name] = boundaries[str(group)] = np.concatenate(parts)
    remark = "" if grouped else _UNGROUPED
    return MeshFile(mesh, names, boundaries, _translations(gmsh), remark)


def _unpartitioned(gmsh: Any, entity: tuple[int, int]) -> int:
    dimension, parent = gmsh.model.getParent(*entity)
    return int(parent if dimension == entity[0] else entity[1])


def _translations(gmsh: Any) -> Array:
    """The translation of each wall that the file ties to another, (walls, 3)."""
    tags, points = extract_nodes(gmsh)
    translations = [np.empty((0, 3))]
    for entity in gmsh.model.getEntities(_dimension(gmsh) - 1):
        _, copies, originals, affine = gmsh.model.mesh.getPeriodicNodes(*entity)
        if len(copies):
            moves = points[np.searchsorted(tags, copies)] - points[np.searchsorted(tags, originals)]
            move = np.median(moves, axis=0)
            # A tie by a rotation or a mirror is no period, and one that is zero stands for it.
            turned = np.median(np.abs(moves - move)) > 1e-2 * np.abs(move).max()
            turned |= len(affine) == 16 and not np.allclose(affine.reshape(4, 4)[:3, :3], np.eye(3))
            translations.append(move[None] * (not turned))
    return np.concatenate(translations)


def write_msh(path: Path, mesh: MeshData, fillings: list[Filling]) -> None:
    """Write a mesh in version 4.1, with a group per material and a group "clamped"."""
    dimension = mesh.points.shape[1]
    family = next(name for name, ours in FAMILIES.items() if ours == mesh.cell_type)
    with gmsh_model() as gmsh:
        model = gmsh.model

        def add_group(name: str, tag: int, dimension: int, kind: int, elements: Array) -> None:
            model.addDiscreteEntity(dimension, tag)
            if not len(model.mesh.getNodes()[0]):
                points = np.pad(mesh.points, [(0, 0), (0, 3 - dimension)])
                model.mesh.addNodes(dimension, tag, np.arange(len(points)) + 1, points.ravel())
            model.mesh.addElementsByType(tag, kind, [], elements.ravel() + 1)
            model.addPhysicalGroup(dimension, [tag], tag, name)

        kind = model.mesh.getElementType(family.replace("Quadrilateral", "Quadrangle"), mesh.degree)
        order = describe_element(gmsh, kind)[2]
        assert order is not None
        for region, filling in enumerate(fillings):
            if isinstance(filling, Material) and (mesh.regions == region).any():
                cells = mesh.cells[mesh.regions == region][:, np.argsort(order)]
                add_group(filling.name, region + 1, dimension, kind, cells)
        if mesh.clamped.any():
            facets = mesh.facets[mesh.clamped]
            shape = ("Point", "Line", "Triangle", "Quadrangle")[facets.shape[1] - 1]
            facets = facets[:, [0, 1, 3, 2]] if shape == "Quadrangle" else facets
            kind = model.mesh.getElementType(shape, 1)
            add_group("clamped", len(fillings) + 1, dimension - 1, kind, facets)
        gmsh.write(str(path))
