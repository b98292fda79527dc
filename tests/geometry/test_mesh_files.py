"""Meshes from other programs. Each holds a laminate, whose effective modulus is known."""

from pathlib import Path

from mpi4py import MPI

import dolfinx.io
import dolfinx.mesh
import meshio
import numpy as np
import pytest
from helpers import (
    FAULTS,
    GALLERY,
    HEXAGONAL,
    ball,
    box,
    case,
    free_bands,
    relative_error,
    run,
    run_json,
)

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.gmsh_session import gmsh_model

AXES = np.eye(3)
MATERIALS = {"Soft": {"G": 1, "rho": 1}, "2": {"G": 4, "rho": 3}}


def write_laminate(name, dimension=2, boxes=False, place=AXES, sign=1, partitions=0, **options):
    """Two layers across x in a cell of side 2, far from the origin. `place` turns it."""
    with gmsh_model({f"Mesh.{key}": value for key, value in options.items()}) as gmsh:
        geo, mesh = gmsh.model.geo, gmsh.model.mesh
        points = [geo.addPoint(*(x * place[0] + [50, -7, 3])) for x in (0, 1, 2)]
        layers = [(1, geo.addLine(points[i], points[i + 1])) for i in (0, 1)]
        for _, line in layers:
            geo.mesh.setTransfiniteCurve(line, 3)
        for axis in range(1, dimension):
            made = geo.extrude(layers, *2 * place[axis], numElements=[3], recombine=boxes)
            layers = [entity for entity in made if entity[0] == axis + 1]
        geo.synchronize()
        gmsh.model.addPhysicalGroup(dimension, [layers[0][1]], 1, "soft")
        gmsh.model.addPhysicalGroup(dimension, [sign * layers[1][1]], 2, "stiff")
        if dimension == 2:
            gmsh.model.addPhysicalGroup(1, [1, 2], 7, "floor")
        mesh.generate(dimension)
        if partitions:
            mesh.partition(partitions)
        gmsh.write(name)
    return {"mesh": {"file": name}, "materials": MATERIALS}


def assert_is_laminate(tables):
    cell = hom.load(tables)
    model = hom.homogenize(cell, at="G", band=1, tol=1e-2)
    np.testing.assert_allclose(cell.lattice.vectors, 2 * np.eye(cell.lattice.dimension), atol=1e-6)
    np.testing.assert_allclose(
        model.mu0, np.diag([1.6, 2.5, 2.5][: cell.lattice.dimension]), atol=1e-6
    )
    assert model.rho0 == pytest.approx(2)


@pytest.mark.parametrize(
    ("dimension", "boxes"), [(1, False), (2, False), (2, True), (3, False), (3, True)]
)
@pytest.mark.parametrize(
    ("version", "binary", "order"), [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1)]
)
def test_gmsh_files(dimension, boxes, version, binary, order):
    assert_is_laminate(
        write_laminate(
            "é cell.msh",
            dimension,
            boxes,
            MshFileVersion=version,
            Binary=binary,
            ElementOrder=order,
        )
    )


def test_serendipity_elements():
    assert_is_laminate(write_laminate("cell.msh", 2, True, ElementOrder=2, SecondOrderIncomplete=1))


@pytest.mark.parametrize("place", [[[1, 0, 0], [0, 0, 1]], [[1, 0, 0], [0, 0.8, 0.6]]])
def test_a_flat_mesh_anywhere_in_space(place):
    assert_is_laminate(write_laminate("cell.msh", place=np.array(place)))


@pytest.mark.parametrize(("dimension", "boxes"), [(2, False), (2, True), (3, False), (3, True)])
def test_medit_files_even_without_their_last_keyword(dimension, boxes):
    tables = write_laminate("cell.mesh", dimension, boxes, SaveElementTagType=2)
    Path("cell.mesh").write_bytes(
        Path("cell.mesh").read_bytes().replace(b"End", b"").replace(b"\n", b"\r\n")
    )
    assert_is_laminate(tables | {"materials": {"1": MATERIALS["Soft"], "2": MATERIALS["2"]}})


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_xdmf_files(encoding, cell_type):
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_SELF, [[0, 0], [2, 2]], [4, 3], dolfinx.mesh.CellType[cell_type]
    )
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    layers = 1 + (dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 1).astype(np.int32)
    floor = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] < 1e-9)
    with dolfinx.io.XDMFFile(
        MPI.COMM_SELF, "cell.xdmf", "w", dolfinx.io.XDMFFile.Encoding[encoding]
    ) as file:
        file.write_mesh(mesh)
        for dimension, entities, values in ((2, cells, layers), (1, floor, np.int32(7))):
            tags = dolfinx.mesh.meshtags(mesh, dimension, entities, values + 0 * entities)
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, mesh.geometry)
    assert_is_laminate(
        {"mesh": {"file": "cell.xdmf"}, "materials": {"1": MATERIALS["Soft"], "2": MATERIALS["2"]}}
    )
    assert_has_clamped_floor("cell.xdmf", 7)


def assert_has_clamped_floor(name, group):
    cell = hom.load(
        {
            "mesh": {"file": name, "clamped": group},
            "materials": dict.fromkeys("12", MATERIALS["Soft"]),
        }
    )
    assert hom.compute_bands(cell, at="G", bands=1).omega[0, 0] == pytest.approx(
        np.pi / 2, rel=1e-5
    )


def test_a_boundary_group_can_be_clamped():
    write_laminate("cell.msh")
    assert_has_clamped_floor("cell.msh", ["Floor"])


def test_a_hexagon_shows_its_lattice():
    corners = (
        np.array([[np.cos(a), np.sin(a)] for a in np.pi / 6 + np.pi / 3 * np.arange(6)]) / 3**0.5
    )
    vertices = "".join(f"{x:.7f} {y:.7f} 0\n" for x, y in [*corners, (0, 0)])
    triangles = "".join(f"7 {n + 1} {(n + 1) % 6 + 1} 1\n" for n in range(6))
    Path("cell.mesh").write_text(
        f"MeshVersionFormatted 1\nDimension 2\nVertices\n7\n{vertices}Triangles\n6\n{triangles}"
    )
    bands = hom.compute_bands(
        hom.load({"mesh": {"file": "cell.mesh"}, "materials": {"1": MATERIALS["Soft"]}}),
        at="K",
        bands=3,
    )
    assert relative_error(bands.omega[0], free_bands(HEXAGONAL, [4 * np.pi / 3, 0], 3)) < 1e-5


def moved_node(text):
    return text.replace("\n52 -6.333333333333333 3\n", "\n52 -6.3 3\n")


@pytest.mark.parametrize(
    ("damage", "change", "message"),
    [
        (lambda text: text[: len(text) // 2], {}, "truncated"),
        (lambda text: text[:-8], {}, "truncated"),
        (lambda text: text[:-200] + "\n$EndElements\n", {}, "damaged"),
        (lambda text: 'SystemCall "touch ran";' + text, {}, "no gmsh mesh"),
        (moved_node, {}, r"faces \(2, 0\) apart do not match.* materials.* near \(52, "),
        (str, {"materials": {}}, "groups 'soft', 'stiff' have no material"),
        (lambda text: '(0 "Fluent")', {}, "no gmsh mesh"),
        (str, {"materials": {"soft": MATERIALS["2"]}}, "group 'stiff' has no material"),
        (
            str,
            {"materials": MATERIALS | {"stif": MATERIALS["2"]}},
            r"materials\.stif matches no group.*'stiff'",
        ),
        (str, {"materials": MATERIALS | {"stiff": MATERIALS["2"]}}, "are one group"),
        (str, {"lattice": {"vectors": [[2, 0], [0, 2.5]]}}, r"vector 2.*spans 0\.8"),
        (str, {"lattice": {"vectors": np.eye(3).tolist()}}, "lattice has 3 dimensions"),
        (str, {"mesh": {"file": "cell.msh", "clamped": "flor"}}, "Did you mean 'floor'"),
    ],
)
def test_a_bad_mesh_is_refused(damage, change, message):
    tables = write_laminate("cell.msh")
    Path("cell.msh").write_text(damage(Path("cell.msh").read_text()))
    with pytest.raises(hom.InputError, match=message):
        hom.load(tables | change)
    assert not Path("ran").exists()


def test_a_truncated_medit_file_is_refused():
    tables = write_laminate("cell.mesh")
    Path("cell.mesh").write_text(Path("cell.mesh").read_text()[:-40])
    with pytest.raises(hom.InputError, match="truncated"):
        hom.load(tables)


def test_scripts_run_only_on_request(capsys):
    tables = write_laminate("cell.msh")
    Path("cell.msh.opt").write_text('Printf("ran") > "ran";\n')
    assert hom.load(tables).lattice.dimension == 2 and not Path("ran").exists()
    assert (
        run("bands", GALLERY / "cross.toml", "--at=X")[0] == 2
        and "--allow-geo" in capsys.readouterr().err
    )
    arms = [box(-half, half, G=0.2, rho=2) for half in np.array([[0.35, 0.1], [0.1, 0.35]])]
    wanted = hom.compute_bands(
        hom.load(case([[1, 0], [0, 1]], *arms)), at="X", bands=3, tol=1e-4
    ).omega
    got = run_json(
        "bands", GALLERY / "cross.toml", "--at=X", "--bands=3", "--tol=1e-4", "--allow-geo"
    )
    assert relative_error(got["omega"], wanted) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pinned", "kagome", "chessboard_modulus", "boxes", "sphere"])
def test_a_written_mesh_reads_back_to_the_same_bands(name):
    source, tol = GALLERY / f"{name}.toml", 1e-5
    if name in ("boxes", "sphere"):
        shape = (
            box([0, 0, 0], [0.5, 1, 1], boundary="dirichlet")
            if name == "boxes"
            else ball([0, 0, 0], 0.3)
        )
        source, tol = Path("cell.toml"), 1e-2
        keys = "\n".join(f"{key} = {value!r}" for key, value in shape.items())
        source.write_text(
            f"lattice.vectors = {np.eye(3).tolist()}\nbackground = {{G = 1, rho = 1}}\n"
            f"[[inclusion]]\n{keys}"
        )
    written = run_json("mesh", source, "-o", "out/cell.msh", "--bands=3", "--tol", tol)
    at = "--at=0.3,0.1" + (",0.2" if tol == 1e-2 else "")
    first, second = (
        run_json("bands", path, at, "--bands=3", "--tol", tol)["omega"]
        for path in (source, written["case"])
    )
    assert relative_error(second, first) < tol


def test_a_callers_gmsh_session_survives():
    with gmsh_model() as gmsh:
        gmsh.model.occ.addPoint(1, 2, 3)
        gmsh.model.occ.synchronize()
        hom.compute_bands(hom.load(GALLERY / "rods.toml"), at="X", bands=1)
        assert gmsh.model.getEntities() == [(0, 1)]


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    "options", [{"sign": -1}, {"partitions": 3, "PartitionCreateGhostCells": 1}], ids=str
)
def test_reversed_surfaces_and_partitions(version, options):
    assert_is_laminate(write_laminate("cell.msh", MshFileVersion=version, **options))
    assert_has_clamped_floor("cell.msh", "floor")


def as_meshio(dimension, boxes, order, incomplete=0):
    """The laminate's cells, with the layers as the cell data "layer"."""
    write_laminate(
        "cell.msh", dimension, boxes, ElementOrder=order, SecondOrderIncomplete=incomplete
    )
    mesh = meshio.read("cell.msh", "gmsh")
    kept = [n for n, block in enumerate(mesh.cells) if block.dim == dimension]
    cells = [(mesh.cells[kept[0]].type, np.vstack([mesh.cells[n].data for n in kept]) + 1)]
    layers = np.concatenate([mesh.cell_data["gmsh:physical"][n] for n in kept])
    # The first node is unused.
    return meshio.Mesh(np.vstack([[9, 9, 9], mesh.points]), cells, cell_data={"layer": [layers]})


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["xdmf", "vtk", "vtu", "med"])
@pytest.mark.parametrize(
    "kind", [(2, False, 2), (2, True, 1), (2, True, 2, 1), (3, False, 2), (3, True, 1)], ids=str
)
def test_files_as_meshio_writes_them(suffix, kind):
    as_meshio(*kind).write(f"cell.{suffix}")
    assert_is_laminate(
        {
            "mesh": {"file": f"cell.{suffix}"},
            "materials": {"1": MATERIALS["Soft"], "2": MATERIALS["2"]},
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["inp", "med", "vtk"])
@pytest.mark.parametrize(
    "kind",
    [(1, False, 2), (2, False, 1), (2, True, 2), (3, False, 2), (3, True, 1), (3, True, 2)],
    ids=str,
)
def test_files_as_gmsh_exports_them(suffix, kind):
    tables = write_laminate(f"cell.{suffix}", *kind[:2], ElementOrder=kind[2], SaveElementTagType=2)
    names = ("soft", "stiff") if suffix in ("inp", "med") else "12"
    assert_is_laminate(tables | {"materials": dict(zip(names, MATERIALS.values(), strict=True))})


def test_abaqus_sets_that_overlap_and_a_clamped_set_of_nodes():
    nodes = "".join(f"{3 * j + i + 1}, {i}., {j}.\n" for j in range(3) for i in range(3))
    text = (
        f"*Heading\n*Part, name=Cell\n*Node\n{nodes}*Element, type=CPE4R, elset=All\n"
        "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n3, 4, 5, 8, 7\n4, 5, 6, 9, 8\n*Elset, elset=1\n1, 3\n"
        "*Elset, elset=2, generate\n2, 4, 2\n*Nset, nset=Floor\n1, 2, 3\n*End Part\n"
    )
    Path("cell.inp").write_text(text)
    assert_has_clamped_floor("cell.inp", "floor")
    with pytest.raises(hom.InputError, match="share cells"):
        hom.load(
            {"mesh": {"file": "cell.inp"}, "materials": dict.fromkeys(["all", "2"], MATERIALS["2"])}
        )
    Path("cell.inp").write_text(text + text)
    with pytest.raises(hom.InputError, match="several parts"):
        hom.load({"mesh": {"file": "cell.inp"}})


def test_cell_data_is_never_guessed():
    mesh = as_meshio(2, False, 1)
    mesh.cell_data["owner"] = [0 * mesh.cell_data["layer"][0]]
    mesh.write("cell.vtu")
    tables = {
        "mesh": {"file": "cell.vtu"},
        "materials": {"1": MATERIALS["Soft"], "2": MATERIALS["2"]},
    }
    with pytest.raises(hom.InputError, match=r"set mesh\.groups.*'layer', 'owner'"):
        hom.load(tables)
    assert_is_laminate(tables | {"mesh": {"file": "cell.vtu", "groups": "layer"}})


@pytest.mark.parametrize("suffix", ["msh", "mesh", "xdmf", "inp", "vtk", "vtu", "med"])
def test_a_file_of_another_format_is_not_called_damaged(suffix):
    Path(f"cell.{suffix}").write_text("MFEM mesh v1.0\n\ndimension\n2\n\nvertices\n4\n")
    with pytest.raises(hom.InputError) as refusal:
        hom.load({"mesh": {"file": f"cell.{suffix}"}})
    assert "damaged" not in str(refusal.value)


def test_no_period_is_added_to_those_that_the_file_ties():
    cell = hom.load(FAULTS / "duct_mesh.toml")
    assert (cell.lattice.dimension, cell.dimension) == (1, 2)


def write_unfragmented(sides, scale):
    """A plate with a hole of 16 sides, and in it a polygon of its own nodes."""
    with gmsh_model({"Mesh.MeshSizeMax": 0.25}) as gmsh:
        geo = gmsh.model.geo

        def loop(corners):
            points = [geo.addPoint(x, y, 0) for x, y in corners]
            return geo.addCurveLoop(
                [geo.addLine(points[i - 1], points[i]) for i in range(len(points))]
            )

        def polygon(count, radius):
            return loop(
                0.5
                + radius * np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(-1, 2)
            )

        plate = geo.addPlaneSurface([loop([(0, 0), (1, 0), (1, 1), (0, 1)]), polygon(16, 0.3)])
        rod = geo.addPlaneSurface([polygon(sides, 0.3 * scale)])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [plate], 1, "soft")
        gmsh.model.addPhysicalGroup(2, [rod], 2, "rod")
        gmsh.model.mesh.generate(2)
        gmsh.write("cell.msh")
    return {"mesh": {"file": "cell.msh"}, "materials": MATERIALS}


@pytest.mark.parametrize(
    ("sides", "scale", "message"),
    [
        (21, 1, "overlap near"),
        (8, 1, "slivers"),
        (16, 1, "not connected near"),
        (9, 0.4, "'2' near .* is floating"),
    ],
)
def test_an_inclusion_that_does_not_share_its_nodes_is_located(sides, scale, message):
    with pytest.raises(hom.InputError, match=message):
        hom.load(write_unfragmented(sides, scale))


def test_loose_pieces_open_on_purpose_and_as_the_first_release_wrote_them():
    tables = write_unfragmented(9, 0.4) | {"mesh": {"file": "cell.msh", "connected": False}}
    assert hom.compute_bands(hom.load(tables), at="X", bands=1, tol=1e-2).omega[0, 0] == 0
    hom.load(case(np.eye(2), ball([0, 0], 0.4, boundary="neumann"), ball([0, 0], 0.2))).save(
        "ring.toml"
    )
    written = Path(run_json("mesh", "ring.toml", "-o", "ring.msh", "--tol=1e-2")["case"])
    written.write_text(
        written.read_text().replace(
            "connected = false", "# " * ("connected = false" in written.read_text())
        )
    )
    assert "# " in written.read_text() and hom.load(written).lattice.volume == 1
