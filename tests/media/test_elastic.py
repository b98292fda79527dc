"""Elastic solids against closed forms and direct solves."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType
from helpers import (
    SQUARE,
    ball,
    box,
    gallery,
    parallelepiped,
    random_solid,
    rate,
    relative_error,
    solid,
)

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.singularities import find_singularity
from dolfinx_hom.physics.elastic import ELASTIC

C = np.array([[4, 1.1, 0.5], [1.1, 2.5, -0.3], [0.5, -0.3, 0.9]])
OBLIQUE = np.array([[1.1, 0], [0.3, 0.95]])
LOPSIDED = solid(OBLIQUE, ball([0.1, 0.2], 0.27, E=9, nu=0.2, rho=5), C=C)
COARSE = {"numerics": hom.Numerics(degree=4, mesh_size=0.3), "tol": 1e-2}


def christoffel_bands(k, count):
    steps = np.array(list(product(range(-4, 5), repeat=2)))
    x, y = (k + steps @ (2 * np.pi * np.linalg.inv(OBLIQUE).T)).T
    B = np.moveaxis(np.array([[x, 0 * x], [0 * x, y], [y, x]]), 2, 0)
    return np.sort(np.linalg.eigvalsh(B.swapaxes(1, 2) @ C @ B).ravel())[:count] ** 0.5


@pytest.mark.collective
def test_a_uniform_solid_from_a_case_and_from_a_users_mesh():
    mesh = parallelepiped(CellType.triangle, OBLIQUE)
    heavier = 2 + 0 * ufl.SpatialCoordinate(mesh)[0]
    own = hom.Cell(mesh, OBLIQUE, C=heavier * ufl.as_matrix(C.tolist()), rho=2)
    for cell in (hom.load(solid(OBLIQUE, C=C)), own):
        bands = hom.compute_bands(cell, at=[[0, 0], [0.13, 0.29]], bands=5, tol=1e-4)
        wanted = [christoffel_bands(k, 5) for k in bands.k]
        assert relative_error(bands.omega, wanted) <= bands.error_estimate <= 1e-4


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_every_pair_of_constants_is_the_same_material(plane):
    pairs = {"E": 5, "nu": 0.25}, {"lambda": 2, "mu": 2}, {"cp": 3**0.5, "cs": 1}
    c11, c12 = (6, 2) if plane == "strain" else (5 / (1 - 0.25**2), 1.25 / (1 - 0.25**2))
    for pair in pairs:
        material = hom.load(solid(SQUARE, plane=plane, rho=2, **pair)).fillings[0]
        np.testing.assert_allclose(material.G, [[c11, c12, 0], [c12, c11, 0], [0, 0, 2]])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"E": 1, "nu": 0.6}, "background.nu must lie between"),
        ({"E": 1, "nu": 0.5}, "background.nu = 0.5 describes a fluid"),
        ({"lambda": 1, "mu": 0}, "background.mu = 0 describes a fluid"),
        ({"cp": 1, "cs": 0}, "background.cs = 0 describes a fluid"),
        ({"cp": 1, "cs": 0.9}, "background.cp must exceed"),
        ({"lambda": -1, "mu": 1}, "background.lambda must exceed"),
        ({"E": 1, "nu": 0.3, "mu": 1}, "background.E and background.mu"),
        ({"E": 1}, "background.nu is missing"),
        ({"G": 1}, "background.G is for scalar waves"),
        ({"C": np.ones((3, 3))}, "background.C must be positive definite"),
        ({"C": np.eye(6)}, "background.C must be a 3 × 3 matrix"),
    ],
)
def test_a_wrong_material_is_named(keys, words):
    with pytest.raises(hom.InputError, match=words):
        hom.load(solid(SQUARE) | {"background": keys | {"rho": 1}})


def test_elastic_keys_in_a_scalar_case_are_named():
    with pytest.raises(hom.InputError, match=r"background\.E is an elastic constant"):
        hom.load(solid(SQUARE) | {"physics": "scalar"})


@pytest.mark.collective
def test_layers_have_backus_averages():
    layer = box([0, 0], [1, 0.3], rho=3, mu=4, **{"lambda": 5})
    cell = hom.load(solid(SQUARE, layer, mu=1, **{"lambda": 2}))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-3)
    shares, lame, shear = np.array([[0.3, 0.7], [5, 2], [4, 1]])
    axial = lame + 2 * shear
    c22, ratio = 1 / (shares @ (1 / axial)), shares @ (lame / axial)
    c11 = shares @ (axial - lame**2 / axial) + ratio**2 * c22
    backus = [[c11, ratio * c22, 0], [ratio * c22, c22, 0], [0, 0, 1 / (shares @ (1 / shear))]]
    np.testing.assert_allclose(model.stiffness, backus, atol=1e-8)
    across = model.along([0, 1])
    np.testing.assert_allclose(model.density * across.speeds**2, [backus[2][2], c22])
    np.testing.assert_allclose(across.polarisations, np.eye(2), atol=1e-8)
    wider = hom.homogenize(cell, at="G", band=[1, 2, 3, 4], tol=1e-3, radius=1e-3)
    np.testing.assert_allclose(wider.stiffness, backus, atol=1e-7)


def test_rounding_makes_no_cone_of_the_rigid_motions():
    layer = box([0, 0], [1, 0.3], rho=3, mu=4, **{"lambda": 5})
    cell = hom.load(solid(SQUARE, layer, mu=1, **{"lambda": 2}))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-3)
    noisy = replace(model, theta=model.theta + 1e-6 * np.array([[0, 1], [-1, 0]])[..., None])
    line = noisy.along([1, 0])
    assert (line.rank, line.regime, line.slopes.tolist()) == (0, "parabolas", [0, 0])


@pytest.mark.parametrize(
    ("at", "band", "free", "forced"), [("X", 1, 6, 3), ([0.13, 0.29], 2, 5, 2), ("G", 1, 6, 2)]
)
def test_the_rates_of_free_and_forced_models(at, band, free, forced):
    model = hom.homogenize(hom.load(LOPSIDED), at=at, band=band, radius=1e-3, **COARSE)

    def pair(size):
        k = model.k + size * np.array([0.8, 0.6])
        omega = (model.eigenvalues[0] + (7 * size**2 if at != [0.13, 0.29] else 9 * size)) ** 0.5
        return k, omega, model.solve_directly(k, omega)

    def free_error(size):
        k, _, direct = pair(size)
        return np.abs(model.dispersion(k) - direct.eigenvalues).max()

    def forced_error(size):
        k, omega, direct = pair(size)
        assert direct.response.shape[-1] == 2
        return np.abs(model.response(k, omega) - direct.response).max() / abs(direct.response).max()

    assert rate(free_error, (0.2, 0.1)) > free - (1.2 if at == "G" else 0.3)
    assert rate(forced_error, (0.04, 0.02)) > forced - 0.3


def test_a_model_reconstructs_the_wave_of_each_force():
    model = hom.homogenize(hom.load(solid(OBLIQUE, C=C)), at="G", band=1, **COARSE)
    k, x = np.array([0.05, -0.02]), np.array([[0.3, 0.1], [5.2, -3], [1, 1]])
    B = np.array([[k[0], 0], [0, k[1]], k[::-1]])
    plane = np.exp(1j * x @ k)[:, None, None] * np.linalg.inv(B.T @ C @ B - 0.2**2 * np.eye(2))
    np.testing.assert_allclose(model.wave(x, k, 0.2), plane, rtol=1e-6)


def test_a_honeycomb_of_rods_has_a_dirac_cone():
    rods = [ball([side / 12**0.5, 0], 0.2, E=1, nu=0.3, rho=6) for side in (-1, 1)]
    cell = hom.load(solid([[0.75**0.5, -0.5], [0.75**0.5, 0.5]], *rods))
    omega = hom.compute_bands(cell, at="K", bands=4, tol=1e-3).omega[0]
    model = hom.homogenize(
        cell, at="K", band=int(np.diff(omega).argmin()) + 1, tol=1e-3, radius=0.01
    )
    assert model.is_dirac_point
    np.testing.assert_allclose(model.along([1, 0]).slopes, model.along([1, 2]).slopes, rtol=1e-2)


@pytest.mark.slow
def test_the_greens_tensor_is_reciprocal_and_its_edges_approach_it():
    cell, a, b = (
        hom.load(solid(OBLIQUE, ball([0, 0], 0.25, boundary="dirichlet"), C=C)),
        [0.5, 0.3],
        [5.1, 2.4],
    )
    edge = hom.compute_bands(cell, at="G", bands=1, tol=1e-4).omega[0, 0]
    there, back = (
        hom.compute_green(cell, omega=0.997 * edge, source=s, points=[p], tol=1e-2)
        for s, p in ((a, [1.1, 1.4]), ([1.1, 1.4], a))
    )
    assert there.u.shape == (1, 2, 2)
    assert np.abs(there.u[0] - back.u[0].T).max() < 1e-3 * np.abs(there.u).max()
    near = {"omega": 0.999 * edge, "source": a, "points": [b]}
    model = hom.compute_green(cell, method="edges", tol=1e-3, **near)
    assert model.error_against(hom.compute_green(cell, tol=3e-2, **near)) < 0.1


@pytest.mark.parametrize(("clamped", "exponent"), [(False, 0.5445), (True, 0.5952)])
def test_the_exponent_of_a_corner_of_270_degrees(clamped, exponent):
    """Williams's roots, for ν = 0.3 in plane strain."""
    tensor = ELASTIC.gradient_tensor(hom.load(solid(SQUARE)).fillings[0].G, 2)
    sides, axes = np.array([[0, 1], [1, 2], [2, 3]]), np.array([[1, 0], [0, 1], [-1, 0], [0, -1.0]])
    walls = clamped & np.isin(sides, [0, 3])
    found = find_singularity(sides, axes[sides], np.array([tensor] * 3), walls)
    assert found.exponent == pytest.approx(exponent, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 4, 5])
def test_a_sweep_meets_its_estimate_on_random_solids(seed):
    cell = hom.load(random_solid(seed))
    fast, rows = hom.compute_bands(cell, bands=4, points=30, tol=1e-4), [1, 12, 21]
    full = hom.compute_bands(cell, at=fast.k_reduced[rows], bands=4, tol=1e-5)
    assert fast.method == "reduced"
    assert relative_error(fast.omega[rows], full.omega) <= fast.error_estimate <= 1e-4
    np.testing.assert_allclose(fast.polarisation[rows], full.polarisation, atol=5e-3)


def test_plane_waves_are_longitudinal_or_transverse():
    bands = hom.compute_bands(hom.load(solid(SQUARE)), at=[0.1, 0.2], bands=2, tol=1e-3)
    np.testing.assert_allclose(bands.polarisation[0], [[0, 1, 0], [1, 0, 0]], atol=1e-4)


@pytest.mark.collective
def test_multigrid_agrees_with_a_factorization():
    direct, iterative = (
        hom.compute_modes(
            hom.load(LOPSIDED),
            at="M",
            bands=3,
            tol=1e-2,
            numerics=hom.Numerics(solver=solver, degree=4, mesh_size=0.3, parallel="mesh"),
        )
        for solver in ("direct", "iterative")
    )
    np.testing.assert_allclose(iterative.omega, direct.omega, rtol=1e-8)
    assert direct.sample([[0.1, 0.2]] * 4).shape == (4, 2, 3)
    np.testing.assert_allclose(iterative.sample([0.1, 0.2]), direct.sample([0.1, 0.2]), atol=1e-4)


def test_results_are_saved_and_pickled_whole():
    model = hom.homogenize(gallery("steel_epoxy"), at="G", band=1, tol=1e-3)
    model.save("model.json")
    for copy in (hom.load_result("model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.stiffness, model.stiffness)
        np.testing.assert_allclose(copy.omega([30, 10]), model.omega([30, 10]))
        np.testing.assert_allclose(copy.along([1, 2]).speeds, model.along([1, 2]).speeds)
