"""Points that are added to a path, and gaps that the error cannot resolve."""

import numpy as np
import pytest
from helpers import SQUARE, ball, box, case, crystal, run, transfer_matrix
from matplotlib.figure import Figure

import dolfinx_hom as hom

# A heavy core in a soft coat: the fast wave of the host turns flat within a sliver of the zone.
RESONATOR = case(SQUARE, ball([0, 0], 0.35, G=1e-4, rho=1), ball([0, 0], 0.25, G=1, rho=10))


@pytest.mark.collective
@pytest.mark.parametrize("method", ["reduced", "direct"])
def test_a_fast_branch_gets_points_of_its_own(method):
    cell = hom.load(RESONATOR)
    bands = hom.compute_bands(cell, path="G,X", points=14, bands=2, tol=1e-2, method=method)
    refined = bands.refined
    assert len(bands.k) == 14 and len(refined.k) > 14
    own = np.isin(refined.distance, bands.distance)
    np.testing.assert_array_equal(refined.omega[own], bands.omega)
    assert [*refined.labels.items()] == [(0, "G"), (len(refined.k) - 1, "X")]

    added = np.flatnonzero(~own)[[0, -1]]
    truth = hom.compute_bands(cell, at=refined.k_reduced[added], bands=2, tol=1e-4)
    assert refined.omega[added] == pytest.approx(truth.omega, rel=bands.error_estimate)
    assert refined.distance[1] <= bands.distance[1] / 4


def test_the_figure_and_the_saved_file_have_the_added_points():
    bands = hom.compute_bands(hom.load(RESONATOR), path="G,X", points=14, bands=2, tol=1e-2)
    bands.save("bands.json")
    line = hom.load_result("bands.json").plot(Figure().subplots()).lines[0]
    assert line.get_xdata() == pytest.approx(bands.refined.distance)
    assert line.get_ydata() == pytest.approx(bands.refined.omega[:, 0])


def test_smooth_bands_and_plain_crossings_get_none():
    assert hom.compute_bands(crystal(SQUARE), bands=4, tol=1e-2).refined is None


def test_a_gap_below_the_error_is_unresolved_and_has_its_edges():
    tables = case([[1]], box([0], [0.5], G=1, rho=1.02))
    coarse = hom.Numerics(degree=2, mesh_size=0.25)
    with pytest.warns(hom.AccuracyWarning):
        bands = hom.compute_bands(hom.load(tables), bands=2, points=9, tol=1e-6, numerics=coarse)
    (gap,) = bands.unresolved_gaps
    assert bands.gaps == [] and gap.bands == (1, 2)
    assert [gap.lower, gap.upper] == pytest.approx(bands.omega[-1])
    assert "nresolved" in bands._repr_html_()
    bands.save("bands.json")
    assert hom.load_result("bands.json").unresolved_gaps[0].upper == gap.upper

    (true,) = hom.compute_bands(hom.load(tables), bands=2, points=9).gaps
    middle = transfer_matrix([(0.5, 1, 1.02), (0.5, 1, 1)], (true.lower + true.upper) / 2)
    assert np.trace(middle) < -2


def test_the_table_does_not_deny_an_evident_gap():
    hom.load(case(SQUARE, ball([0, 0], 0.2, G=1, rho=4))).save("rods.toml")
    _, table = run("bands", "rods.toml", "--bands", 2, "--points", 12, "--tol", 0.1)
    assert "No gap" not in table and "1,2" in table


def test_bands_that_touch_leave_no_unresolved_gap():
    bands = hom.compute_bands(crystal([[1]]), bands=4, points=9, tol=1e-2)
    assert not bands.gaps and not bands.unresolved_gaps
