"""The Green's function in pass bands, with damping or loss, against closed forms."""

import numpy as np
import pytest
from helpers import GALLERY, ball, box, case, random_case, random_solid, solid
from scipy.special import hankel1

import dolfinx_hom as hom
from dolfinx_hom.green import guided_green

OBLIQUE = [[1, 0], [0.3, 0.9]]
SOURCE, POINTS = np.array([0.2, 0.1]), np.array([[1.9, 0.4], [-2.2, 3.1], [0.7, -1.6]])
DISTANCES = np.linalg.norm(POINTS - SOURCE, axis=1)


def green(tables, **options):
    return hom.compute_green(hom.load(tables), source=SOURCE, points=POINTS, **options)


@pytest.mark.collective
def test_a_damped_source_in_a_uniform_medium_sends_out_a_hankel_function():
    found = green(case(OBLIQUE), omega=2, damping=0.05, tol=1e-3)
    exact = 0.25j * hankel1(0, 2 * (1 + 0.05j) * DISTANCES)
    assert np.abs(found.u - exact).max() <= found.error_estimate * np.abs(exact).max()


@pytest.mark.slow
def test_so_does_a_source_in_a_lossy_medium():
    tables = case(OBLIQUE) | {"background": {"G": 2, "rho": 3, "loss": 0.1}}
    G = 2 * (1 - 0.1j)
    exact = 0.25j / G * hankel1(0, 2 * np.sqrt(3 / G) * DISTANCES)
    assert green(tables, omega=2, tol=1e-3).u == pytest.approx(exact, abs=1e-3 * abs(exact).max())


@pytest.mark.slow
def test_the_trace_of_a_solids_green_tensor_is_its_two_waves():
    found = green(solid(OBLIQUE, mu=1, **{"lambda": 2}), omega=1.5, damping=0.2, tol=1e-2)
    k = 1.5 * (1 + 0.2j)
    exact = 0.25j * (hankel1(0, k * DISTANCES) + hankel1(0, k / 2 * DISTANCES) / 4)
    assert np.trace(found.u, axis1=1, axis2=2) == pytest.approx(exact, abs=0.02 * abs(exact).max())


def test_a_chain_in_its_pass_band():
    omega, masses = 1 + 1e-3j, np.array([0, 3, -40])
    found = hom.compute_green(hom.Chain([1], [1]), omega=1, damping=1e-3, source=0, points=masses)
    k = np.arccos(1 - omega**2 / 2)
    assert found.u == pytest.approx(1j * np.exp(1j * k * np.abs(masses)) / (2 * np.sin(k)))


@pytest.mark.slow
def test_a_random_cell_is_reciprocal_in_a_pass_band():
    cell, ends = hom.load(random_case(2, voids=False)), [[0.3, 0.2], [2.1, -1.4]]
    forth, back = (
        hom.compute_green(cell, omega=1, damping=0.1, source=a, points=[b], tol=1e-3).u
        for a, b in (ends, ends[::-1])
    )
    assert forth == pytest.approx(back, rel=2e-3)


@pytest.mark.slow
def test_a_clamped_cell_has_a_static_response():
    tables = case(OBLIQUE, ball([0.6, 0.55], 0.1, boundary="dirichlet"))
    static, slow = (green(tables, omega=omega, tol=1e-3).u for omega in (0, 0.01))
    assert static == pytest.approx(slow, abs=3e-3 * abs(slow).max())
    assert static.real.min() > 0


def test_too_little_damping_is_refused_with_the_least_that_would_do():
    with pytest.raises(hom.InputError, match=r"least damping that would do is \S+$") as refusal:
        green(case(OBLIQUE), omega=2, damping=1e-8, tol=1e-3)
    assert 1e-6 < float(str(refusal.value).split()[-1]) < 1e-2


@pytest.mark.slow
def test_the_models_at_a_saddle_point_give_its_beams():
    cell = hom.load(GALLERY / "rods.toml")
    omega = hom.compute_bands(cell, at="X", bands=1).omega[0, 0]
    angles = np.linspace(0, np.pi / 4, 16)
    points = np.round(20 * np.column_stack([np.cos(angles), np.sin(angles)]))
    job = {"omega": omega, "damping": 0.01, "source": [0, 0], "points": points, "tol": 1e-3}
    exact = np.abs(hom.compute_green(cell, **job).u)
    with pytest.warns(hom.AccuracyWarning, match="only roughly their strength"):
        edges = np.abs(hom.compute_green(cell, method="edges", **job).u)
    assert edges[:4] == pytest.approx(exact[:4], rel=0.1)
    assert exact[edges.argmax()] > exact.max() / 2 > 3 * exact[0]


@pytest.mark.slow
@pytest.mark.parametrize(("omega", "damping"), [(0.08, 0.3), (4e-3, 0.05), (7e-4, 0.2)])
def test_long_waves_in_an_anisotropic_medium(omega, damping):
    G = np.array([[2, 0.5], [0.5, 1]])
    found = green(case(OBLIQUE, G=G.tolist()), omega=omega, damping=damping, tol=1e-3)
    apart = POINTS - SOURCE
    distances = np.sqrt(np.vecdot(apart, apart @ np.linalg.inv(G)))
    exact = 0.25j * hankel1(0, omega * (1 + 1j * damping) * distances) / np.linalg.det(G) ** 0.5
    assert np.abs(found.u - exact).max() <= found.error_estimate * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize(("G", "rho", "ka"), [(1e6, 1, 3e-3), (1e4, 30, 1e-2)])
def test_long_waves_among_stiff_rods_are_those_of_the_effective_medium(G, rho, ka):
    cell = hom.load(case(np.eye(2), ball([0, 0], 0.3, G=G, rho=rho)))
    model = hom.homogenize(cell, at="G", band=1, radius=1e-6)
    modulus = model.mu0[0, 0]
    # Both points lie on corners of the meshed cell, which each level may count to another cell.
    job = {"source": [0.5, 0.5], "points": [[20.5, 0.5]], "damping": 0.3, "tol": 1e-3}
    found = hom.compute_green(cell, omega=ka * (modulus / model.rho0) ** 0.5, **job)
    assert found.u == pytest.approx(0.25j / modulus * hankel1(0, 20 * ka * (1 + 0.3j)), rel=1e-3)


@pytest.mark.collective
def test_a_duct_has_the_sum_of_its_modes():
    tables = case([[1]]) | {"background": {"G": 1, "rho": 1, "across": [[0, 0.8]]}}
    points, omega = np.array([[1.7, 0.3], [-250.2, 0.75], [0.9, 0.6]]), 5 * (1 + 1e-4j)
    job = {"source": SOURCE, "points": points, "numerics": hom.Numerics(parallel="mesh")}
    found = hom.compute_green(hom.load(tables), omega=5, damping=1e-4, tol=1e-4, **job)
    across = np.pi / 0.8 * np.arange(40)
    k = np.sqrt(omega**2 - across**2)
    shapes = np.cos(across * SOURCE[1]) * np.cos(across * points[:, 1:]) * (2 - (across == 0)) / 0.8
    exact = (0.5j / k * shapes * np.exp(1j * k * np.abs(points[:, :1] - SOURCE[0]))).sum(axis=1)
    assert np.abs(found.u - exact).max() <= found.error_estimate * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "omega"), [(2, 2e-3), (8, 1.5)])
def test_a_strip_by_its_faces_and_by_a_reduced_basis(seed, omega, monkeypatch):
    cell = hom.load(random_solid(seed, strip=True))
    job = {"omega": omega, "damping": 0.03, "source": [0.8, 0.5], "tol": 2e-3}
    job["points"] = [[3.4, 0.5], [-4.1, 0.45]]
    by_faces = hom.compute_green(cell, **job)
    monkeypatch.setattr(guided_green, "_SMALL_FACE", 0)
    by_basis = hom.compute_green(cell, **job)
    allowed = (by_faces.error_estimate + by_basis.error_estimate) * np.abs(by_faces.u).max()
    assert np.abs(by_faces.u - by_basis.u).max() <= allowed


def test_a_wave_without_any_loss_is_refused_on_a_line():
    metal = hom.load(case([[1]], box([0], [0.1], G=1, rho=-1)))
    with pytest.raises(hom.InputError, match="give a damping"):
        hom.compute_green(metal, omega=1, source=0.5, points=[3.0])
