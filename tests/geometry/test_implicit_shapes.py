"""Shapes that are formulas, against the same shapes from gmsh."""

import pickle
import sys

import numpy as np
import pytest
from drawings import GYROID, HOLE, STIFF, agree, ball_formula, bands
from helpers import CUBIC, SQUARE, ball, box, case, gallery, relative_error, shape, solid
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.expressions import Expression
from dolfinx_hom.geometry.implicit.formula import Formula, solid_of
from dolfinx_hom.geometry.implicit.implicit_mesh import ImplicitMesher
from dolfinx_hom.geometry.implicit.level_sets import combine, level_sets_of
from dolfinx_hom.geometry.lattices.lattice import Lattice
from dolfinx_hom.geometry.meshing.mesh_plan import MeshPlan

SLOW = pytest.mark.slow
OBLIQUE = 1e-3 * np.array([[1, 0.1], [0.2, 0.9]])
DISC = "(asin(sin(pi*x))**2 + asin(sin(pi*y))**2)/pi**2 - r**2"


def implicit(formula, **filling):
    return shape("implicit", formula=formula, **filling)


def both_discs(*others, radius=0.3, **filling):
    """The same crystal with an implicit disc, and with a plain one."""
    discs = implicit(DISC, **filling), ball([0, 0], "r", **filling)
    return [case(SQUARE, disc, *others) | {"parameters": {"r": radius}} for disc in discs]


def mesh_of(tables, volume_error=1e-8):
    return ImplicitMesher(hom.load(tables).crystal).mesh(MeshPlan(4, volume_error=volume_error), 3)


@pytest.mark.collective
@pytest.mark.parametrize("filling", [STIFF, HOLE, {"boundary": "dirichlet"}])
def test_a_disc_meets_a_tight_tolerance(filling):
    center, radius = [0.9e-3, 0.2e-3], 0.27e-3
    discs = (
        implicit(ball_formula(OBLIQUE, center, radius), **filling),
        ball(center, radius, **filling),
    )
    assert agree(*(bands(case(OBLIQUE, disc), 1e-7) for disc in discs))


@pytest.mark.parametrize("radius", [0.004, 0.495])
def test_tiny_discs_and_thin_gaps_have_their_areas(radius):
    found = mesh_of(both_discs(radius=radius)[0])
    assert found.data.volumes()[1] == pytest.approx(np.pi * radius**2, rel=1e-8)


@pytest.mark.parametrize("other", [ball([0.3, 0.1], 0.2, **HOLE), box([0.1, 0.1], [0.6, 0.5], G=2)])
def test_it_overlaps_other_shapes(other):
    assert agree(*(bands(tables, 1e-5) for tables in both_discs(other)))


def test_min_and_max_have_sharp_corners():
    square = implicit("max(-cos(2*pi*x), 2*(0.5 - cos(2*pi*y)))")
    assert agree(
        *(bands(case(SQUARE, s), 1e-6) for s in (square, box([-0.25, -1 / 6], [0.25, 1 / 6])))
    )


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("abs(A) - 0.3", 2),
        ("0.3 - abs(A)/2", 2),
        ("A**2 - 0.25", 2),
        ("-2*min(A, max(B, A + B)) + 0.1", 3),
        ("abs(A) + abs(B) - 1", 4),
        ("abs(sin(pi*x)) - 0.3", 1),
        ("B*abs(A) - 0.1", 1),
    ],
)
def test_the_smooth_parts_of_a_formula_make_up_its_solid(text, count):
    text = text.replace("A", "cos(2*pi*x)").replace("B", "sin(2*pi*(x + y))")
    formula = Formula(Expression(text, "formula"), {})
    found = solid_of(formula, Lattice(SQUARE))
    x = np.random.default_rng(0).random((2000, 2))
    parts = level_sets_of(found)
    assert len(parts) == count
    assert np.array_equal(combine(found, (part(x) for part in parts)) < 0, formula(x) < 0)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_sheets_tile_the_plane_and_have_their_areas(seed):
    random = np.random.default_rng(seed)
    waves = "+".join(
        f"{random.normal():.3f}*cos(2*pi*({m}*x + {n}*y) + {random.uniform(0, 6):.2f})"
        for m, n in [(1, 0), (0, 1), random.integers(-2, 3, 2)]
    )
    text = f"abs({waves}) - 0.3"
    mesh = mesh_of(case(SQUARE, implicit(text))).data
    assert (np.bincount(mesh.facet_labels(Lattice(SQUARE)).ravel()) == 2).all()
    assert mesh.distortion().min() > 0
    x = (np.indices((600, 601)).reshape(2, -1).T + 0.5) / [600, 601]
    area = (Formula(Expression(text, ""), {})(x) < 0).mean()
    assert mesh.volumes(2) == pytest.approx([1 - area, area], abs=5e-4)


@pytest.mark.parametrize(("offset", "speed"), [(2, 1.0), (-2, 0.5)])
def test_a_formula_that_keeps_its_sign_fills_all_or_nothing(offset, speed):
    found = bands(case(SQUARE, implicit(f"cos(2*pi*x) + {offset}", G=1, rho=4)), count=1)
    assert found.omega.item() == pytest.approx(speed * np.linalg.norm(found.k), rel=1e-4)


def test_on_a_line_it_is_a_laminate():
    layers = implicit("0.5 - cos(pi*x)"), box([-1 / 3], [1 / 3])
    assert agree(*(bands(case([[2]], layer), 1e-9) for layer in layers))


def test_a_strip_cuts_it_to_its_body():
    body = {"background": {"G": 1, "rho": 1, "across": [[0, 0.6]]}}
    shapes = implicit("0.5 - cos(2*pi*x) + 0*y"), box([-1 / 6, 0], [1 / 6, 0.6])
    assert agree(*(bands(case([[1]], each) | body, 1e-6) for each in shapes))


def test_derivatives_follow_the_surface():
    first, second = (bands(t, 1e-6, derivatives=["r"]).derivatives["r"] for t in both_discs())
    assert relative_error(first, second) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"supercell": {"repeat": [2, 2], "inclusion": [ball([1, 1], 0.35, G=1, rho=1)]}},
        {"ribbon": {"rows": 2, "along": [1, 1], "offset": 0.5, "walls": "dirichlet"}},
        {"ribbon": {"rows": 2, "offset": 0.5, "second": {"parameters": {"r": 0.2}}}},
    ],
)
def test_supercells_and_ribbons_take_it(more):
    assert agree(*(bands(tables | more) for tables in both_discs()))


@pytest.mark.parametrize(
    ("start", "filling"),
    [(-0.5, STIFF), pytest.param(0.1, STIFF, marks=SLOW), pytest.param(0.2, HOLE, marks=SLOW)],
)
def test_a_slab_of_it_transmits_the_same(start, filling):
    cells = map(hom.load, both_discs(**filling))
    first, second = (hom.transmit(c, cells=2, start=start, omega=2.5, angle=20) for c in cells)
    assert abs(first.t - second.t).max() < first.error_estimate + second.error_estimate


def test_it_is_saved_and_pickled(tmp_path):
    cell = hom.load(both_discs()[0])
    wanted = bands(cell).omega
    cell.save(tmp_path / "cell.toml")
    for copy in (hom.load(tmp_path / "cell.toml"), pickle.loads(pickle.dumps(cell))):
        assert relative_error(bands(copy).omega, wanted) < 1e-10


@pytest.mark.slow
def test_a_sphere_in_an_oblique_solid():
    vectors = np.eye(3) + 0.1 * np.random.default_rng(0).uniform(-1, 1, (3, 3))
    hard = {"E": 6, "nu": 0.2, "rho": 3}
    spheres = implicit(ball_formula(vectors, [0.1] * 3, 0.3), **hard), ball([0.1] * 3, 0.3, **hard)
    assert agree(*(bands(solid(vectors, sphere), 5e-3) for sphere in spheres))


@pytest.mark.slow
def test_a_plate_has_its_holes():
    body = {"background": {"G": 1, "rho": 1, "across": [[0, 0.3]]}, "parameters": {"r": 0.3}}
    holes = implicit(DISC, **HOLE), shape("cylinder", center=[0, 0, 0], radius=0.3, **HOLE)
    assert agree(*(bands(case(SQUARE, hole) | body, 1e-3) for hole in holes))


@pytest.mark.slow
def test_a_gyroid_halves_the_cell_and_a_thin_sheet_has_its_area():
    halves = mesh_of(case(CUBIC, implicit(GYROID)), 1e-4)
    assert halves.data.volumes() == pytest.approx([0.5, 0.5], rel=1e-4)
    sheet = mesh_of(case(CUBIC, implicit(f"0.1 - abs({GYROID})", **HOLE)), 1e-3)
    x = np.random.default_rng(0).random((4_000_000, 3))
    share = (np.abs(Formula(Expression(GYROID, ""), {})(x)) < 0.1).mean()
    assert sheet.miss < 3e-3
    assert sheet.data.distortion().min() > 0
    assert sheet.data.volumes()[0] == pytest.approx(share, rel=8e-3)


@pytest.mark.slow
def test_the_gallerys_gyroid_sheet_is_cubic():
    C = hom.homogenize(gallery("gyroid_sheet"), at="G", band=[1, 2, 3], tol=1e-2).stiffness
    cubic = np.diag(np.repeat([C[0, 0] - C[0, 1], C[3, 3]], 3))
    cubic[:3, :3] += C[0, 1]
    assert np.abs(C - cubic).max() < 1e-2 * C[3, 3]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x**2 + y**2 - 0.1", "not periodic"),
        ("sin(pi*x)", "not periodic"),
        ("cos(6.28*x)", "not periodic"),
        ("cos(2*pi*z)", "'z' is unknown"),
        ("1 - 2", "does not vary"),
        ("1j*cos(2*pi*x)", "must be real"),
        ("sqrt(cos(2*pi*x))", "not finite"),
        ("sign(cos(2*pi*x))", "jumps"),
        (3, "must be text"),
    ],
)
def test_a_bad_formula_is_refused(formula, message):
    with pytest.raises(hom.InputError, match=message):
        bands(case(SQUARE, implicit(formula)))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mmgpy", None)
    with pytest.raises(hom.InputError, match="pip install mmgpy"):
        bands(case(CUBIC, implicit(GYROID)))
