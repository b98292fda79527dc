import numpy as np
import pytest
from helpers import gallery, rate, relative_error
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_hom as hom

values = st.floats(0.2, 5)
chains = st.lists(st.tuples(values, values), min_size=1, max_size=7).map(
    lambda pairs: np.array(pairs).T
)


def dynamical_matrix(masses, springs, phase):
    """K of one period, written out spring by spring."""
    K = np.zeros((len(masses),) * 2, dtype=complex)
    for j, spring in enumerate(springs):
        stretch = np.zeros(len(masses), dtype=complex)
        stretch[j] -= 1
        stretch[(j + 1) % len(masses)] += np.exp(1j * phase) if j == len(masses) - 1 else 1
        K += spring * np.outer(stretch.conj(), stretch)
    return K


@given(chains, st.floats(0.01, 0.5), values)
def test_bands_are_those_of_the_dynamical_matrix(chain, reduced, length):
    masses, springs = chain
    wanted = np.linalg.eigvalsh(
        dynamical_matrix(masses, springs, 2 * np.pi * reduced) / np.sqrt(np.outer(masses, masses))
    )
    bands = hom.compute_bands(hom.Chain(masses, springs, length), at=reduced)
    assert relative_error(bands.omega[0] ** 2, wanted) < 1e-8


@given(chains, values)
def test_the_acoustic_branch_has_the_static_averages(chain, length):
    masses, springs = chain
    model = hom.homogenize(hom.Chain(masses, springs, length), at="G", band=1)
    assert model.rho0 == pytest.approx(masses.sum() / length)
    assert model.mu0[0, 0] == pytest.approx(length / (1 / springs).sum())
    np.testing.assert_allclose(model.phi, 1)


def test_the_series_of_one_mass_is_that_of_the_cosine():
    series = hom.homogenize(hom.Chain([1], [1]), at="G", band=1, taylor=8).along(1).taylor
    np.testing.assert_allclose(series, [0, 0, 1, 0, -1 / 12, 0, 1 / 360, 0, -1 / 20160], atol=1e-14)


@pytest.mark.parametrize(("at", "band", "power"), [("G", 1, 4), ("G", 3, 3), ("X", 3, 3)])
def test_the_forced_response_against_the_equations_of_motion(at, band, power):
    chain = gallery("tetratomic")
    model, x = hom.homogenize(chain, at=at, band=band), np.arange(4) / 4

    def error(size):
        k, omega = model.k[0] + size, np.sqrt(model.eigenvalues[0] + 0.1 * size**2)
        system = dynamical_matrix(chain.masses, chain.springs, k) - omega**2 * np.diag(chain.masses)
        return relative_error(
            model.wave(x, k, omega), np.linalg.solve(system, np.exp(1j * k * x) / 4)
        )

    assert rate(error) == pytest.approx(power, abs=0.2)


def test_the_triatomic_chain_has_a_double_eigenvalue_at_the_origin():
    model = hom.homogenize(gallery("triatomic"), at="G", band=2)
    assert (model.kind, model.bands, model.is_dirac_point) == ("repeated", (2, 3), True)
    np.testing.assert_allclose(model.eigenvalues, 1.8)


def test_the_tetratomic_chain_has_twin_cones_only_where_bands_are_coupled():
    model = hom.homogenize(gallery("tetratomic"), at="X", band=1, auto=True)
    assert (model.bands, model.regime, model.feature) == ((1, 2), "twin cones", "blunted cone")
    # With the sign as first printed, the branches would come out mirrored about λ.
    np.testing.assert_allclose(
        model.dispersion(np.pi - 0.1, 0), model.solve_directly(np.pi - 0.1).eigenvalues, rtol=2e-3
    )
    assert hom.homogenize(gallery("tetratomic"), at="X", band=3, auto=True).kind == "isolated"


def test_a_long_chain_goes_through_the_sparse_solver():
    bands = hom.compute_bands(hom.Chain(np.ones(300), np.ones(300)), at="X", bands=6)
    np.testing.assert_allclose(
        bands.omega[0], 2 * np.sin(np.pi / 600 * np.array([1, 1, 3, 3, 5, 5])), rtol=1e-9
    )
