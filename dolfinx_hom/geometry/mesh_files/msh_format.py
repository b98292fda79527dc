"""Reading and writing gmsh's own files."""

import codecs
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..materials import Filling, Material
from ..mesh.gmsh_session import FAMILIES, describe_element, extract_mesh, extract_nodes, gmsh_model
from ..mesh.mesh_data import MeshData, facet_vertices
from .mesh_file import MeshFile


def read_msh(path: Path) -> MeshFile:
    """Read a .msh file of version 2.2 or 4.1, as text or binary."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    # gmsh runs as a script whatever it does not recognise, whatever the file's name.
    header = re.match(rb"\$MeshFormat\s+[\d.]+ ([01])", content)
    if not header:
        raise InputError("it does not start with $MeshFormat, so it is no gmsh mesh")
    if header[1] == b"0":
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise InputError("the file is truncated: it ends inside a section, or before its elements")
    # A copy, because gmsh would also run a script named *.msh.opt beside the original.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "cell.msh")
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing more specific.
            raise InputError(
                f"the file is damaged: {error}".replace(str(copy), path.name)
            ) from error
        return _collect(gmsh)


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
        return _collect(gmsh)


def _collect(gmsh: Any) -> MeshFile:
    model = gmsh.model
    dimension = max((d for d in (1, 2, 3) if len(model.mesh.getElementTypes(d))), default=0)
    if not dimension:
        raise InputError("the file has no elements")
    grouped = bool(model.getPhysicalGroups(dimension))
    region_of = {}
    for _, entity in model.getEntities(dimension):
        if len(model.mesh.getElementTypes(dimension, entity)):
            groups = model.getPhysicalGroupsForEntity(dimension, entity) if grouped else [entity]
            if len(groups) != 1:
                raise InputError(
                    f"the cells of entity {entity} are in {len(groups)} physical groups, not one"
                )
            region_of[entity] = int(groups[0])
    names = {
        tag: name
        for _, tag in model.getPhysicalGroups(dimension)
        if (name := model.getPhysicalName(dimension, tag))
    }
    tags, points = extract_nodes(gmsh)
    mesh = extract_mesh(gmsh, dimension, region_of)

    def place(nodes: Array) -> Array:
        return points[np.searchsorted(tags, nodes)]

    boundaries, corners = {}, facet_vertices(mesh.cell_type).shape[1]
    for _, group in model.getPhysicalGroups(dimension - 1):
        facets = [
            place(nodes.reshape(len(elements), -1)[:, :corners])
            for entity in model.getEntitiesForPhysicalGroup(dimension - 1, group)
            for _, elements, nodes in zip(
                *model.mesh.getElements(dimension - 1, entity), strict=True
            )
        ]
        if facets:
            name = model.getPhysicalName(dimension - 1, group) or str(group)
            boundaries[name] = boundaries[str(group)] = np.concatenate(facets)
    translations = [np.empty((0, 3))]
    for _, entity in model.getEntities(dimension - 1):
        _, copies, originals, _ = model.mesh.getPeriodicNodes(dimension - 1, entity)
        if len(copies):
            translations.append(np.median(place(copies) - place(originals), axis=0, keepdims=True))
    return MeshFile(mesh, names, boundaries, np.concatenate(translations))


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
