"""Constants that are functions of x, y and z."""

import pickle

import dolfinx.mesh
import numpy as np
import pytest
import scipy.linalg
import ufl
from drawings import agree, bands, picture
from helpers import SQUARE, ball, box, case, parallelepiped, relative_error, run_json, solid

import dolfinx_hom as hom

WAVY = {"G": "1 + 0.6*cos(2*pi*y)*sin(2*pi*x)", "rho": "exp(cos(2*pi*x) + 0.5*sin(2*pi*(x + y)))"}


def plane_waves(k, count, reach=9):
    """ω of the wavy cell, by a Fourier series."""
    x, y = 2 * np.pi * np.indices((64, 64)) / 64
    fields = 1 + 0.6 * np.cos(y) * np.sin(x), np.exp(np.cos(x) + 0.5 * np.sin(x + y))
    orders = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    G, rho = (np.fft.fft2(f)[tuple(np.moveaxis(orders[:, None] - orders, 2, 0))] for f in fields)
    waves = k + 2 * np.pi * orders
    return np.sqrt(scipy.linalg.eigvalsh(G * (waves @ waves.T), rho)[:count])


@pytest.mark.collective
@pytest.mark.parametrize("layout", ["k", "mesh"])
def test_a_smooth_medium_has_the_bands_of_its_fourier_series(layout):
    found = bands(case(SQUARE, **WAVY), 1e-6, numerics=hom.Numerics(parallel=layout))
    assert relative_error(found.omega[0], plane_waves(found.k[0], 4)) < found.error_estimate < 1e-6


@pytest.mark.slow
def test_a_solid_is_the_same_as_in_ufl():
    mesh = parallelepiped(dolfinx.mesh.CellType.triangle, np.eye(2), 4)
    x, y = ufl.SpatialCoordinate(mesh)
    mu = 2 + ufl.sin(2 * np.pi * x) * ufl.cos(2 * np.pi * y)
    C = ufl.as_matrix([[3 + 2 * mu, 3, 0], [3, 3 + 2 * mu, 0], [0, 0, mu]])
    constants = {"lambda": 3, "mu": "2 + sin(2*pi*x)*cos(2*pi*y)"}
    assert agree(
        bands(solid(SQUARE, **constants), 1e-5), bands(hom.Cell(mesh, SQUARE, C=C, rho=1), 1e-5)
    )


@pytest.mark.parametrize(
    ("physics", "constants"),
    [
        ("scalar", {"G": [[2, 0.3], [0.3, 1]], "rho": 2}),
        ("acoustic", {"rho": 2, "c": 3}),
        ("acoustic", {"rho": [[2, 0.3], [0.3, 1]], "bulk": 3}),
        ("elastic", {"E": 2, "nu": 0.3, "rho": 2}),
        ("elastic", {"cp": 2, "cs": 0.9, "rho": 2}),
        ("elastic", {"C": [[3, 1, 0.2], [1, 2, 0], [0.2, 0, 1]], "rho": 2}),
    ],
)
def test_every_key_means_the_same_as_a_formula(physics, constants):
    formulas = {
        key: np.vectorize(lambda number: f"{number} + 0*x")(value).tolist()
        for key, value in constants.items()
    }
    top = {"physics": physics} | ({"plane": "stress"} if "E" in constants else {})
    plain, varying = (
        hom.load(case(SQUARE) | top | {"background": c}) for c in (constants, formulas)
    )
    G, rho, _ = varying.fillings[0].field(np.zeros((1, 2)), 1.0)
    assert np.allclose(G[0], plain.fillings[0].G)
    assert np.allclose(rho, plain.fillings[0].rho)


def test_the_long_wave_of_a_graded_line_has_the_harmonic_mean():
    cell = hom.load(case([[2e-3]], G="1e9/(2 + cos(1000*pi*x))", rho="3 + sin(2000*pi*x)"))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-8)
    assert model.mu0.item() / model.rho0 == pytest.approx(0.5e9 / 3, rel=1e-7)


def test_a_parameter_wins_over_a_coordinate():
    cell = hom.load(case([[1]], rho="x") | {"parameters": {"x": 4}})
    assert bands(cell, count=1).omega.item() == pytest.approx(np.pi * 0.13, rel=1e-4)


def test_a_constant_must_hold_only_in_its_own_region():
    layer = box([0.55], [0.95], G=1, rho="-sin(2*pi*x)")
    same = layer | {"rho": "abs(sin(2*pi*x))"}
    assert agree(bands(case([[1]], layer)), bands(case([[1]], same)))


def test_a_law_may_have_a_pole_at_any_round_frequency():
    cell = hom.load(case([[1]], rho="(2 + 0*x)/(1 - omega**2)"))
    k = hom.compute_waves(cell, omega=0.5, tol=1e-6).k.flat[0]
    assert k == pytest.approx(0.5 * np.sqrt(8 / 3), rel=1e-5)


def test_derivatives_see_the_formula_the_shape_and_the_lattice():
    disc = ball([0.2, 0], "r", G="3 + s*sin(2*pi*x/a)", rho=2)
    tables = case([["a", 0], [0, 1]], disc, rho="2 + cos(2*pi*(x/a + y))")
    cell = hom.load(tables | {"parameters": {"a": 1.1, "r": 0.3, "s": 1.0}})
    found = bands(cell, 1e-5, derivatives=["a", "r", "s"]).derivatives
    for name, value in cell.parameters.items():
        low, high = (
            bands(cell.with_parameters({name: value + h}), 1e-7).omega for h in (-1e-3, 1e-3)
        )
        assert np.abs(found[name] - (high - low) / 2e-3).max() < 1e-3 * np.abs(found[name]).max()


@pytest.mark.parametrize(
    "lossy",
    [
        {"G": 2, "loss": "0.1 + 0.1*cos(2*pi*x)"},
        {"G": "2 - 0.2j*(1 + cos(2*pi*x))"},
        {"G": "2 - 0.4j*(1 + cos(2*pi*x))/omega"},
    ],
)
def test_loss_and_dispersion_may_vary_too(lossy):
    count = 200
    steps = 0.1 + 0.1 * np.cos(2 * np.pi * (np.arange(count) + 0.5) / count)
    phases = 2 / count / np.sqrt(2 - 2j * steps)
    matrix = np.eye(2)
    for phase, impedance in zip(phases, 2 * np.sqrt(2 - 2j * steps), strict=True):
        cos, sin = np.cos(phase), np.sin(phase)
        matrix = np.array([[cos, sin / impedance], [-impedance * sin, cos]]) @ matrix
    cell = hom.load(case([[1]]) | {"background": lossy | {"rho": 1}})
    k = hom.compute_waves(cell, omega=2.0, tol=1e-6).k.flat[0]
    assert np.cos(k) == pytest.approx(np.trace(matrix) / 2, abs=1e-5)


def test_a_jump_inside_cells_is_in_the_estimate():
    with pytest.warns(hom.AccuracyWarning, match="jumps inside cells"):
        found = bands(case([[1]], G="2 + sign(cos(2*pi*x) - 0.3)"), 1e-6)
    edge = np.arccos(0.3) / (2 * np.pi)
    exact = bands(case([[1]], box([-edge], [edge], G=3, rho=1)), 1e-8)
    assert relative_error(found.omega, exact.omega) < found.error_estimate


def test_a_picture_of_it_is_saved_pickled_drawn_and_meshed(tmp_path):
    materials = [{"G": [["2 + s*sin(2*pi*y)", 0], [0, 1]], "rho": 1}, WAVY]
    cell = hom.load(picture([[0, 1], [0, 0]], materials) | {"parameters": {"s": 0.5}})
    wanted = bands(cell, 1e-3)
    assert agree(bands(pickle.loads(pickle.dumps(cell)), 1e-3), wanted)
    assert cell.plot().collections
    cell.save(tmp_path / "cell.toml")
    written = run_json("mesh", tmp_path / "cell.toml", "-o", tmp_path / "cell.msh")
    assert agree(bands(hom.load(written["case"]), 1e-3), wanted)


def test_a_ribbon_turns_the_formula_with_the_crystal():
    along_y = case(SQUARE, rho="2 + sin(2*pi*y)") | {"ribbon": {"rows": 1, "along": [0, 1]}}
    along_x = case(SQUARE, rho="2 + sin(2*pi*x)") | {"ribbon": {"rows": 1}}
    assert agree(bands(along_y), bands(along_x))


def test_a_slab_needs_a_uniform_outside():
    tables = case(SQUARE, **WAVY)
    with pytest.raises(hom.InputError, match=r"varies with the position.*\[outside\]"):
        hom.transmit(hom.load(tables), cells=2, omega=2.0)
    found = hom.transmit(hom.load(tables | {"outside": {"G": 1, "rho": 1}}), cells=2, omega=2.0)
    assert found.transmission + found.reflection == pytest.approx(1)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (case(SQUARE, rho="1 + x"), "background.rho is not periodic"),
        (case(SQUARE, rho="0.5 + cos(2*pi*x)"), r"positive density, and has not at \("),
        (case(SQUARE, G="-2 + cos(2*pi*x)"), r"G must be a positive number.*\(at \("),
        (case(SQUARE, G="2 + cos(2*pi*z)"), "'z' is unknown"),
        (solid(SQUARE, nu="0.4 + 0.2*cos(2*pi*x)"), "positive definite"),
        (case(SQUARE) | {"outside": {"G": 1, "rho": "2 + cos(2*pi*x)"}}, "must be uniform"),
    ],
)
def test_a_bad_formula_is_refused(tables, message):
    with pytest.raises(hom.InputError, match=message):
        bands(tables, numerics=hom.Numerics(parallel="mesh"))
