"""What a grid gives: the density of states, and contours."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import GALLERY, SQUARE, crystal, free_bands, gallery, relative_error, run_json
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.spectrum.zone.band_surfaces import BandSurfaces
from dolfinx_hom.spectrum.zone.density_of_states import count_states


@pytest.fixture(scope="module")
def free_grid():
    return hom.compute_bands(crystal(SQUARE, G=4), grid=48, bands=3, tol=1e-6)


def test_a_grid_of_the_uniform_medium(free_grid):
    np.testing.assert_allclose(free_grid.k_reduced[[1, 48]], [[0, 1 / 48], [1 / 48, 0]])
    assert (
        relative_error(
            free_grid.omega[::7], [2 * free_bands(SQUARE, k, 3) for k in free_grid.k[::7]]
        )
        < 1e-6
    )
    k = free_grid.lattice.fold(free_grid.k)
    inside = (np.abs(k).max(axis=1) < 3) & k.any(axis=1)
    np.testing.assert_allclose(
        free_grid.group_velocity[inside, 0],
        2 * k[inside] / np.linalg.norm(k[inside], axis=1)[:, None],
        atol=1e-4,
    )
    assert np.isnan(free_grid.group_velocity[[0, 24 * 48], 0, 0]).all()


def test_the_density_of_states_of_the_uniform_medium(free_grid):
    omega, density = free_grid.density_of_states(bins=8)
    np.testing.assert_allclose(density, omega / (2 * np.pi * 4), rtol=5e-3)


@given(st.integers(1, 3), st.integers(0, 10**6))
def test_states_are_counted_monotonically_up_to_one_per_band(dimension, seed):
    omega = np.random.default_rng(seed).integers(1, 4, (4,) * dimension + (2,)).astype(float)
    counts = count_states(omega, np.linspace(0, 3, 13))
    assert counts[0] == 0 and counts[-1] == pytest.approx(2) and (np.diff(counts) > -1e-12).all()


def test_contours_of_the_uniform_medium_are_circles(free_grid):
    (band, lines), *others = free_grid.contours(4).items()
    assert band == 1 and not others
    np.testing.assert_allclose(np.linalg.norm(np.vstack(lines), axis=1), 2, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("grid", [3, 16])
def test_a_coarse_grid_has_every_bin_right_and_within_its_error(grid):
    bands = hom.compute_bands(crystal(SQUARE), grid=grid, bands=5)
    omega, density = bands.density_of_states(bins=50)
    misses = np.abs(density - omega / (2 * np.pi))
    assert (misses <= bands.density_of_states_error(bins=50)).all() and (
        misses < 0.04 * density
    ).all()


def test_a_grid_without_its_reduced_model_says_how_rough_it_is():
    record = run_json("bands", GALLERY / "rods.toml", "--grid=5", "--bands=4")
    Path("coarse.json").write_text(json.dumps(record))
    with pytest.warns(hom.AccuracyWarning, match="density of states may be off"):
        hom.load_result("coarse.json").density_of_states()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "grid"), [("rods", 7), ("rods", 16), ("asymmetric", 9)])
@pytest.mark.parametrize("depth", [1e-2, 1e-4])
def test_a_contour_just_below_the_top_of_a_band(name, grid, depth):
    bands = hom.compute_bands(gallery(name), grid=grid, bands=2, tol=1e-6)
    level = bands.gaps[0].lower * (1 - depth)
    k = np.vstack(bands.contours(level)[1])
    true = hom.compute_bands(
        gallery(name), at=bands.lattice.reduced(k[:: len(k) // 6]), bands=1, tol=1e-6
    )
    assert relative_error(true.omega, level) < depth / 20
    assert not bands.contours(bands.gaps[0].lower * (1 + depth))


@given(st.integers(0, 10**6))
def test_interpolation_is_of_fourth_order(seed):
    phase, x = np.random.default_rng(seed).random((2, 2))

    def error(count):
        angles = 2 * np.pi * np.moveaxis(np.indices((count, count)), 0, -1) / count + phase
        slopes = -np.sin(angles) * np.cos(angles[..., ::-1])
        surfaces = BandSurfaces(
            2 * np.pi * np.eye(2), 2 + np.cos(angles).prod(-1)[..., None], slopes[:, :, None]
        )
        return abs(surfaces.omega(x, 0) ** 2 - 2 - np.cos(2 * np.pi * x + phase).prod())

    assert all(error(count) < (2 * np.pi / count) ** 4 / 20 for count in (8, 32))
