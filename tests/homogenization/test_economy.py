"""`run` builds no model that it can do without."""

from collections import Counter

import numpy as np
import pytest
from helpers import SQUARE, ball, case, crystal, run_json

import dolfinx_hom as hom
from dolfinx_hom.homogenization import model_builder
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.solvers.deflated import ShiftedInverse
from dolfinx_hom.solvers.shifted_pencil import _FactoredPencil
from dolfinx_hom.spectrum.eigensolves.eigenmodes import solve_modes


@pytest.fixture
def built(monkeypatch):
    """The (unknowns, k, bands) of each model that is built."""
    found = []
    select = model_builder.select_eigenspace

    def counting(modes, groups):
        found.append((modes.expansion.operator.dofs, tuple(modes.expansion.k), groups))
        return select(modes, groups)

    monkeypatch.setattr(model_builder, "select_eigenspace", counting)
    return found


@pytest.mark.slow
def test_the_models_at_a_point_share_one_factorization_and_none_is_built_twice(monkeypatch, built):
    sizes = []
    initialize = ShiftedInverse.__init__

    def counting(self, K, *arguments):
        sizes.append(K.getSize()[0])
        initialize(self, K, *arguments)

    monkeypatch.setattr(ShiftedInverse, "__init__", counting)
    hom.load(case(SQUARE, ball([0, 0], 0.2, rho=9))).save("rods.toml")
    record = run_json("run", "rods.toml", "--bands", 4, "--points", 12, "--tol", 1e-4)
    assert len(set(built)) == len(built)
    assert Counter(sizes) == Counter(dofs for dofs, _ in {each[:2] for each in built})

    alone = hom.homogenize(hom.load("rods.toml"), at="X", band=1, tol=1e-6)
    shared = next(model for model in record["models"] if model["point"] == "X")
    assert np.array(shared["mu0"]) == pytest.approx(alone.mu0, rel=1e-3, abs=1e-4)


def test_models_are_built_only_once_the_frequency_has_settled(built):
    cell = crystal(SQUARE, ball([0, 0], 0.3, rho=9))
    model = hom.homogenize(cell, at="X", band=1, tol=1e-4, numerics=hom.Numerics(degree=2))
    levels = cell.discretisations(resolution_for(cell, 1e-4, 1, hom.Numerics(degree=2)))
    height = next(n for n, level in enumerate(levels) if level.operator.dofs == model.dofs)
    assert height >= 2 and len(built) == 2


def test_a_copy_that_a_finer_level_loses_is_searched_for(monkeypatch):
    cell = crystal(SQUARE, ball([0, 0], 0.3, rho=9))
    levels = cell.discretisations(resolution_for(cell, 1e-5, 6, None))
    k = np.array([np.pi, np.pi])
    coarse = solve_modes(next(levels).operator, k, 6, 1e-5)

    def losing(self, count, tol, guess=None):
        values, vectors = self._search(count + 1, tol, self._nothing)
        return np.delete(values, 2), np.delete(vectors, 2, axis=1)

    monkeypatch.setattr(_FactoredPencil, "search", losing)
    fine = solve_modes(next(levels).operator, k, 6, 1e-5, coarser=coarse)
    assert fine.values == pytest.approx(coarse.values, rel=1e-3)
