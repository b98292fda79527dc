"""Meshes whose opposite walls have different nodes."""

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import pytest
from drawings import HOLE, LIGHT, STIFF, agree, bands, unmatched_mesh
from helpers import CUBIC, SQUARE, ball, case, free_bands, parallelepiped, relative_error, run_json

import dolfinx_hom as hom
from dolfinx_hom.media.resolution import Resolution
from dolfinx_hom.operators.expansion import Expansion
from dolfinx_hom.parallel import from_root
from dolfinx_hom.solvers.blocks import apply

CELLS = dolfinx.mesh.CellType
OBLIQUE = [[1, 0], [0.2, 0.9]]
DISC = [0.05, 0.4], 0.25
SHARED = hom.Numerics(parallel="mesh")


def sheared(cell_type, count, wavy=0.0):
    """A unit cell whose nodes slide along each wall, by an amount that differs on opposite ones."""
    dimension = 2 if cell_type in (CELLS.triangle, CELLS.quadrilateral) else 3
    mesh = parallelepiped(cell_type, np.eye(dimension), count)
    x = mesh.geometry.x[:, :dimension] + 0.37
    x += 0.11 * np.sin(np.pi * x) * (np.roll(x, 1, axis=1) + 0.7 * np.roll(x, 2, axis=1) - 0.6)
    x[:, 0] += wavy * np.sin(2 * np.pi * x[:, 1])
    mesh.geometry.x[:, :dimension] = x
    return mesh


def meshed(folder, vectors, balls, materials, **options):
    path = MPI.COMM_WORLD.bcast(folder) / "cell.msh"
    tables = from_root(MPI.COMM_WORLD, lambda: unmatched_mesh(path, vectors, balls, **options))
    return tables | {"materials": materials}


@pytest.mark.collective
@pytest.mark.parametrize(
    "cell_type", [CELLS.triangle, CELLS.quadrilateral, CELLS.tetrahedron, CELLS.hexahedron]
)
@pytest.mark.parametrize("degree", [2, 3])
def test_a_uniform_flux_passes_the_walls_without_a_force(cell_type, degree):
    mesh = sheared(cell_type, 3)
    cell = hom.Cell(mesh, np.eye(mesh.geometry.dim), G=1, rho=1)
    *_, level = cell.discretisations(Resolution(1e-3, 2, hom.Numerics(degree=degree)))
    operator = level.operator
    assert not operator.has_plain_walls
    expansion = Expansion(operator, np.zeros(mesh.geometry.dim))
    forces = expansion.restrict(apply(operator.stiffness, operator.points + 0j))
    assert np.abs(forces).max(initial=0) < 1e-6
    ones = expansion.nodal(operator.unknowns(operator.uniform_fields) + 0j)
    assert np.abs(ones - 1).max(initial=0) < 1e-10


@pytest.mark.parametrize(
    ("cell_type", "degree", "counts"),
    [
        (CELLS.triangle, 1, (8, 16)),
        (CELLS.quadrilateral, 3, (4, 8)),
        pytest.param(CELLS.tetrahedron, 2, (4, 8), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::dolfinx_hom.errors.AccuracyWarning")
def test_the_order_of_convergence_is_kept(cell_type, degree, counts):
    errors = []
    for count in counts:
        mesh = sheared(cell_type, count)
        vectors = np.eye(mesh.geometry.dim)
        found = bands(hom.Cell(mesh, vectors, G=1, rho=1), 0.1, 2, hom.Numerics(degree=degree))
        errors.append(relative_error(found.omega[0], free_bands(vectors, found.k[0], 2)))
    assert np.log2(errors[0] / errors[1]) > 2 * degree - 0.3


@pytest.mark.collective
@pytest.mark.parametrize("options", [{}, {"quads": True}, {"void": True}])
def test_a_curved_mesh_has_the_bands_of_its_shapes(options, tmp_path):
    filling = HOLE if options.get("void") else STIFF
    materials = {"matrix": LIGHT} | ({} if filling is HOLE else {"ball": STIFF})
    found = bands(meshed(tmp_path, OBLIQUE, [DISC], materials, order=6, **options), 1e-6, 4, SHARED)
    assert found.error_estimate < 1e-6
    assert agree(found, bands(case(OBLIQUE, ball(*DISC, **filling)), 1e-6))


@pytest.mark.slow
@pytest.mark.collective
def test_a_sphere_that_crosses_the_walls(tmp_path):
    sphere = [0.04, 0.5, 0.5], 0.3
    tables = meshed(tmp_path, CUBIC, [sphere], {"matrix": LIGHT, "ball": STIFF}, order=3, size=0.5)
    assert agree(bands(tables, 3e-3, 4, SHARED), bands(case(CUBIC, ball(*sphere)), 1e-3))


@pytest.mark.slow
def test_a_path_and_a_model_of_a_solid(tmp_path):
    soft, hard = ({"E": E, "nu": 0.3, "rho": 1} for E in (1, 30))
    drawn = meshed(tmp_path, OBLIQUE, [DISC], {"matrix": soft, "ball": hard}, order=5)
    shapes = case(OBLIQUE, ball(*DISC, **hard)) | {"background": soft}
    cells = [hom.load(tables | {"physics": "elastic"}) for tables in (drawn, shapes)]
    first, second = (hom.compute_bands(cell, bands=5, tol=1e-4) for cell in cells)
    assert relative_error(first.omega, second.omega) < first.error_estimate + second.error_estimate
    first, second = (
        hom.homogenize(cell, at="G", band=[1, 2], tol=1e-5).stiffness for cell in cells
    )
    assert np.abs(first - second).max() < 1e-4 * second.max()


@pytest.mark.parametrize("start", [0.0, -0.5, pytest.param(0.13, marks=pytest.mark.slow)])
def test_a_slab_of_it_transmits_the_same(start, tmp_path):
    drawn = meshed(tmp_path, OBLIQUE, [DISC], {"matrix": LIGHT, "ball": STIFF}, order=5)
    cells = hom.load(drawn | {"outside": LIGHT}), hom.load(case(OBLIQUE, ball(*DISC)))
    first, second = (hom.transmit(c, cells=2, start=start, omega=2.5, angle=20) for c in cells)
    assert abs(first.t - second.t).max() < first.error_estimate + second.error_estimate


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, -0.5])
def test_a_uniform_slab_in_3d_reflects_nothing(start, tmp_path):
    cell = hom.load(meshed(tmp_path, CUBIC, [], {"matrix": LIGHT}, size=0.7))
    found = hom.transmit(cell, cells=2, start=start, omega=2.0, angle=25, azimuth=40, tol=3e-3)
    assert abs(found.t - np.exp(4j * np.cos(np.radians(25)))).max() < found.error_estimate < 3e-3


def test_a_supercell_of_it_folds_its_bands(tmp_path):
    tables = meshed(tmp_path, SQUARE, [], {"matrix": LIGHT}) | {"supercell": {"repeat": [2, 1]}}
    found = bands(tables, 1e-5)
    assert relative_error(found.omega[0], free_bands([[2, 0], [0, 1]], found.k[0], 4)) < 1e-5


def test_it_is_written_and_read_back(tmp_path):
    cell = hom.load(meshed(tmp_path, SQUARE, [DISC], {"matrix": LIGHT, "ball": STIFF}, order=2))
    cell.save(tmp_path / "cell.toml")
    written = run_json("mesh", tmp_path / "cell.toml", "-o", tmp_path / "copy.msh")
    assert agree(bands(hom.load(written["case"]), 1e-3), bands(cell, 1e-3))


def test_a_facet_and_the_middle_third_of_its_opposite_are_no_twins():
    x = np.array([[0, 0], [0, 3], [3, 0], [3, 1], [3, 2], [3, 3], [1.5, 1.4]]) / 3
    cells = np.array([[*rim, 6] for rim in [(0, 1), (0, 2), (2, 3), (3, 4), (4, 5), (5, 1)]])
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, x)
    found = bands(hom.Cell(mesh, SQUARE, G=1, rho=1), 1e-5, 2)
    assert relative_error(found.omega[0], free_bands(SQUARE, found.k[0], 2)) < 1e-5


def test_a_thin_void_along_a_wall_is_no_mortar(tmp_path):
    tables = meshed(tmp_path, [[1, 0], [0, 0.995]], [], {"matrix": LIGHT}, size=0.25)
    tables["mesh"]["connected"] = False
    strips = hom.load(tables | {"lattice": {"vectors": SQUARE}})
    found = hom.compute_bands(strips, at=[[0.1, 0.3]], bands=1)
    assert found.omega.item() == pytest.approx(0.2 * np.pi, rel=1e-4)


def test_wavy_walls_miss_each_other_by_a_part_of_the_estimate():
    cell = hom.Cell(sheared(CELLS.triangle, 24, wavy=0.03), SQUARE, G=1, rho=1)
    found = bands(cell, 1e-3)
    assert relative_error(found.omega[0], free_bands(SQUARE, found.k[0], 4)) < found.error_estimate


@pytest.mark.collective
def test_walls_that_disagree_are_refused(tmp_path):
    mesh = sheared(CELLS.triangle, 4)
    space = dolfinx.fem.functionspace(mesh, ("DG", 0))
    rho = dolfinx.fem.Function(space)
    rho.interpolate(lambda x: 1 + (x[0] > 0.8) * (x[1] > 0.5))
    with pytest.raises(hom.InputError, match=r"do not match.*materials.* near \("):
        hom.Cell(mesh, SQUARE, G=1, rho=rho)
    with pytest.raises(hom.InputError, match=r"miss each other by 0\.001"):
        hom.Cell(mesh, [[1.001, 0], [0, 1]], G=1, rho=1)
