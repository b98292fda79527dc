import dolfinx.fem
import numpy as np
import pytest
from helpers import SQUARE, crystal, gallery, random_case, relative_error

import dolfinx_hom as hom


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_the_modes_of_a_uniform_medium_are_plane_waves(parallel):
    modes = hom.compute_modes(
        crystal(SQUARE), at=[0.3, 0.1], bands=2, tol=1e-8, numerics=hom.Numerics(parallel=parallel)
    )
    x, waves = np.array([[0.1, 0.2], [-7.3, 2.6], [4, 4.5]]), modes.k - [[0, 0], [2 * np.pi, 0]]
    factors = modes.sample(x) / np.exp(1j * x @ waves.T)
    assert relative_error(modes.omega, np.linalg.norm(waves, axis=1)) <= modes.error_estimate
    np.testing.assert_allclose(factors / factors[0] * np.abs(factors[0]), 1, atol=1e-4)
    assert all(isinstance(function, dolfinx.fem.Function) for function in modes.functions)


@pytest.mark.parametrize(
    ("name", "at", "band"), [("rods", "M", 2), ("honeycomb", "K", 1), ("triatomic", "G", 2)]
)
def test_a_repeated_eigenvalue_has_the_basis_of_its_model(name, at, band):
    x = np.array([[0.1, 0.27], [3.4, -2]])[:, : gallery(name).lattice.dimension]
    model = hom.homogenize(gallery(name), at=at, band=band, tol=1e-7)
    modes = hom.compute_modes(gallery(name), at=at, bands=band, tol=1e-7)
    np.testing.assert_allclose(modes.sample(x)[:, -1], model.sample("phi", x)[:, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_modes_have_the_frequencies_of_the_bands(seed):
    cell, at = hom.load(random_case(seed)), [0.37, -0.2]
    modes = hom.compute_modes(cell, at=at, bands=5, tol=1e-4)
    assert (
        relative_error(modes.omega, hom.compute_bands(cell, at=at, bands=5, tol=1e-6).omega[0])
        <= modes.error_estimate
    )
