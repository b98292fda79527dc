"""What a cell keeps from one request to the next."""

import pytest
from helpers import SQUARE, ball, crystal

from dolfinx_hom import Numerics
from dolfinx_hom.media.requests import resolution_for


@pytest.mark.collective
def test_requests_share_an_operator_only_if_mesh_degree_and_solver_agree():
    cell = crystal(SQUARE, ball([0, 0], 0.3))

    def first_operator(tol, **numerics):
        return next(
            cell.discretisations(resolution_for(cell, tol, 2, Numerics(**numerics)))
        ).operator

    operator = first_operator(1e-3)
    assert first_operator(0.9e-3) is operator
    assert first_operator(1e-3, solver="iterative").iterative and not operator.iterative
    assert first_operator(1e-3, degree=6).dofs > operator.dofs
    assert first_operator(1e-3, mesh_size=0.05).dofs > operator.dofs
