"""Symmetry is used where it is there, and only there."""

import numpy as np
import pytest
from helpers import box, crystal, run_json, shape

import dolfinx_hom as hom
from dolfinx_hom.green import bloch_integral, zone_sum
from dolfinx_hom.homogenization.equivalent_models import SettledPoint

SQUARE = [[1, 0], [0, 1]]


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(
    ("height", "source", "order"), [(0.2, 0.0, 8), (0.2, 0.1, 1), (0.2005, 0.0, 1), (0.23, 0.0, 4)]
)
def test_a_zone_sum_over_a_wedge_is_that_over_the_zone(monkeypatch, height, source, order):
    cell = crystal(SQUARE, box([-0.2, -height], [0.2, height], G=1, rho=12))
    orders, weights = [], zone_sum.ZoneSum._weights

    def spy(self, *arguments):
        orders.append(len(self._rotations))
        return weights(self, *arguments)

    def green(worthwhile):
        monkeypatch.setattr(bloch_integral._Integrator, "_symmetry_may_pay", lambda *_: worthwhile)
        points = [[1.3, 0.4], [-2.2, 3.1]]
        return hom.compute_green(
            cell, omega=2.0, source=[source, 0.3 * source], points=points, tol=1e-4
        )

    monkeypatch.setattr(zone_sum.ZoneSum, "_weights", spy)
    whole, wedge = green(False), green(True)
    assert np.abs(wedge.u - whole.u).max() < 1e-4 * np.abs(whole.u).max()
    # A mesh that lacks the symmetry may rightly be summed in full.
    assert orders[-1] in (order, 1)
    assert order != 8 or 8 in orders


@pytest.mark.parametrize(("semi_axis", "copied"), [(0.2, True), (0.2002, False)])
def test_models_at_equivalent_points(monkeypatch, tmp_path, semi_axis, copied):
    outcomes, copy_by = [], SettledPoint.copy_by

    def spy(*arguments):
        outcomes.append(copy_by(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(SettledPoint, "copy_by", spy)
    cell = crystal(SQUARE, shape("ellipse", center=[0, 0], semi_axes=[0.2, semi_axis], G=1, rho=12))
    cell.save(tmp_path / "cell.toml")
    found = run_json("run", "cell.toml", "--path", "0.5,0;0,0.5", "--bands", 1, "--points", 3)
    assert [outcome is not None for outcome in outcomes] == [copied]
    alone = hom.homogenize(cell, at=[0, 0.5], band=1, tol=1e-7)
    model = found["models"][1]
    assert model["eigenvalues"] == pytest.approx(alone.eigenvalues, rel=2 * model["error_estimate"])
    assert (
        np.abs(model["mu0"] - alone.mu0).max()
        < model["coefficient_error"] * np.abs(alone.mu0).max()
    )
