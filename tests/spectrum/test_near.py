"""Bands and modes inside the spectrum."""

import numpy as np
import pytest
from helpers import random_case

from dolfinx_hom import InputError, Numerics, compute_bands, compute_modes, load, load_result
from dolfinx_hom.spectrum.eigensolves.eigenmodes import nearest_run

UNIFORM = {"lattice": {"vectors": [[1, 0], [0.3, 1.2]]}, "background": {"G": 1, "rho": 1}}


def nearest(omega, target, count):
    return np.sort(np.take_along_axis(omega, np.argsort(abs(omega - target))[..., :count], -1))


def plane_waves(lattice, k):
    steps = np.indices((21, 21)).reshape(2, -1).T - 10
    return np.linalg.norm(k[:, None] + steps @ lattice.reciprocal, axis=2)


@pytest.mark.parametrize("target", [1e-9, 0.4, 3.0, 2 * np.pi / 1.2, 21.0])
def test_a_uniform_medium_has_its_nearest_plane_waves(target):
    cell = load(UNIFORM)
    bands = compute_bands(cell, at=[[0, 0], [0.21, 0.4]], bands=3, near=target)
    exact = nearest(plane_waves(cell.lattice, bands.k), target, 3)
    assert bands.omega == pytest.approx(exact, rel=bands.error_estimate, abs=1e-12)
    assert bands.error_estimate < 1e-5
    assert not bands.gaps
    assert np.linalg.norm(bands.group_velocity[1], axis=1) == pytest.approx(1, abs=1e-3)


def test_nearness_is_judged_in_frequency_and_not_in_its_square():
    chain = load({"chain": {"masses": [1.0] * 12, "springs": [1.0] * 12}})
    every = compute_bands(chain, at=[0.2], bands=12).omega
    for target in np.linspace(0.05, 2.3, 24):
        for count in (1, 4, 12):
            found = compute_bands(chain, at=[0.2], bands=count, near=target).omega
            assert found == pytest.approx(nearest(every, target, count), rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_they_are_among_the_lowest_bands_of_random_cells(seed):
    cell, at = load(random_case(seed)), [[0.13, 0.37]]
    every = compute_bands(cell, at=at, bands=14, tol=1e-4)
    target = 0.7 * every.omega[0, 6] + 0.3 * every.omega[0, 7]
    modes = compute_modes(cell, at=at[0], bands=2, near=target, tol=1e-4)
    assert modes.omega == pytest.approx(nearest(every.omega[0], target, 2), rel=2e-4)
    assert len(modes.functions) == 2


def test_both_routes_agree_on_a_path_and_the_result_reloads(tmp_path):
    cell, common = load(UNIFORM), {"path": "G;0.4,0.1", "points": 10, "bands": 2, "near": 6.1}
    for method in ("reduced", "direct"):
        bands = compute_bands(cell, method=method, tol=1e-4, **common)
        exact = nearest(plane_waves(cell.lattice, bands.k), 6.1, 2)
        assert bands.method == method
        assert bands.omega == pytest.approx(exact, rel=1e-4)
    bands.save(tmp_path / "near.json")
    loaded = load_result(tmp_path / "near.json")
    assert loaded.near == 6.1
    assert loaded.plot().get_ylim()[0] > 0
    np.testing.assert_array_equal(loaded.branches(), bands.branches())
    assert np.sort(bands.branches())[:, :2] == pytest.approx(bands.omega)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"near": 3.0, "grid": 4}, "points and paths"),
        ({"near": -1.0}, "near must be"),
        ({"near": 3.0, "numerics": Numerics(solver="iterative")}, "factorization"),
        ({"near": 1e9, "at": "G"}, "too many unknowns"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        compute_bands(load(UNIFORM), **options)


def test_a_second_zero_does_not_displace_a_nearer_mode():
    assert nearest_run(np.array([0, 0, 4, 5, 9]) ** 2, 3, 3.0) == slice(1, 4)
