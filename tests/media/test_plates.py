"""Ducts, strips, beams and plates against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import CellType
from helpers import SQUARE, ball, box, case, parallelepiped, relative_error, run, run_json, solid
from scipy.optimize import brentq

import dolfinx_hom as hom

THICK = 0.4
STRIP = solid([[1]], across=[[-THICK / 2, THICK / 2]])
PLANE_MODULUS = 1 / (1 - 0.3**2)


def duct(*inclusions, across=((0, 0.8),)):
    tables = case([[1]], *inclusions)
    return tables | {"background": tables["background"] | {"across": across}}


def lamb_frequencies(k, top):
    """The roots of Rayleigh and Lamb's two equations, for E = ρ = 1 and ν = 0.3."""

    def residual(omega, symmetric):
        p, q = np.sqrt(omega**2 * np.array([1.3 * 0.4 / 0.7, 2.6]) - k**2 + 0j)
        p, q, square = (p, q, q**2) if symmetric else (q, p, q**2)
        h = THICK / 2
        first = (square - k**2) ** 2 * np.cos(p * h) * np.sin(q * h) / q
        return (first + 4 * k**2 * p * np.sin(p * h) * np.cos(q * h)).real

    grid, roots = np.linspace(1e-2, top, 2000), []
    for symmetric in (True, False):
        values = np.array([residual(omega, symmetric) for omega in grid])
        for i in np.flatnonzero(values[1:] * values[:-1] < 0):
            roots.append(brentq(residual, *grid[i : i + 2], args=(symmetric,), xtol=1e-14))
    return roots


@pytest.mark.collective
def test_a_strip_has_rayleigh_lamb_frequencies():
    bands = hom.compute_bands(hom.load(STRIP), at=0.13, bands=6)
    folded = [lamb_frequencies(2 * np.pi * (0.13 + n), 6) for n in range(-2, 3)]
    assert (
        relative_error(bands.omega[0], np.sort(np.concatenate(folded))[:6]) <= bands.error_estimate
    )
    assert bands.polarisation[0, 0, 2] > 0.95 and bands.polarisation[0, 1, 0] > 0.95


@pytest.mark.collective
def test_a_flexural_branch_is_right_down_to_the_origin():
    """Curved cells, and a disc of the strip's own material, which must change nothing."""
    disc = {"shape": "disc", "center": [0, 0.03], "radius": 0.1, "E": 1, "nu": 0.3, "rho": 1}
    cell = hom.load(STRIP | {"inclusion": [disc]})
    bands = hom.compute_bands(cell, at=[1e-9, 1e-5, 2e-4], bands=3, tol=1e-4)
    k, factor = bands.k[:, 0], (PLANE_MODULUS * THICK**2 / 12) ** 0.5
    assert bands.error_estimate <= 1e-4
    np.testing.assert_allclose(bands.omega[:, :2].T, [factor * k**2, PLANE_MODULUS**0.5 * k], 1e-6)
    np.testing.assert_allclose(bands.group_velocity[:, 0, 0], 2 * factor * k, rtol=1e-3)


def test_a_dense_path_of_a_thin_strip_keeps_its_estimate():
    cell, rows = hom.load(solid([[1]], across=[[0, 0.03]])), [1, 2, 3, 40]
    fast = hom.compute_bands(cell, points=120, bands=3, tol=1e-4)
    full = hom.compute_bands(cell, at=fast.k_reduced[rows], bands=3, tol=1e-6)
    assert fast.method == "reduced"
    assert relative_error(fast.omega[rows], full.omega) <= fast.error_estimate <= 1e-4


def test_a_plate_has_kirchhoffs_bending_stiffness():
    model = hom.homogenize(hom.load(solid(SQUARE, across=[[0, 0.1]])), at="G", band=1, tol=1e-2)
    line, stiffness = model.along([2, 1]), PLANE_MODULUS * 0.1**3 / 12
    assert model.density == pytest.approx(0.1) and model.stiffness is None
    assert line.bending_stiffness == pytest.approx([stiffness], rel=1e-5)
    assert line.speeds**2 == pytest.approx([0, 1 / 2.6, PLANE_MODULUS], rel=1e-6)
    for order in (0, 2):
        assert model.dispersion([1e-4, 0], order)[0] == pytest.approx(stiffness * 1e-15, rel=1e-5)


def test_a_beam_bends_two_ways_and_twists():
    cell = hom.load(solid([[1]], across=[[0, 0.1], [0, 0.2]]))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-3)
    line = model.along([1])
    assert model.bands == (1, 2, 3, 4)
    assert line.bending_stiffness == pytest.approx([0.2 * 0.1**3 / 12, 0.1 * 0.2**3 / 12], rel=1e-4)
    assert line.taylor[:2, 4] * 0.02 == pytest.approx(line.bending_stiffness)
    twist = 0.2287 * 0.2 * 0.1**3 / 2.6 / (0.02 * (0.1**2 + 0.2**2) / 12)  # Saint-Venant's.
    assert line.speeds[2:] ** 2 == pytest.approx([twist, 1], rel=2e-2)


@pytest.mark.collective
def test_a_duct_from_shapes_and_from_a_users_mesh():
    mesh = parallelepiped(CellType.quadrilateral, np.diag([1, 0.8]))
    wanted = np.sort(
        np.hypot(*np.ix_(2 * np.pi * (0.2 + np.arange(-2, 3)), np.pi / 0.8 * np.arange(4))).ravel()
    )
    for cell in (hom.load(duct()), hom.Cell(mesh, [[1]], G=1, rho=1)):
        modes = hom.compute_modes(cell, at=0.2, bands=5, tol=1e-4)
        assert relative_error(modes.omega, wanted[:5]) <= modes.error_estimate
        inside, beyond = np.abs(modes.sample([[7.3, 0.2], [0, 1.4]])[:, 0])
        assert inside == pytest.approx(1, abs=1e-3) and np.isnan(beyond)


def test_a_supercell_of_a_duct_folds_its_bands():
    tables = duct(box([0, 0.5], [0.3, 1.1]))
    twice = hom.compute_bands(
        hom.load(tables | {"supercell": {"repeat": [2]}}), at=0.2, bands=2, tol=1e-3
    )
    once = hom.compute_bands(hom.load(tables), at=[0.1, 0.4], bands=1, tol=1e-3)
    assert twice.omega[0] == pytest.approx(once.omega[:, 0], rel=2e-3)


def test_below_its_cut_off_a_clamped_duct_has_a_sum_of_modes_for_its_greens_function():
    walls = [box([0, low], [1, low + 0.1], boundary="dirichlet") for low in (-0.1, 1)]
    cell, points = hom.load(duct(*walls, across=[[-0.1, 1.1]])), np.array([[2.2, 0.5], [-1.5, 0.8]])
    green = hom.compute_green(cell, omega=3, source=[0.2, 0.3], points=points, tol=1e-4)
    n = np.pi * np.arange(1, 20)
    decay, (x, y) = np.sqrt(n**2 - 9), points.T[..., None]
    wanted = (np.sin(n * y) * np.sin(n * 0.3) * np.exp(-decay * abs(x - 0.2)) / decay).sum(axis=1)
    assert np.abs(green.u - wanted).max() < 1e-4 * wanted.max()


@pytest.mark.slow
def test_every_command_works_on_a_strip():
    hom.load(STRIP | {"inclusion": [ball([0.2, 0.0], 0.15, E=1, nu=0.3, rho=40)]}).save("s.toml")
    common = "--tol", 1e-2
    bands = run_json("run", "s.toml", "--bands", 4, "--points", 12, *common, "-o", "out")
    assert bands["models"][0]["feature"] == "acoustic branches" and Path("out/cell.png").exists()
    assert "bending stiffness" in run("homogenize", "s.toml", "--at=G", "--band=1", *common)[1]
    assert run("modes", "s.toml", "--at=X", "--bands=2", *common, "-o", "out")[0] == 0
    assert run("mesh", "s.toml", *common, "-o", "s.msh")[0] == 0
    again = run_json("bands", "s.msh.toml", "--at=X", "--bands=4", *common)
    assert again["omega"][0] == pytest.approx(bands["omega"][-1], rel=1e-2)
    gap = bands["gaps"][0]
    middle = (gap["lower"] + gap["upper"]) / 2
    status, _ = run(
        "green", "s.toml", "--omega", middle, "--source=0.7,0", "--window=6", *common, "-o", "out"
    )
    assert status == 0 and "u_xy" in Path("out/green.csv").read_text()
    assert hom.load_result("out").u.shape[1:] == (2, 2)


@pytest.mark.parametrize("across", [[[0.5, 0]], [[0, 1]] * 3, [0, 1, 2]])
def test_a_wrong_extent_is_named(across):
    with pytest.raises(hom.InputError, match=r"background\.across"):
        hom.load(duct(across=across))
