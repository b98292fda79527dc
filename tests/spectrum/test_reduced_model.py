import numpy as np
import pytest
from helpers import gallery

import dolfinx_hom as hom

K = np.array([[1.1, 0.4]])


@pytest.fixture(scope="module")
def model():
    return hom.compute_bands(gallery("rods"), grid=4, bands=4, tol=1e-3)._zone_model.model


def test_the_errors_of_ritz_values_are_bounded_closely(model):
    span = np.hstack(list(model.eigenpairs(K + np.array([[0.3, 0], [-0.2, 0.3]]), 4)[1]))
    values, vectors, _ = model.restrict(span).eigenpairs(K, 3)
    true = values - model.eigenpairs(K, 3)[0]
    claimed = model.ritz_errors(K, values, span @ vectors)
    assert (0.98 * true <= claimed).all() and (claimed < 2 * true).all()


def test_exact_modes_that_skip_a_band_fail_the_check(model):
    values, vectors, _ = model.eigenpairs(K, 3)
    assert (model.ritz_errors(K, values, vectors) < 1e-12 * values).all()
    assert (model.ritz_errors(K, values[:, ::2], vectors[..., ::2]) > values[:, ::2]).all()
