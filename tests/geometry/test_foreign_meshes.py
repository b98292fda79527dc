"""Abaqus, MED, VTK and XDMF files in all their spellings: read whole, or refused by their cause."""

import base64
import lzma
import zlib
from pathlib import Path

from mpi4py import MPI

import dolfinx.fem
import dolfinx.io
import dolfinx.mesh
import dolfinx.plot
import numpy as np
import pytest
from helpers import FAULTS

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh_files.formats import read_mesh_file

MATERIALS = {"1": {"G": 1, "rho": 1}, "2": {"G": 4, "rho": 3}}
# Four squares of side 1, of which those at x > 1 are the second material.
POINTS = np.array([[x, y, 0] for y in range(3) for x in range(3)], dtype=float)
SQUARES = np.array([[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6], [4, 5, 8, 7]])
LAYERS = np.array([1, 2, 1, 2])
NODES = "*Node\n" + "".join(f"{n + 1}, {x}, {y}\n" for n, (x, y, _) in enumerate(POINTS))
ELEMENTS = "*Element, type=CPS4\n1, 1,2,5,4\n2, 2,3,6,5\n3, 4,5,8,7\n4, 5,6,9,8\n"
SETS = "*Elset, elset=1\n1, 3\n*Elset, elset=2\n2, 4\n"


def assert_is_laminate(name, **keys):
    cell = hom.load({"mesh": {"file": name, **keys}, "materials": MATERIALS})
    model = hom.homogenize(cell, at="G", band=1, tol=1e-2)
    count = cell.lattice.dimension
    np.testing.assert_allclose(cell.lattice.vectors, 2 * np.eye(count), atol=1e-12)
    np.testing.assert_allclose(model.mu0, np.diag([1.6, 2.5, 2.5][:count]), atol=1e-9)


def read(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh_file(Path(name), False, [], None)


def test_abaqus_as_it_is_typed():
    text = (
        "*NODE , NSET = all\n"
        + NODES[6:].replace("2.0", "2.D0").replace("5,", "** a remark\n*node\n5,")
        + "*ELEMENT,\n TYPE=CPE4RH\n1, 1, 2,\n 5, 4,\n2, 2,3,6,5\n\n3, 4,5,8,7\n4, 5,6,9,8\n"
        + '*ELSET, ELSET="a, b", GENERATE\n1, 9, 2\n*ELSET, ELSET=1\n"A, B"\n'
        + "*ELSET, ELSET=2\n2,\n*elset, elset=2\n4\n"
    )
    Path("cell.inp").write_text(text, newline="\r\n")
    assert_is_laminate("cell.inp")


def test_an_assembly_keeps_its_sets_and_its_reference_points_apart():
    text = (
        f"*Part, name=P\n{NODES}{ELEMENTS}{SETS}*Nset, nset=Set-1, generate\n1, 9\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=P-1, part=P\n*End Instance\n*Node\n1, 7., 7.\n"
        "*Nset, nset=point\n1\n*Nset, nset=Set-1, instance=P-1\n1, 2, 3\n"
        "*Nset, nset=left, elset=P-1.1\n*End Assembly\n"
    )
    sets = read("cell.inp", text).node_sets
    assert {name: len(nodes) for name, nodes in sets.items()} == {
        "part.Set-1": 9,
        "Set-1": 3,
        "left": 6,
    }
    assert not sets["Set-1"][:, 1].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES + ELEMENTS[:-3], r"\*ELEMENT at line 11: element 4 does not have the 4 nodes"),
        (NODES + ELEMENTS.replace("9,8", "19,8"), "number 19, which is not defined"),
        (NODES + ELEMENTS + "*Elset, elset=1\nleft\n", "set 'left', which is not defined"),
        (NODES + "9, 5, 5\n" + ELEMENTS, "defines node 9 twice"),
        (NODES.replace("2.0", "2.o") + ELEMENTS, r"\*NODE at line 1: an entry is not the number"),
        (NODES + ELEMENTS + "*Element, type=SPRINGA\n5, 1, 2\n", "type SPRINGA"),
        (NODES + ELEMENTS + "*Elgen\n1, 2\n", r"\*ELGEN at line 16: it is not supported"),
        (NODES.replace("*Node", "*Node, system=C") + ELEMENTS, "Cartesian"),
        ("*Node, input=nodes.inp\n" + ELEMENTS, "includes other files"),
    ],
)
def test_abaqus_refusals(text, message):
    with pytest.raises(hom.InputError, match=message):
        read("cell.inp", text)


def legacy_vtk(version, binary):
    def data(values, kind):
        return (
            np.array(values, kind).tobytes()
            if binary
            else " ".join(map(str, np.ravel(values))).encode()
        )

    cells = [b"CELLS 4 20", data(np.pad(SQUARES, [(0, 0), (1, 0)], constant_values=4), ">i4")]
    if version > 5:
        cells = [b"CELLS 5 16\nOFFSETS vtktypeint64", data(4 * np.arange(5), ">i8")]
        cells += [b"CONNECTIVITY vtktypeint64", data(SQUARES, ">i8")]
    lines = [
        f"# vtk DataFile Version {version}\n\n{'BINARY' if binary else 'ASCII'}".encode(),
        *(b"DATASET UNSTRUCTURED_GRID\nPOINTS 9 float", data(POINTS, ">f4")),
        *(b"METADATA\nINFORMATION 0\n", *cells, b"CELL_TYPES 4", data([9] * 4, ">i4")),
        *(b"POINT_DATA 9\nVECTORS u double", data(POINTS, ">f8")),
        *(b"CELL_DATA 4\nSCALARS my%20layer short\nLOOKUP_TABLE default", data(LAYERS, ">i2")),
    ]
    return b"\n".join(lines) + b"\n"


@pytest.mark.parametrize("version", [4.2, 5.1])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy_vtk(version, binary):
    Path("cell.vtk").write_bytes(legacy_vtk(version, binary))
    assert_is_laminate("cell.vtk", groups="my layer")


@pytest.mark.parametrize(
    ("dataset", "layers"),
    [
        ("STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nSPACING 1 2 2\nORIGIN 5 5 5", "1 2"),
        (
            "RECTILINEAR_GRID\nDIMENSIONS 4 1 2\nX_COORDINATES 4 float\n0 0.3 1 2\n"
            "Y_COORDINATES 1 float\n7\nZ_COORDINATES 2 float\n0 2",
            "1 1 2",
        ),
        (
            "POLYDATA\nPOINTS 6 float\n0 0 0 1 0 0 2 0 0 0 2 0 1 2 0 2 2 0\n"
            "TRIANGLE_STRIPS 1 5\n4 1 2 4 5\nPOLYGONS 2 8\n3 0 1 4\n3 0 4 3",
            "1 1 2",
        ),
    ],
    ids=["voxels", "rectilinear", "surface"],
)
def test_other_data_sets(dataset, layers):
    count = len(layers.split())
    Path("cell.vtk").write_text(
        f"# vtk DataFile Version 3.0\ncell\nASCII\nDATASET {dataset}\n"
        f"CELL_DATA {count}\nFIELD data 1\nlayer 1 {count} int\n{layers}\n"
    )
    assert_is_laminate("cell.vtk")


def vtu(pieces, form="ascii", compress=None, order="<"):
    """A file of pieces (points, cells, their type, cell data), in one of VTK's encodings."""
    appended = bytearray()

    def array(name, values, kind):
        start = (
            f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{1 + 2 * (name == "x")}"'
        )
        raw = np.array(values, np.dtype(kind.lower()).newbyteorder(order)).tobytes()
        blocks = [compress(raw[n : n + 40]) for n in range(0, len(raw), 40)] if compress else [raw]
        counts = [len(blocks), 40, len(raw) % 40] * bool(compress) + [len(b) for b in blocks]
        parts = np.array(counts, f"{order}u8").tobytes(), b"".join(blocks)
        text = b"".join(map(base64.b64encode, parts)).decode()
        if form == "ascii":
            return f'{start} format="ascii">{" ".join(map(str, np.ravel(values)))}</DataArray>'
        if form == "binary":
            return f'{start} format="binary">{text}</DataArray>'
        start += f' format="appended" offset="{len(appended)}"/>'
        appended.extend(b"".join(parts) if form == "raw" else text.encode())
        return start

    body = "".join(
        f'<Piece NumberOfPoints="{len(x)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('x', x, 'Float64')}</Points><Cells>{array('connectivity', cells, 'Int32')}"
        f"{array('offsets', cells.shape[1] * np.arange(1, len(cells) + 1), 'Int64')}"
        f"{array('types', [kind] * len(cells), 'UInt8')}</Cells>"
        f"<CellData>{''.join(array(*item, 'Int16') for item in data.items())}</CellData></Piece>"
        for x, cells, kind, data in pieces
    )
    compressor = {zlib.compress: "ZLib", lzma.compress: "LZMA"}.get(compress)
    text = (
        '<VTKFile type="UnstructuredGrid" header_type="UInt64"'
        f' byte_order="{"Big" if order == ">" else "Little"}Endian"'
        + (f' compressor="vtk{compressor}DataCompressor"' if compress else "")
        + f"><UnstructuredGrid>{body}</UnstructuredGrid>"
    ).encode()
    if appended:
        text += f'<AppendedData encoding="{form}">\n _'.encode() + appended + b"\n</AppendedData>"
    return text + b"</VTKFile>"


WHOLE = [(POINTS, SQUARES, 9, {"layer": LAYERS})]


@pytest.mark.parametrize("form", ["binary", "base64", "raw"])
@pytest.mark.parametrize(
    ("compress", "order"), [(None, ">"), (zlib.compress, "<"), (lzma.compress, ">")]
)
def test_the_encodings_of_vtu(form, compress, order):
    Path("cell.vtu").write_bytes(vtu(WHOLE, form, compress, order))
    assert_is_laminate("cell.vtu")


def test_the_pieces_of_a_parallel_run_with_their_ghosts():
    for number, ghosts in enumerate(([0, 0, 1, 1], [1, 1, 0, 0])):
        data = {"layer": LAYERS, "vtkGhostType": ghosts}
        Path(f"{number}.vtu").write_bytes(vtu([(POINTS, SQUARES, 9, data)]))
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    Path("cell.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{pieces}</VTKFile>')
    assert_is_laminate("cell.pvtu")
    Path("1.vtu").unlink()
    with pytest.raises(hom.InputError, match=r"piece 1\.vtu is missing"):
        assert_is_laminate("cell.pvtu")


def test_neighbours_with_their_own_copies_of_an_edges_node():
    middles = (POINTS[SQUARES] + POINTS[np.roll(SQUARES, -1, axis=1)]) / 2
    centres = POINTS[SQUARES].mean(axis=1, keepdims=True)
    points = np.vstack([POINTS, *np.hstack([middles, centres])])
    cells = np.hstack([SQUARES, 9 + np.arange(20).reshape(4, 5)])
    Path("cell.vtu").write_bytes(vtu([(points, cells, 28, {"layer": LAYERS})]))
    assert_is_laminate("cell.vtu")
    points[10, 0] += 0.05
    Path("cell.vtu").write_bytes(vtu([(points, cells, 28, {"layer": LAYERS})]))
    with pytest.raises(hom.InputError, match="different nodes on an edge"):
        assert_is_laminate("cell.vtu")


@pytest.mark.parametrize("version_8", [False, True])
def test_lagrange_hexahedra_in_either_order(version_8):
    mesh = dolfinx.mesh.create_box(
        MPI.COMM_SELF, [[0] * 3, [2] * 3], [2, 1, 1], dolfinx.mesh.CellType.hexahedron
    )
    topology, _, points = dolfinx.plot.vtk_mesh(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    cells = topology.reshape(2, -1)[:, 1:]
    cells[:, [18, 19]] = cells[:, [19, 18] if version_8 else [18, 19]]
    layers = 1 + (points[cells[:, -1], 0] > 1)
    Path("cell.vtu").write_bytes(vtu([(points, cells, 72, {"layer": layers})]))
    assert_is_laminate("cell.vtu")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.vtu", vtu([(POINTS, SQUARES, 14, {})]), "pyramids"),
        ("a.vtu", vtu([(POINTS, SQUARES, 77, {})]), "VTK's type 77"),
        ("a.vtu", vtu(WHOLE).replace(b'Cells="4"', b'Cells="5"'), "declares 5 cells, and holds 4"),
        ("a.vtu", vtu(WHOLE).replace(b'"UnstructuredGrid"', b'"PolyData"'), "holds a PolyData"),
        ("a.vtu", vtu(WHOLE, "raw", zlib.compress).replace(b"ZLib", b"LZ4"), "with LZ4"),
        (
            "a.vtk",
            legacy_vtk(4.2, False).replace(b"POINTS 9", b"POINTS 8"),
            "more than it declares",
        ),
        (
            "a.mesh",
            "Dimension 1 Vertices 3 0 0 1 0 2 0 Edges 1 1 2 1 2 3 2",
            "declares 3 .* holds 6",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 35 else "",
)
def test_a_refusal_names_its_cause(name, content, message):
    with pytest.raises(hom.InputError, match=message) as refusal:
        read(name, content)
    assert ("truncated" in str(refusal.value)) == ("holds 4" in message)


@pytest.mark.parametrize(
    "name", ["vtk_binary_51.vtk", "vtk_dropped_cells.vtk", "vtu_two_parts.vtu", "med_qu9.med"]
)
def test_a_file_that_is_cut_short_never_loses_cells(name):
    content = (FAULTS / name).read_bytes()
    cells = len(read(name, content).mesh.cells)
    refusals = 0
    for end in np.random.default_rng(0).integers(len(content), size=60):
        try:
            assert len(read(name, content[:end]).mesh.cells) == cells
        except hom.InputError:
            refusals += 1
    assert refusals > 40


def write_xdmf(encoding, names, shift=None):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 2]], [4, 3])
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "cell.xdmf", "w", encoding) as file:
        file.write_mesh(mesh)
        for name in names:
            layer = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name=name)
            layer.interpolate(lambda x: 1 + (x[0] > 1))
            file.write_function(layer)
        if shift:
            mesh.name = "more"
            mesh.geometry.x[:, 0] += shift
            file.write_mesh(mesh)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_materials_as_a_function_in_xdmf(encoding):
    encoding = dolfinx.io.XDMFFile.Encoding[encoding]
    write_xdmf(encoding, ["layer"])
    assert_is_laminate("cell.xdmf")
    write_xdmf(encoding, ["layer", "owner"])
    assert_is_laminate("cell.xdmf", groups="layer")
    with pytest.raises(hom.InputError, match=r"set mesh\.groups.*'layer', 'owner'"):
        assert_is_laminate("cell.xdmf")
    write_xdmf(encoding, ["layer"], shift=2)
    with pytest.raises(hom.InputError, match="several meshes or pieces"):
        assert_is_laminate("cell.xdmf")
