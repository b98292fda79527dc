"""The bands of Maxwell's equations, against closed forms and second routes."""

import pickle

import numpy as np
import pytest
from helpers import CUBIC, HEXAGONAL, SQUARE, gallery, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from photonic import (
    OBLIQUE,
    PEC,
    PMC,
    SKEW,
    brick,
    dual,
    light,
    omega,
    plane_waves,
    random_deep_cell,
    random_flat_cell,
    random_tensor,
    round_shape,
    written,
)
from scipy.special import jn_zeros, jnp_zeros, spherical_jn
from slabs import as_mesh_file

import dolfinx_hom as hom
from dolfinx_hom import limits
from dolfinx_hom.media import levels

SHARED = hom.Numerics(parallel="mesh")
AIR = {"epsilon": 1}
HOLES = light(HEXAGONAL, round_shape([0, 0], 0.38, **AIR), background={"epsilon": 12})
SPHERES = light(CUBIC, round_shape([0, 0, 0], 0.3, epsilon=12))


def uniform(vectors, seed, **top):
    random = np.random.default_rng(seed)
    epsilon, mu = random_tensor(random), random_tensor(random, 1.5)
    constants = {"epsilon": written(epsilon), "mu": written(mu)}
    return hom.load(light(vectors, background=constants, **top)), epsilon, mu


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([0, 1e-6, -0.8, 6]), st.floats(1e-6, 0.5))
def test_a_uniform_medium_in_2d_has_plane_waves(seed, kz, size):
    cell, epsilon, mu = uniform(OBLIQUE, seed, kz=kz)
    bands = hom.compute_bands(cell, at=[[size, -0.4 * size]], bands=4, tol=1e-5)
    wanted = plane_waves(OBLIQUE, bands.k[0], 4, epsilon, mu, kz)
    assert relative_error(bands.omega[0], wanted) < 1e-5


@pytest.mark.collective
def test_a_uniform_medium_in_3d_has_plane_waves():
    cell, epsilon, mu = uniform(SKEW, 3)
    at = [[0, 0, 0], [1e-5, 0, -2e-5], [0.1, 0.3, -0.2]]
    bands = hom.compute_bands(cell, at=at, bands=3, tol=1e-2, numerics=SHARED)
    wanted = np.array([plane_waves(SKEW, k, 3, epsilon, mu) for k in bands.k])
    wanted[0, :2] = 0
    assert relative_error(bands.omega, wanted) < bands.error_estimate
    assert relative_error(bands.omega[1, :2], wanted[1, :2]) < 1e-8


def both_polarisations(tables, at, count, tol):
    each = [omega(tables | {"polarisation": word}, at, count, tol) for word in ("TM", "TE")]
    return np.sort(np.hstack(each), axis=1)[:, :count]


@pytest.mark.collective
@pytest.mark.parametrize("filling", [{"epsilon": 9, "mu": 2}, PEC, PMC])
def test_without_kz_the_bands_are_those_of_tm_and_of_te(filling):
    tables = light(OBLIQUE, round_shape([0, 0], 0.25, **filling))
    at = [[0, 0], [1e-5, 2e-5], [0.3, 0.1]]
    found = omega(tables, at, 4, 1e-3, numerics=SHARED)
    assert relative_error(found, both_polarisations(tables, at, 4, 1e-4)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 5, 8, 10, 13, 20])
def test_random_cells_have_the_bands_of_tm_and_of_te(seed):
    tables = random_flat_cell(seed, mixing=False, contrast=[12, 100, 1000][seed % 3])
    at = [[0, 0], [1e-5, -2e-5], [0.37, 0.21]]
    bands = hom.compute_bands(hom.load(tables), at=at, bands=5, tol=1e-4)
    assert (
        relative_error(bands.omega, both_polarisations(tables, at, 5, 1e-6)) < bands.error_estimate
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 5, 6])
def test_random_cells_in_3d_have_the_bands_of_their_duals(seed):
    tables = random_deep_cell(seed)
    at = [[1e-5, -2e-5, 0], [0.4, 0.1, -0.3]]
    bands = hom.compute_bands(hom.load(tables), at=at, bands=4, tol=3e-3)
    assert relative_error(bands.omega, omega(dual(tables), at, 4, 1e-3)) < bands.error_estimate


@pytest.mark.slow
def test_kz_is_the_wavenumber_along_a_cylinder():
    cylinder = {"shape": "cylinder", "center": [0, 0, 0], "radius": 0.3, "axis": [0, 0, 1]}
    deep = light(np.diag([1, 1, 0.5]), cylinder | {"epsilon": 6})
    flat = light(SQUARE, round_shape([0, 0], 0.3, epsilon=6), kz=0.2 * 2 * np.pi / 0.5)
    assert relative_error(omega(deep, [[0.3, 0.1, 0.2]], 4), omega(flat, [[0.3, 0.1]], 4)) < 1e-3


@pytest.mark.parametrize("wall", [PEC, PMC])
def test_a_round_pipe_has_the_modes_of_bessel(wall):
    pipe = light(SQUARE, round_shape([0, 0], 0.4, **AIR), background=wall, kz=3.0)
    cutoffs = np.array([*[jnp_zeros(1, 1)[0]] * 2, jn_zeros(0, 1)[0], jnp_zeros(2, 1)[0]]) / 0.4
    assert relative_error(omega(pipe, [[0.2, 0]], 4)[0], np.hypot(cutoffs, 3)) < 1e-5


@pytest.mark.parametrize("kz", [1e-4, 2.0])
def test_conducting_rods_guide_a_wave_at_the_speed_of_light(kz):
    wires = light(SQUARE, round_shape([0, 0], 0.2, **PEC), background={"epsilon": 4}, kz=kz)
    assert relative_error(omega(wires, [[0.3, 0.1]], 1, 1e-4), kz / 2) < 1e-4


@pytest.mark.slow
def test_a_spherical_cavity_has_the_modes_of_mie():
    from scipy.optimize import brentq

    cavity = light(CUBIC, round_shape([0, 0, 0], 0.4, **AIR), background=PEC)
    root = brentq(lambda x: spherical_jn(1, x) + x * spherical_jn(1, x, derivative=True), 2, 3)
    assert relative_error(omega(cavity, "G", 3), root / 0.4) < 1e-3


@pytest.mark.slow
def test_the_estimate_covers_the_slow_convergence_at_sharp_edges():
    """The forms in E and in H err on opposite sides, so finer ones enclose the true bands."""
    cubes = light(SKEW, brick([0, 0, 0], [0.5, 0.5, 0.4], epsilon=8))
    cells = [hom.load(tables) for tables in (cubes, dual(cubes))]
    bounds = [hom.compute_bands(cell, at=[[0.5, 0, 0]], bands=2, tol=2e-3).omega for cell in cells]
    for cell in cells:
        bands = hom.compute_bands(cell, at=[[0.5, 0, 0]], bands=2, tol=1e-2)
        assert max(relative_error(bands.omega, bound) for bound in bounds) < bands.error_estimate


# Sweeps.


def assert_sweep_agrees_with_full_solves(cell, tol, rows, **options):
    swept = hom.compute_bands(cell, tol=tol, method="reduced", **options)
    at = cell.lattice.reduced(swept.k[rows])
    count = swept.omega.shape[1]
    solved = hom.compute_bands(cell, at=at, bands=count + 1, tol=tol / 5, method="direct")
    assert relative_error(swept.omega[rows], solved.omega[:, :count]) < swept.error_estimate < tol
    is_single = np.diff(solved.omega, prepend=0) > 0.01 * solved.omega
    is_single = is_single[:, 1:] & is_single[:, :-1]
    misses = np.abs(swept.group_velocity[rows] - solved.group_velocity[:, :count])
    assert misses[is_single].max() < 10 * tol


@pytest.mark.collective
@pytest.mark.parametrize(
    "tables",
    [HOLES, HOLES | {"kz": 2}, light(OBLIQUE, round_shape([0, 0], 0.25, **PEC))],
    ids=["holes", "kz", "conductors"],
)
def test_a_reduced_basis_gives_no_gradient_as_a_band(tables):
    at = [[0, 0], [1e-5, 0], [0.002, -0.001], [0.03, 0.02], [0.1, 0], [0.2, 0.3], [0.5, 0.1]]
    cell = hom.load(tables)
    assert_sweep_agrees_with_full_solves(cell, 1e-3, np.arange(7), at=at, bands=3, numerics=SHARED)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 8])
def test_sweeps_of_random_cells_agree_with_full_solves(seed):
    tables = random_flat_cell(seed)
    tables["kz"] = [0, 0, 0.7, 5][seed % 4] / tables["lattice"]["vectors"][0][0]
    rows = [0, 1, 9, 20, 31, 38]
    assert_sweep_agrees_with_full_solves(hom.load(tables), 1e-4, rows, bands=4, points=40)


def test_a_fast_polarisation_that_the_seed_lacks_is_not_lost_near_gamma():
    tables = light(SQUARE, round_shape([0, 0], 0.3, epsilon=np.diag([1, 1, 300]).tolist()))
    at = [[x, x / 2] for x in (0.01, 0.03, 0.06, 0.2, 0.35, 0.5)]
    swept = omega(tables, at, 2, 1e-3, method="reduced")
    assert relative_error(swept, both_polarisations(tables, at, 2, 1e-4)) < 1e-3


@pytest.mark.slow
def test_a_sweep_in_3d_agrees_with_full_solves():
    cell = hom.load(random_deep_cell(0))
    assert_sweep_agrees_with_full_solves(cell, 5e-3, [0, 1, 12, 31], bands=3, points=40)


@pytest.mark.slow
def test_long_waves_that_no_basis_holds_are_solved_in_full():
    bands = hom.compute_bands(hom.load(HOLES | {"kz": 1e-3}), points=10, bands=1, tol=1e-2)
    assert bands.method == "direct"
    assert 1e-3 / 12**0.5 < bands.omega[0, 0] < 1e-3


@pytest.mark.slow
def test_a_complete_gap_is_where_those_of_tm_and_te_overlap():
    holes = light(HEXAGONAL, round_shape([0, 0], 0.46, **AIR), background={"epsilon": 13})
    job = {"grid": 6, "tol": 1e-3}
    (gap,) = hom.compute_bands(hom.load(holes), bands=4, **job).gaps
    (tm,) = hom.compute_bands(hom.load(holes | {"polarisation": "TM"}), bands=3, **job).gaps
    assert gap.bands == (3, 4)
    assert relative_error([gap.lower, gap.upper], [tm.lower, tm.upper]) < 2e-3


def test_bands_near_a_frequency_pass_the_gradients_by():
    lowest = omega(HOLES, [[0.1, 0.05]], 3, 1e-3)
    assert relative_error(omega(HOLES, [[0.1, 0.05]], 2, 1e-3, near=0.01), lowest[:, :2]) < 1e-3


@pytest.mark.slow
def test_a_cavity_mode_has_the_confinement_and_the_parity_of_tm():
    rods = light(SQUARE, round_shape([0, 0], 0.2, epsilon=9))
    rods["supercell"] = {"repeat": [3, 3], "inclusion": [round_shape([0, 0], 0.25, **AIR)]}
    job = {"at": "G", "near": 2.4, "tol": 1e-3}
    tm = hom.compute_bands(hom.load(rods | {"polarisation": "TM"}), bands=1, **job)
    both = hom.compute_bands(hom.load(rods), bands=6, **job)
    band = np.abs(both.omega[0] - tm.omega[0, 0]).argmin()
    assert relative_error(both.omega[0, band], tm.omega[0, 0]) < 1e-3
    assert abs(both.confinement[0, band] - tm.confinement[0, 0]) < 0.01
    assert {axis: signs[0, band] for axis, signs in both.parity.items()} == {"x": 1, "y": 1}


@pytest.mark.slow
def test_a_ribbon_has_the_bands_of_tm_and_of_te():
    ribbon = light(SQUARE, round_shape([0, 0], 0.2, epsilon=9), ribbon={"rows": 2})
    at = [[0.0], [0.3]]
    assert (
        relative_error(omega(ribbon, at, 4, 1e-3), both_polarisations(ribbon, at, 4, 1e-4)) < 1e-3
    )


# Materials.


def test_a_loss_tangent_gives_the_quality_factor():
    for wall in (PEC, PMC):
        tables = light(SQUARE, round_shape([0, 0], 0.2, **wall), background=AIR | {"loss": 0.01})
        bands = hom.compute_bands(hom.load(tables), at=[[0.3, 0.1]], bands=2, tol=1e-2)
        np.testing.assert_allclose(bands.quality_factor, 100, rtol=1e-3)


def test_constants_may_vary_with_the_position():
    tables = light(SQUARE, background={"epsilon": "3 + cos(2*pi*x)", "mu": "2 + sin(2*pi*y)"})
    at = [[0.3, 0.1]]
    assert (
        relative_error(omega(tables, at, 3, 1e-4), both_polarisations(tables, at, 3, 1e-5)) < 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "filling", [PEC, PMC, {"epsilon": written(random_tensor(np.random.default_rng(0))), "mu": 2}]
)
@pytest.mark.parametrize("kz", [0, 1.5])
def test_a_cell_is_kept_as_a_mesh_file_and_as_a_pickle(filling, kz):
    tables = light(OBLIQUE, round_shape([0, 0], 0.2, **filling), kz=kz)
    job = [[0.13, 0.29]], 3, 1e-3
    wanted = omega(tables, *job)
    assert relative_error(omega(as_mesh_file(tables), *job), wanted) < 1e-3
    assert relative_error(omega(pickle.loads(pickle.dumps(hom.load(tables))), *job), wanted) < 1e-9


# What is refused.


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (light([[1]]), "in 1D needs polarisation"),
        (light(CUBIC, kz=1), "kz is for a cell in 2D"),
        (light(SQUARE, kz="1j"), "kz must be real"),
        (light(SQUARE, background={"epsilon": -2}), "background.epsilon is negative, and without"),
        (light(SQUARE, background={"epsilon": "2 + 1j"}), "is complex, and without a polarisation"),
        (light(SQUARE, background={"epsilon": "1 - 4/omega**2"}), "depends on omega"),
        (light(SQUARE, background=AIR | {"mu": np.diag([1, 1, 0]).tolist()}), "positive definite"),
    ],
)
def test_a_case_that_cannot_be_solved_is_refused(tables, words):
    with pytest.raises(hom.InputError, match=words):
        hom.load(tables)


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("waves", lambda cell: hom.compute_waves(cell, omega=1.0)),
        ("transmit", lambda cell: hom.transmit(cell, omega=1.0, cells=2)),
        ("green", lambda cell: hom.compute_green(cell, omega=1.0, source=[0, 0], points=[[1, 1]])),
        ("effective", lambda cell: hom.compute_effective(cell, omega=1.0)),
    ],
)
def test_jobs_for_scalar_light_are_refused_by_name(name, job):
    with pytest.raises(hom.InputError, match=f"{name} takes light only with polarisation"):
        job(hom.load(HOLES))


@pytest.mark.collective
def test_cells_that_would_have_false_bands_are_refused():
    both = light(SQUARE, round_shape([0, 0], 0.2, **PEC), round_shape([0.5, 0.5], 0.2, **PMC))
    with pytest.raises(hom.InputError, match='both "pec" and "pmc"'):
        omega(both, "X", 1, numerics=SHARED)
    with pytest.raises(hom.InputError, match="direct solver"):
        omega(HOLES, "M", 1, numerics=hom.Numerics(solver="iterative"))


def test_a_cell_too_large_for_the_direct_solver_is_refused_before_any_solve(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(levels, "memory_per_rank", lambda: 1e7)
        with pytest.raises(hom.InputError, match=r"the direct solver .* takes [\d,]+ in"):
            omega(SPHERES, "X", 2)
    monkeypatch.setattr(limits, "EDGE_UNKNOWNS", 1000)
    with pytest.raises(hom.InputError, match="takes 1,000 in"):
        omega(SPHERES, "X", 2)


@pytest.mark.slow
def test_the_woodpile_has_a_gap_above_band_two():
    bands = omega(gallery("woodpile"), [[0.5, 0, 0.25], [0.5, 0.5, 0.5], [0, 0, 0.5]], 3, 3e-2)
    assert bands[:, 2].min() > 1.1 * bands[:, 1].max()
