"""A level's error from its residuals on the next, against a full solve there."""

from itertools import islice

import numpy as np
import pytest
from helpers import CUBIC, ball, box, crystal

import dolfinx_hom as hom
from dolfinx_hom.media.convergence import relative_change
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.solvers import inverse
from dolfinx_hom.spectrum.eigensolves.eigenmodes import solve_modes
from dolfinx_hom.spectrum.reduced.look_ahead import look_ahead


def two_levels(cell, tol, **numerics):
    return islice(cell.discretisations(resolution_for(cell, tol, 3, hom.Numerics(**numerics))), 2)


def predicted_and_true(coarse, fine, monkeypatch):
    """Both changes, and the number of factorizations that the first took."""
    k = np.array([0.3, 0.1, -0.2])[: coarse.operator.dimension] @ coarse.operator.lattice.reciprocal
    before, after = (solve_modes(level.operator, k, 3, 1e-10) for level in (coarse, fine))
    calls, factorize = [], inverse.factorize
    monkeypatch.setattr(inverse, "factorize", lambda *args: calls.append(factorize(*args)))
    return look_ahead(before, fine, 1e-5), relative_change(before.values, after.values), len(calls)


@pytest.mark.collective
def test_a_plain_3d_cell_needs_no_factorization(monkeypatch):
    cell = crystal([[1, 0, 0], [0.2, 1, 0], [0, -0.1, 0.9]], ball([0.1, 0, 0], 0.3, G=20))
    predicted, true, factorizations = predicted_and_true(
        *two_levels(cell, 1e-2, parallel="mesh"), monkeypatch
    )
    assert not factorizations
    assert (true < predicted).all() and (predicted < 1.5 * true).all()


def test_thin_cells_and_anisotropy_are_not_left_to_the_diagonal():
    layer = box([0, 0, 0], [1, 1, 0.004])
    for cell in (crystal(CUBIC, layer), crystal(CUBIC, G=np.diag([1, 1, 300]).tolist())):
        assert not next(two_levels(cell, 1e-2)).operator.well_shaped


def test_a_2d_cell_by_a_factorization(monkeypatch):
    cell = crystal([[1, 0], [0.3, 0.9]], ball([0.1, 0], 0.3, G=1e4))
    predicted, true, factorizations = predicted_and_true(*two_levels(cell, 1e-3), monkeypatch)
    assert factorizations == 1
    assert (true < predicted).all() and (predicted < 2 * true).all()
