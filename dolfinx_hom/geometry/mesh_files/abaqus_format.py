"""Reading the nodes, elements and sets of an Abaqus input file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...text_encoding import read_text
from .abaqus_keywords import Keyword, read_keywords
from .abaqus_sets import Sets
from .cell_list import Block, CellList, unsupported

# Only an element's shape matters. The names of these families hold the number of nodes.
_LINES = re.compile(r"T[23]D[23]|B[23][123]|PIPE[23][12]|R2D2|RB[23]D2|[AD]C1D[23]")
_SURFACES = re.compile(r"(?:CPEG?|CPS|[AD]C2D|M3D|R3D|SFM3D|D?S|STRI|CAX(?=4P))(\d)")
_SOLIDS = re.compile(r"[AD]?C3D(\d+)")
_SURFACE_SHAPES = dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral")
_SOLID_SHAPES = dict.fromkeys((4, 10), "tetrahedron") | dict.fromkeys((8, 20, 27), "hexahedron")
# VTK's order of the nodes of C3D27. All other elements but lines have it already.
_HEXAHEDRON_27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]
# These make or move nodes and elements that the file does not list.
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


def read_abaqus(path: Path) -> CellList:
    """The mesh of a flat input file, or of one with a single part."""
    keywords = read_keywords(read_text(path))
    _refuse_what_is_not_listed(keywords)
    scoped = list(_with_scopes(keywords))
    own = [keyword for keyword, in_assembly in scoped if not in_assembly]
    node_lists = {each: _nodes(each) for each in own if each.name == "NODE" and each.rows}
    element_lists = {each: _elements(each) for each in own if each.name == "ELEMENT" and each.rows}
    if not (node_lists and element_lists):
        missing = "*ELEMENT" if node_lists else "*NODE"
        raise InputError(f"it has no {missing}: it is truncated, or no Abaqus input file")

    points = np.vstack([points for _, points in node_lists.values()])
    nodes = Sets(_distinct("node", [numbers for numbers, _ in node_lists.values()]))
    elements = Sets(_distinct("element", [numbers for numbers, _ in element_lists.values()]))
    blocks = [
        _in_vtk_order(replace(block, nodes=nodes.indices(block.nodes, keyword)), points)
        for keyword, (_, block) in element_lists.items()
    ]
    # An assembly's own nodes are reference points, whose numbers mean nothing in the part.
    has_own_nodes = any(keyword.name == "NODE" for keyword, in_assembly in scoped if in_assembly)
    for keyword, in_assembly in scoped:
        parameters = keyword.parameters
        is_of_reference_points = in_assembly and has_own_nodes and "INSTANCE" not in parameters
        with _reading(keyword):
            if keyword in node_lists and parameters.get("NSET"):
                members = nodes.indices(node_lists[keyword][0], keyword)
                nodes.add(parameters["NSET"], members, in_assembly)
            elif keyword in element_lists and parameters.get("ELSET"):
                members = elements.indices(element_lists[keyword][0], keyword)
                elements.add(parameters["ELSET"], members, in_assembly)
            elif keyword.name == "ELSET":
                members = elements.listed(keyword, in_assembly)
                elements.add(keyword.required("ELSET"), members, in_assembly)
            elif keyword.name == "NSET" and "ELSET" in parameters:
                cells = elements.named(parameters["ELSET"], keyword, in_assembly)
                nodes.add(keyword.required("NSET"), _nodes_of(blocks, cells), in_assembly)
            elif keyword.name == "NSET" and not is_of_reference_points:
                members = nodes.listed(keyword, in_assembly)
                nodes.add(keyword.required("NSET"), members, in_assembly)
    return CellList(points, blocks, cell_sets=elements.by_name(), node_sets=nodes.by_name())


def _refuse_what_is_not_listed(keywords: list[Keyword]) -> None:
    names = [keyword.name for keyword in keywords]
    is_moved = any(keyword.name == "INSTANCE" and keyword.rows for keyword in keywords)
    if is_moved or names.count("PART") > 1 or names.count("INSTANCE") > 1:
        raise InputError(
            "it has several parts, or a moved one: write it without parts and assemblies"
        )
    for keyword in keywords:
        has_input = keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.parameters
        if keyword.name == "INCLUDE" or has_input:
            raise keyword.refusal("it includes other files: write it as one flat input file")
        if keyword.name in _GENERATORS:
            raise keyword.refusal("it is not supported: list every node and element")
        is_polar = keyword.name == "NODE" and keyword.parameters.get("SYSTEM", "R").upper() != "R"
        if is_polar or (keyword.name == "SYSTEM" and keyword.rows):
            raise keyword.refusal("give the nodes in global Cartesian coordinates")


def _with_scopes(keywords: list[Keyword]) -> Iterator[tuple[Keyword, bool]]:
    """Each keyword, and whether it belongs to the assembly and not to the part."""
    in_assembly = False
    for keyword in keywords:
        if keyword.name in ("ASSEMBLY", "INSTANCE", "ENDINSTANCE"):
            in_assembly = keyword.name != "INSTANCE"
        if in_assembly and keyword.name == "ELEMENT":
            raise keyword.refusal("elements outside the part are not supported")
        yield keyword, in_assembly


@contextmanager
def _reading(keyword: Keyword) -> Iterator[None]:
    """Say where an entry stands that is no number."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise keyword.refusal(f"an entry is not the number that it should be ({error})") from error


def _nodes(keyword: Keyword) -> tuple[Array, Array]:
    """The numbers and coordinates of a list of nodes. A blank is 0, and 1.D0 is Fortran's 1."""
    rows = [[*row, "", "", ""][:4] for row in keyword.rows if row]
    with _reading(keyword):
        numbers = np.array([row[0] for row in rows], dtype=np.int64)
        points = [[float(x.upper().replace("D", "E") or 0) for x in row[1:]] for row in rows]
    return numbers, np.reshape(points, (-1, 3))


def _elements(keyword: Keyword) -> tuple[Array, Block]:
    """The numbers of a list of elements, and their block in the file's numbers of nodes."""
    kind = keyword.required("TYPE").upper()
    shape, count = _shape(kind, len(keyword.rows[0]) - 1)
    records: list[list[str]] = []
    for row in filter(None, keyword.rows):
        if records and len(records[-1]) <= count:  # A long element goes on in the next line.
            records[-1] = records[-1] + row
        else:
            records.append(row)
    for record in records:
        if len(record) != 1 + count:
            raise keyword.refusal(
                f"element {record[0]} does not have the {count} nodes of {kind}. "
                "The file may be truncated"
            )
    with _reading(keyword):
        table = np.array(records, dtype=np.int64).reshape(-1, 1 + count)
    return table[:, 0], Block(shape, table[:, 1:], kind)


def _shape(kind: str, listed: int) -> tuple[str, int]:
    """The shape of a type of element, and its number of nodes. A line has as many as are listed."""
    if _LINES.match(kind) and listed in (2, 3):
        return "interval", listed
    for family, shapes in ((_SURFACES, _SURFACE_SHAPES), (_SOLIDS, _SOLID_SHAPES)):
        if (match := family.match(kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise unsupported(f"elements of type {kind}")


def _distinct(what: str, lists: list[Array]) -> Array:
    numbers = np.concatenate(lists)
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < len(numbers):
        raise InputError(f"it defines {what} {distinct[counts.argmax()]} twice")
    return numbers


def _in_vtk_order(block: Block, points: Array) -> Block:
    if block.nodes.shape[1] == 27:
        return replace(block, nodes=block.nodes[:, _HEXAHEDRON_27])
    if block.shape == "interval" and block.nodes.shape[1] == 3:
        # Abaqus lists a line's middle second. meshio writes it last.
        reaches = np.linalg.norm(points[block.nodes[:, 1:]] - points[block.nodes[:, :1]], axis=2)
        if reaches[:, 0].sum() < reaches[:, 1].sum():
            return replace(block, nodes=block.nodes[:, [0, 2, 1]])
    return block


def _nodes_of(blocks: list[Block], cells: Array) -> Array:
    """All nodes of some cells."""
    sizes = [len(block.nodes) for block in blocks]
    masks = np.split(np.isin(np.arange(sum(sizes)), cells), np.cumsum(sizes)[:-1])
    return np.concatenate([b.nodes[mask].ravel() for b, mask in zip(blocks, masks, strict=True)])
