"""A compressed basis against the whole one, and many bands against a closed form."""

import numpy as np
import pytest
from helpers import ball, crystal, free_bands, gallery, relative_error

import dolfinx_hom as hom
from dolfinx_hom.spectrum.reduced import basis_training


def weak_cell(seed):
    random = np.random.default_rng(seed)
    vectors, excess = [[1, 0], [random.uniform(-0.5, 0.5), 1.1]], 10 ** random.uniform(-3, -1)
    return crystal(vectors, ball([0, 0], 0.25, G=1 + excess * random.random(), rho=1 + excess))


@pytest.mark.parametrize(
    ("make", "where"),
    [
        pytest.param(lambda: gallery("asymmetric"), {"points": 70}, marks=pytest.mark.collective),
        (lambda: gallery("yig"), {"points": 70}),
        (lambda: weak_cell(0), {"points": 120}),
        (lambda: weak_cell(1), {"grid": 16}),
    ],
)
def test_compression_moves_no_band_at_any_point(make, where, monkeypatch):
    found, compress = [], basis_training.compress

    def watched(model, metric, k, limits, fixed):
        mixing = compress(model, metric, k, limits, fixed)
        whole, kept = (each.eigenpairs(k, 4)[0] ** 0.5 for each in (model, model.restrict(mixing)))
        found.append((mixing.shape[1] / model.size, relative_error(kept, whole) / limits.tight))
        return mixing

    monkeypatch.setattr(basis_training, "compress", watched)
    cell = make()
    assert hom.compute_bands(cell, bands=4, tol=1e-4, **where).method == "reduced"
    (share, cost), *_ = cell.comm.bcast(found)
    assert share < 0.8 and cost < 0.5


def test_many_bands_of_the_uniform_medium():
    vectors = [[1, 0], [0.3, 0.8]]
    bands = hom.compute_bands(crystal(vectors), points=34, bands=32, tol=1e-3)
    exact = [free_bands(vectors, k, 32) for k in bands.k]
    assert bands.method == "reduced"
    assert relative_error(bands.omega, exact) <= bands.error_estimate <= 1e-3
