"""Theorems 1 and 2, and their extension to any base point."""

from itertools import permutations

import numpy as np
import pytest
from helpers import SQUARE, ball, crystal, gallery, rate, reference, relative_error

import dolfinx_hom as hom

ALONG = np.array([0.8, 0.6])
APEXES = [("G", 1), ("G", 2), ("X", 1), ("Y", 2), ("M", 1)]


def patchwork(at, band, **options):
    return hom.homogenize(
        reference("patchwork"), at=at, band=band, radius=0.01, tol=1e-6, **options
    )


@pytest.mark.collective
def test_the_papers_values_at_the_source():
    model = hom.homogenize(
        gallery("chessboard_gap"),
        at="M",
        band=1,
        probes=[0, 0],
        numerics=hom.Numerics(parallel="mesh"),
    )
    assert model.sample("phi", [0, 0]) == pytest.approx(0.9161, abs=5e-5)
    np.testing.assert_allclose(model.sample("chi1", [0, 0]), -1.704, atol=6e-4)
    assert model.feature == "band edge"


@pytest.mark.slow
@pytest.mark.parametrize(("at", "band"), APEXES)
def test_the_lemma_that_removes_the_first_order(at, band):
    model = patchwork(at, band)
    outer = np.multiply.outer(model.rho1, model.mu0)
    symmetrized = np.mean([outer.transpose(order) for order in permutations(range(3))], axis=0)
    assert np.abs(model.mu1).max() > 1e-4
    np.testing.assert_allclose(model.rho0 * model.mu1, symmetrized, atol=1e-8 * np.abs(outer).max())


@pytest.mark.slow
@pytest.mark.parametrize(("at", "band"), APEXES)
@pytest.mark.parametrize(("order", "power"), [(0, 4), (2, 6)])
def test_the_rate_of_free_waves(at, band, order, power):
    model = patchwork(at, band)

    def error(size):
        k = model.k + size * ALONG
        return abs(model.dispersion(k, order) - model.solve_directly(k).eigenvalues)

    assert rate(error, (0.3, 0.2, 0.14)) == pytest.approx(power, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("at", "band"), APEXES)
def test_the_rate_of_the_forced_response(at, band):
    model = patchwork(at, band)

    def error(size, order):
        k, omega = model.k + size * ALONG, np.sqrt(model.eigenvalues[0] + 0.3 * size**2)
        return relative_error(
            model.response(k, omega, order), model.solve_directly(k, omega).response
        )

    # The acoustic branch has no term of odd order, and so gains one.
    power, sizes = (4, (0.4, 0.28, 0.2)) if (at, band) == ("G", 1) else (3, (0.08, 0.04, 0.02))
    assert rate(lambda size: error(size, 2), sizes) == pytest.approx(power, abs=0.25)
    assert rate(lambda size: error(size, 0)) > 0.85


@pytest.mark.parametrize(("at", "band"), [("X", 1), ("M", 1)])
def test_the_reconstructed_field_converges_to_the_direct_one(at, band):
    from dolfinx_hom.homogenization.direct_solve import solve_at_offset

    model, x = patchwork(at, band), np.array([[0.5, 0.4], [1.0, 0.1], [-3.3, 2.2]])

    def error(size):
        q, omega = size * ALONG, np.sqrt(model.eigenvalues[0] + 0.3 * size**2)
        direct = model._cell.sample(
            solve_at_offset(model._cell.space, q, omega)[1][:, 0], x
        ) * np.exp(1j * x @ q)
        return relative_error(model.wave(x, model.k + q, omega), direct)

    assert rate(error) == pytest.approx(3, abs=0.3)


def test_inside_the_zone():
    model = patchwork([0.21, 0.13], 2)
    bands = hom.compute_bands(reference("patchwork"), at=[0.21, 0.13], bands=2, tol=1e-7)
    np.testing.assert_allclose(model.group_velocity(model.k), bands.group_velocity[0, 1], rtol=1e-5)
    assert patchwork([1e-6, 0], 1).feature == "travelling wave"
    assert model.feature == "travelling wave" and model.mu2 is None and model.source is None

    def errors(size):
        k, omega = model.k + size * ALONG, np.sqrt(model.eigenvalues[0] + 3 * size)
        direct = model.solve_directly(k, omega)
        return abs(model.dispersion(k) - direct.eigenvalues), relative_error(
            model.response(k, omega), direct.response
        )

    assert rate(lambda size: errors(size)[0], (0.2, 0.1, 0.05)) == pytest.approx(5, abs=0.3)
    assert rate(lambda size: errors(size)[1], (0.04, 0.02, 0.01)) == pytest.approx(2, abs=0.3)


def test_velocities_are_those_of_the_models_dispersion():
    model, step = patchwork("X", 1), 1e-6
    k = model.k + np.array([[-0.3, 0.2], [0.1, 0.1]])
    slopes = [
        (model.omega(k + step * e) - model.omega(k - step * e)) / (2 * step) for e in np.eye(2)
    ]
    np.testing.assert_allclose(model.group_velocity(k), np.transpose(slopes), rtol=1e-6)
    np.testing.assert_allclose((model.phase_velocity(k) * k).sum(axis=1), model.omega(k))
    assert model.feature == "saddle"


def test_a_long_taylor_series_sums_to_the_band():
    model = patchwork("X", 1, taylor=14)
    series, direct = (
        model.along(ALONG).taylor,
        model.solve_directly(model.k + 0.2 * ALONG).eigenvalues,
    )
    errors = [abs(np.polyval(series[: order + 1][::-1], 0.2) - direct) for order in (4, 8, 14)]
    assert len(series) == 15 and errors[0] > 20 * errors[1] > 400 * errors[2]


def test_with_voids_the_acoustic_mode_is_one_and_the_density_is_the_mean():
    model = hom.homogenize(
        crystal(SQUARE, ball([0, 0], 0.3, boundary="neumann"), rho=2), at="G", band=1
    )
    assert model.rho0 == pytest.approx(2 * (1 - 0.09 * np.pi), rel=1e-8)
    values = model.sample("phi", [[0.5, 0.5], [0.3, 0], [3, 4.1]])
    np.testing.assert_allclose(values, [1, 1, np.nan], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "at", "band"),
    [("rods", "X", 2), ("rods", "G", 1), ("asymmetric", [0.2, 0.1], 1), ("honeycomb", "K", 1)],
)
@pytest.mark.parametrize("error", [1e-2, 1e-4])
def test_the_radius_of_validity_is_where_the_error_is_reached(name, at, band, error):
    model = hom.homogenize(gallery(name), at=at, band=band, tol=1e-6)
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = model.k + model.validity_radius(error) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    true = hom.compute_bands(
        gallery(name), at=model.lattice.reduced(ring), bands=max(model.bands), tol=1e-6
    )
    worst = relative_error(
        model.omega(ring).reshape(24, -1), true.omega[:, np.array(model.bands) - 1]
    )
    assert 0.7 * error < worst < 1.3 * error


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(("at", "band"), [("X", 4), ("M", 2)])
def test_the_iterative_path_agrees_with_the_direct_one(at, band):
    direct, iterative = (
        hom.homogenize(
            gallery("rods"),
            at=at,
            band=band,
            tol=1e-3,
            radius=0.01,
            numerics=hom.Numerics(solver=solver, parallel="mesh", degree=5, mesh_size=0.3),
        )
        for solver in ("direct", "iterative")
    )
    np.testing.assert_allclose(iterative.eigenvalues, direct.eigenvalues, rtol=1e-10)
    k, omega = direct.k + 0.1 * ALONG, 1.001 * direct.eigenvalues[0] ** 0.5
    np.testing.assert_allclose(iterative.dispersion(k), direct.dispersion(k), rtol=1e-8)
    np.testing.assert_allclose(iterative.response(k, omega), direct.response(k, omega), rtol=1e-4)


@pytest.mark.slow
def test_a_flat_bands_radius_is_judged_by_its_own_variation():
    cell = crystal(SQUARE, ball([0, 0], 0.35, G=1e-3, rho=1), ball([0, 0], 0.25, G=10, rho=10))
    model = hom.homogenize(cell, at="M", band=1, tol=1e-7)
    radius, angles = model.validity_radius(relative_to="variation"), np.linspace(0, np.pi / 4, 4)
    assert model.validity_radius() == pytest.approx(np.pi) and 0.5 < radius < 2.5
    ring = model.k + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    true = hom.compute_bands(
        cell, at=cell.lattice.reduced(np.vstack([model.k, ring])), bands=1, tol=1e-9
    ).omega[:, 0]
    changes = true[1:] - true[0]
    misses = model.omega(ring) - model.omega(model.k) - changes
    assert np.abs(misses).max() / np.abs(changes).max() == pytest.approx(0.01, rel=0.2)


def test_the_forced_response_of_a_clamped_cell_converges_with_the_mesh():
    coarse, fine = (
        hom.homogenize(gallery("pinned"), at=[0.2, 0.1], band=1, tol=tol) for tol in (1e-4, 1e-8)
    )
    k = fine.k + 0.1 * ALONG
    assert relative_error(coarse.response(k, 3), fine.response(k, 3)) < 1e-4


def test_a_long_wave_without_time_reversal_is_an_acoustic_branch():
    model = hom.homogenize(gallery("yig"), at="G", band=1, tol=1e-3)
    assert model.feature == "acoustic branch"
    assert model.along([1, 0]).speeds == pytest.approx([(model.mu0[0, 0] / model.rho0) ** 0.5])
