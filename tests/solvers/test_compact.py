"""Compact matrices act as the stored ones do."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import gallery

from dolfinx_hom import Numerics
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.operators.expansion import Expansion
from dolfinx_hom.solvers.blocks import apply, combine, diagonal
from dolfinx_hom.solvers.implicit import function_of


@pytest.mark.collective
def test_products_sums_and_diagonals(request):
    cleanup = ExitStack()
    request.addfinalizer(cleanup.close)
    cell, k = gallery("asymmetric"), np.array([0.7, -1.9])
    stored, compact = (
        next(
            cell.discretisations(
                resolution_for(cell, 1e-2, 2, Numerics(solver=solver, parallel="mesh"))
            )
        )
        for solver in ("direct", "iterative")
    )

    def matrices(operator):
        expansion = cleanup.enter_context(Expansion(operator, k))
        terms = [term.matrix for term in operator.terms(2)]
        return [operator.unit_mass, expansion.K, operator.stiffness, operator.mass, *terms]

    for plain, lean in zip(matrices(stored.operator), matrices(compact.operator), strict=True):
        assert function_of(lean)
        block = np.random.default_rng(0).normal(size=(plain.getLocalSize()[1], 5, 2)) @ [1, 1j]
        wanted = apply(plain, block)
        scale = np.abs(wanted).max(initial=1e-300)
        assert np.abs(apply(lean, block) - wanted).max(initial=0) < 1e-12 * scale
        twice = apply(combine([(1, lean), (1, lean)]), block)
        assert np.abs(twice - 2 * wanted).max(initial=0) < 1e-12 * scale
        # Entries that are zero must stay, since the couplings across walls are read off them.
        sizes = [combine([(1, matrix)]).getInfo()["nz_used"] for matrix in (plain, lean)]
        assert sizes[0] == sizes[1]
    plain, lean = (matrices(level.operator)[1] for level in (stored, compact))
    assert diagonal(lean) == pytest.approx(diagonal(plain), rel=1e-12)
