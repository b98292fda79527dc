"""Reading the solids of STEP, IGES and BREP files, and refusing those that are open or broken."""

import re
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array, distinct_rows
from ...errors import InputError, show_point
from ..mesh.connectivity import label_pieces
from ..mesh.gmsh_session import extract_nodes, gmsh_model, native_output_hidden
from ..mesh.mesh_data import facet_vertices
from .cad_solid import CadSolid

_FORMATS = {
    ".step": "step",
    ".stp": "step",
    ".iges": "iges",
    ".igs": "iges",
    ".brep": "brep",
    ".brp": "brep",
}
# The kernel reads every file in millimetres. These are a file's own units in those.
_PREFIXES = {
    "KILO": 1e6,
    "": 1e3,
    "DECI": 1e2,
    "CENTI": 10.0,
    "MILLI": 1.0,
    "MICRO": 1e-3,
    "NANO": 1e-6,
}
_NAMED_UNITS = {"INCH": 25.4, "IN": 25.4, "FOOT": 304.8, "FT": 304.8, "MIL": 0.0254, "YARD": 914.4}
_NAMED_UNITS |= {
    f"{prefix}{metre}": size for prefix, size in _PREFIXES.items() for metre in ("METRE", "METER")
}
_IGES_UNITS = {
    1: 25.4,
    2: 1.0,
    4: 304.8,
    5: 1609344.0,
    6: 1e3,
    7: 1e6,
    8: 0.0254,
    9: 1e-3,
    10: 10.0,
    11: 2.54e-5,
}
# Triangles per full turn, with which a curved face is known to 0.5% of its radius.
_TRIANGLES_PER_TURN = 32
# As a share of the file's extent: faces whose edges are this near each other are sewn together.
_SEAM = 1e-6
# In radians. The chords of two edges that touch can cross at a smaller angle than this.
_TANGENT = 0.25
_OPTIONS: dict[str, float] = {
    "Mesh.MeshSizeFromCurvature": _TRIANGLES_PER_TURN,
    "Mesh.MeshSizeExtendFromBoundary": 0,
}


def read_cad(path: Path, scale: float) -> list[CadSolid]:
    """The solids of a file, with its own numbers multiplied by `scale`."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a CAD file must end in one of {', '.join(_FORMATS)}")
    limits.enforce("bytes in a CAD file", path.stat().st_size, limits.CAD_BYTES)
    solids = _solids(path.read_bytes(), _FORMATS[path.suffix.lower()])
    return [CadSolid(*solid, scale, np.eye(3), np.zeros(3)) for solid in solids]


def add_solid(gmsh: Any, solid: CadSolid, shift: Array, unit: float) -> int:
    """Add a solid to gmsh's model, moved by `shift` and then measured in some unit."""
    # Scaling it later would turn every plane and cylinder into a spline.
    (volume,) = _import(gmsh, solid.brep, "brep", solid.scale / unit)
    if angle := np.arctan2(solid.rotation[1, 0], solid.rotation[0, 0]):
        gmsh.model.occ.rotate([volume], 0, 0, 0, 0, 0, 1, angle)
    gmsh.model.occ.translate([volume], *(solid.shift + shift) / unit)
    return int(volume[1])


def _import(gmsh: Any, content: bytes, kind: str, scale: float, highest: bool = True) -> list[Any]:
    # The kernel cannot open every name that a user's folder may have.
    with TemporaryDirectory() as folder, native_output_hidden():
        path = Path(folder, f"solid.{kind}")
        path.write_bytes(content)
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        gmsh.option.setNumber("Geometry.OCCScaling", scale)
        entities = gmsh.model.occ.importShapes(str(path), highest)
        gmsh.option.setNumber("Geometry.OCCScaling", 1)
    return list(entities)


@lru_cache(maxsize=4)  # A scan reads the same file at every step.
def _solids(content: bytes, kind: str) -> list[tuple[bytes, Array, Array, bool]]:
    with gmsh_model() as gmsh:
        try:
            parts = _separate(gmsh, content, kind)
        except InputError:
            raise
        except Exception as error:  # gmsh raises nothing more specific.
            raise InputError(f"it is no whole {kind.upper()} file") from error
    return [(part, *_surface(part)) for part in parts]


def _separate(gmsh: Any, content: bytes, kind: str) -> list[bytes]:
    """Each solid of a file in OpenCASCADE's format. Loose faces are sewn into solids first."""
    model = gmsh.model
    _import(gmsh, content, kind, 1 / _unit(content.decode("latin-1"), kind), highest=False)
    model.occ.synchronize()
    if not model.getEntities(2):
        raise InputError("it holds no solid, nor any face")
    limits.enforce("faces of CAD solids", len(model.getEntities(2)), limits.CAD_FACES)
    if _loose_faces(model):
        extent = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0).max()
        with native_output_hidden():
            # The kernel could make the solids too, but it drops one that has a single face.
            model.occ.healShapes([], _SEAM * extent, False, False, False, True, False)
        model.occ.synchronize()
    for _, curve in model.getEntities(1):
        faces = model.getAdjacencies(1, curve)[0]
        sides = [abs(tag) for face in faces for _, tag in model.getBoundary([(2, face)], False)]
        # A seam bounds its one face twice, and a pole has no length.
        if (
            sides.count(curve) == 1
            and model.occ.getMass(1, curve) > 0
            and not _is_pole(model, curve)
        ):
            middle = model.getValue(1, curve, [np.mean(model.getParametrizationBounds(1, curve))])
            raise InputError(
                f"a solid is open: the edge through {show_point(middle.round(9))}, in the file's "
                "own unit, has a face on one side only"
            )
    with native_output_hidden():
        _fill_shells(model)
    volumes = model.getEntities(3)
    if not volumes:
        raise InputError("its faces enclose no solid")
    parts = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "solid.brep")
        gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
        for volume in volumes:
            model.setVisibility(model.getEntities(), 0)
            model.setVisibility([volume], 1, recursive=True)
            gmsh.write(str(path))
            parts.append(path.read_bytes())
    return parts


def _loose_faces(model: Any) -> list[int]:
    return [face for _, face in model.getEntities(2) if not len(model.getAdjacencies(2, face)[0])]


def _fill_shells(model: Any) -> None:
    """Make a solid of each closed shell of loose faces. A shell inside another is its cavity."""
    faces = _loose_faces(model)
    if not faces:
        return
    edges = {face: model.getAdjacencies(2, face)[1] for face in faces}
    first_face = {edge: face for face in faces for edge in edges[face]}
    links = np.array([(face, first_face[edge]) for face in faces for edge in edges[face]])
    labels = label_pieces(max(faces) + 1, links.reshape(-1, 2).astype(int))[faces]
    shells = [np.compress(labels == label, faces).tolist() for label in np.unique(labels)]
    solids = [model.occ.addVolume([model.occ.addSurfaceLoop(shell)]) for shell in shells]
    model.occ.synchronize()

    def lies_in(shell: list[int], solid: int) -> bool:
        for edge in {edge for face in shell for edge in edges[face]}:
            low, high = np.ravel(model.getParametrizationBounds(1, edge))
            t = np.linspace(low, high, 4)
            if model.isInside(3, solid, model.getValue(1, edge, t)) < len(t):
                return False
        return True

    around = {
        solid: [other for other in solids if other != solid and lies_in(shell, other)]
        for solid, shell in zip(solids, shells, strict=True)
    }
    for cavity in solids:
        if len(around[cavity]) % 2:
            host = max(around[cavity], key=lambda solid: len(around[solid]))
            model.occ.cut([(3, host)], [(3, cavity)])
    model.occ.synchronize()


def _is_pole(model: Any, curve: int) -> bool:
    low, high = np.ravel(model.getParametrizationBounds(1, curve))
    points = model.getValue(1, curve, np.linspace(low, high, 4)).reshape(-1, 3)
    return bool(np.ptp(points, axis=0).max() <= 1e-12 * np.abs(points).max())


def _unit(text: str, kind: str) -> float:
    """A file's own unit of length, in millimetres."""
    if kind == "iges":
        header = "".join(line[:72].rstrip() for line in text.splitlines() if line[72:73] == "G")
        flag = re.search(r"(\d+) *, *\d+H(?:MM|IN|INCH|FT|MI|M|KM|MIL|UM|CM|UIN) *,", header)
        return _IGES_UNITS.get(int(flag[1]), 1.0) if flag else 1.0
    compact = re.sub(r"\s+", "", text).upper()
    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([#\d,]+)\)", compact)
    for reference in context[1].split(",") if context and kind == "step" else []:
        entity = re.search(rf";(?:/\*.*?\*/)*{reference}=([^;]*LENGTH_UNIT[^;]*);", compact)
        if entity and (named := re.search(r"CONVERSION_BASED_UNIT\('([^']*)'", entity[1])):
            if named[1] not in _NAMED_UNITS:
                raise InputError(f"its unit '{named[1]}' is unknown. Save it in millimetres")
            return _NAMED_UNITS[named[1]]
        if entity and (metric := re.search(r"SI_UNIT\(\.?([A-Z]*)[.$],\.METRE", entity[1])):
            return _PREFIXES.get(metric[1], 1.0)
    return 1.0


def _surface(brep: bytes) -> tuple[Array, Array, bool]:
    """A solid's outward triangles, its vertices, and whether it has curved faces."""
    with gmsh_model(_OPTIONS) as gmsh:
        model = gmsh.model
        _import(gmsh, brep, "brep", 1.0)
        model.occ.synchronize()
        for _, face in model.getEntities(2):
            _require_simple_outline(model, face)
        low, high = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
        gmsh.option.setNumber("Mesh.MeshSizeMin", (high - low).max() / 100)
        gmsh.option.setNumber("Mesh.MeshSizeMax", (high - low).max() / 2)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        try:
            with native_output_hidden():
                model.mesh.generate(3)
            tags, points = extract_nodes(gmsh)
            cells = np.searchsorted(tags, model.mesh.getElementsByType(4)[1]).reshape(-1, 4)
            if not len(cells):
                raise ValueError("it has no inside")
        except Exception as error:  # gmsh raises nothing more specific.
            nodes = [model.mesh.getNode(tag)[0] for tag in model.mesh.getLastNodeError()]
            faces = [model.occ.getCenterOfMass(*each) for each in model.mesh.getLastEntityError()]
            place = [*nodes, *faces, (low + high) / 2][0]
            raise _broken(
                place, f"its faces cross each other, or do not close ({error})"
            ) from error
        corners = np.array([model.getValue(0, tag, []) for _, tag in model.getEntities(0)])
        is_curved = not all(_is_flat(model, tag) for _, tag in model.getEntities(2))

    facets = cells[:, facet_vertices("tetrahedron")].reshape(-1, 3)
    first, which = distinct_rows(np.sort(facets, axis=1))
    outer = first[np.bincount(which) == 1]
    triangles = points[facets[outer]]
    inward = points[cells.ravel()[outer]] - triangles[:, 0]
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    is_reversed = np.vecdot(normals, inward) > 0
    triangles[is_reversed] = triangles[is_reversed, ::-1]
    return triangles, corners, is_curved


def _broken(place: Array, cause: str) -> InputError:
    where = show_point(np.round(place, 9))
    return InputError(f"a solid is broken near {where}, in the file's own unit: {cause}")


def _require_simple_outline(model: Any, face: int) -> None:
    """Refuse a face whose edges cross each other. gmsh would try to mesh it for ever."""
    chords = []
    for _, curve in model.getBoundary([(2, face)], False, False):
        count = 1 if model.getType(1, curve) == "Line" else _TRIANGLES_PER_TURN
        low, high = np.ravel(model.getParametrizationBounds(1, curve))
        t = np.linspace(low, high, count + 1)
        uv = model.reparametrizeOnSurface(1, curve, t, face).reshape(-1, 2) @ [1, 1j]
        chords.append(np.column_stack([uv[:-1], np.diff(uv)]))
    starts, sides = np.concatenate(chords).T
    for start, side in zip(starts[sides != 0], sides[sides != 0], strict=True):
        # In this frame the chord runs from 0 to 1. Edges that only touch are sound.
        begin = (starts - start) / side
        turn = sides / side
        is_steep = np.abs(turn.imag) > _TANGENT * np.abs(turn)
        along_other = -begin.imag[is_steep] / turn.imag[is_steep]
        along = begin.real[is_steep] + along_other * turn.real[is_steep]
        crosses = np.abs([along - 0.5, along_other - 0.5]).max(axis=0) < 0.5 - 1e-3
        if crosses.any():
            uv = start + along[crosses.argmax()] * side
            raise _broken(model.getValue(2, face, [uv.real, uv.imag]), "two edges of a face cross")


def _is_flat(model: Any, face: int) -> bool:
    """Whether a face is flat. IGES files give planes as splines."""
    nodes = model.mesh.getNodes(2, face, True, False)[1].reshape(-1, 3)
    middle = model.getValue(2, face, np.mean(model.getParametrizationBounds(2, face), axis=0))
    widths = np.linalg.svd(nodes - middle, compute_uv=False)
    return bool(widths[2] < 1e-9 * widths[0])
