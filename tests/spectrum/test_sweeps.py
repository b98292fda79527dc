"""The reduced basis, gaps, and what a grid gives."""

import numpy as np
import pytest
from helpers import SQUARE, ball, box, crystal, free_bands, gallery, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.spectrum import checkpoint, direct, reduced
from dolfinx_hom.spectrum.density_of_states import count_states


@settings(max_examples=6)
@given(
    st.floats(0.1, 0.4),
    st.floats(-2, 2),
    st.floats(-1.5, 1.5),
    st.integers(1, 9),
    st.floats(-0.4, 0.4),
)
def test_the_reduced_basis_meets_its_estimate_at_every_point(radius, log_G, log_rho, count, shear):
    cell = crystal([[1, 0], [shear, 1.1]], ball([0, 0], radius, G=10**log_G, rho=10**log_rho))
    fast = hom.compute_bands(cell, points=20, bands=count, method="reduced")
    full = hom.compute_bands(cell, points=20, bands=count, method="direct", tol=1e-7)
    assert relative_error(fast.omega, full.omega) <= fast.error_estimate <= 1e-5


@pytest.mark.collective
@pytest.mark.parametrize(
    "numerics", [{}, {"parallel": "mesh"}, {"parallel": "mesh", "solver": "iterative"}], ids=str
)
def test_a_sweep_of_the_uniform_medium(numerics):
    bands = hom.compute_bands(
        crystal(SQUARE), points=25, bands=5, tol=1e-4, numerics=hom.Numerics(**numerics)
    )
    assert bands.method == "reduced" and not bands.gaps
    assert relative_error(bands.omega, [free_bands(SQUARE, k, 5) for k in bands.k]) < 1e-4


def test_a_basis_that_fails_its_check_gives_way_to_full_solves(monkeypatch):
    monkeypatch.setattr(
        reduced.ReducedModel,
        "errors",
        lambda _, q, values, vectors: 1e-9 * np.abs(np.sin(q[:, :1]) + 0 * values),
    )
    cell = gallery("asymmetric")
    assert hom.compute_bands(cell, points=12, bands=4, tol=1e-6).method == "direct"
    with pytest.raises(hom.ComputationError, match="fails its check"):
        hom.compute_bands(cell, points=12, bands=4, tol=1e-6, method="reduced")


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
    np.testing.assert_allclose(density, omega / (2 * np.pi * 4), rtol=0.03)


@given(st.integers(1, 3), st.integers(0, 10**6))
def test_states_are_counted_monotonically_up_to_one_per_band(dimension, seed):
    omega = np.random.default_rng(seed).integers(1, 4, (4,) * dimension + (2,)).astype(float)
    counts = count_states(omega, np.linspace(0, 3, 13))
    assert counts[0] == 0 and counts[-1] == pytest.approx(2) and (np.diff(counts) > -1e-12).all()


def test_contours_of_the_uniform_medium_are_circles(free_grid):
    (band, lines), *others = free_grid.contours(4).items()
    assert band == 1 and not others
    np.testing.assert_allclose(np.linalg.norm(np.vstack(lines), axis=1), 2, rtol=1e-3)


def test_gap_edges_are_found_off_the_symmetry_lines():
    cell = gallery("asymmetric")
    path, coarse, dense = (
        hom.compute_bands(cell, bands=5, **where) for where in ({}, {"grid": 7}, {"grid": 60})
    )
    assert {gap.bands for gap in path.gaps} > {gap.bands for gap in coarse.gaps} == {(1, 2), (4, 5)}
    for gap, sharper in zip(coarse.gaps, dense.gaps, strict=True):
        below, above = gap.bands
        assert gap.complete and gap.lower >= dense.omega[:, below - 1].max() * (1 - 2e-5)
        np.testing.assert_allclose(
            [gap.lower, gap.upper], [sharper.lower, sharper.upper], rtol=3e-5
        )
        at_edge = hom.compute_bands(cell, at=cell.lattice.reduced(gap.upper_k), bands=above)
        assert at_edge.omega[0, -1] == pytest.approx(gap.upper, rel=2e-5)


def test_a_dirac_cone_between_grid_points_is_no_gap():
    bands = hom.compute_bands(gallery("honeycomb"), grid=8, bands=3)
    assert bands.omega[:, 1].min() > 1.01 * bands.omega[:, 0].max()
    assert [gap.bands for gap in bands.gaps] == [(2, 3)]


def test_a_quadratic_contact_is_at_rest_and_a_cone_has_no_velocity():
    contact = hom.compute_bands(gallery("kagome"), at="G", bands=2).group_velocity[0, 1]
    np.testing.assert_allclose(contact, 0, atol=1e-4)
    assert np.isnan(hom.compute_bands(gallery("kagome"), at="K", bands=1).group_velocity).all()


def test_a_pinned_crystal_has_a_gap_from_zero():
    gap = hom.compute_bands(gallery("pinned"), points=12, bands=2).gaps[0]
    assert (gap.bands, gap.lower, gap.lower_k, gap.complete) == ((0, 1), 0, None, False)


def test_bands_are_followed_through_a_crossing():
    bands = hom.compute_bands(crystal(SQUARE), path=[[0.2, 0.1], [0.8, 0.1]], points=30, bands=2)
    waves = [np.linalg.norm(bands.k - [shift, 0], axis=1) for shift in (0, 2 * np.pi)]
    np.testing.assert_allclose(bands.branches(), np.transpose(waves), rtol=1e-5)


def test_a_3d_sweep_of_a_laminate_reduces_to_1d():
    slab = crystal(np.diag([1, 0.3, 0.3]).tolist(), box([0, 0, 0], [0.4, 0.3, 0.3]))
    solid = hom.compute_bands(slab, path="G;0.5,0,0", points=12, bands=2)
    line = hom.compute_bands(crystal([[1]], box([0], [0.4])), points=12, bands=2)
    assert solid.method == "reduced" and relative_error(solid.omega, line.omega) < 1e-3


@pytest.mark.parametrize(
    ("method", "owner", "name", "where"),
    [
        ("direct", direct.DirectSolver, "_solve_point", {"points": 20}),
        ("reduced", reduced.ReducedSolver, "_evaluate", {"points": 300}),
    ],
)
def test_an_interrupted_sweep_resumes(method, owner, name, where, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoint, "SECONDS_BEFORE_SAVING", 0)
    calls, work, folder = [], getattr(owner, name), tmp_path / "saved"

    def sweep(rho, budget=np.inf):
        def counted(*args):
            calls.append(1)
            if len(calls) > budget:
                raise KeyboardInterrupt
            return work(*args)

        calls.clear()
        monkeypatch.setattr(owner, name, counted)
        cell = crystal(SQUARE, ball([0, 0], 0.2, rho=rho))
        return hom.compute_bands(
            cell, bands=2, tol=1e-4, method=method, checkpoint=folder, **where
        ).omega, len(calls)

    (whole, cost), (other, other_cost) = sweep(3), sweep(3.001)
    with pytest.raises(KeyboardInterrupt):
        sweep(3, budget=cost - 5)
    # A changed cell must not pick up these pieces.
    changed, changed_cost = sweep(3.001)
    assert changed_cost == other_cost and relative_error(changed, other) < 1e-9
    resumed, rest = sweep(3)
    assert rest < cost / 2 and relative_error(resumed, whole) < 1e-4
    assert not folder.exists()
