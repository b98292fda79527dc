"""A reported gap is true, whatever the points that were asked for."""

import numpy as np
import pytest
from helpers import FAULTS, ball, crystal, gallery, random_case
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom


@pytest.mark.slow
def test_gap_edges_are_found_off_the_symmetry_lines():
    cell = gallery("asymmetric")
    path, coarse, dense = (
        hom.compute_bands(cell, bands=5, **where) for where in ({}, {"grid": 7}, {"grid": 60})
    )
    assert {gap.bands for gap in path.gaps} > {gap.bands for gap in coarse.gaps} == {(1, 2), (4, 5)}
    for gap, sharper in zip(coarse.gaps, dense.gaps, strict=True):
        below, above = gap.bands
        assert gap.complete and gap.lower >= dense.omega[:, below - 1].max() * (1 - 2e-5)
        np.testing.assert_allclose(
            [gap.lower, gap.upper], [sharper.lower, sharper.upper], rtol=3e-5
        )
        at_edge = hom.compute_bands(cell, at=cell.lattice.reduced(gap.upper_k), bands=above)
        assert at_edge.omega[0, -1] == pytest.approx(gap.upper, rel=2e-5)


def test_a_dirac_cone_between_grid_points_is_no_gap():
    bands = hom.compute_bands(gallery("honeycomb"), grid=8, bands=3)
    assert bands.omega[:, 1].min() > 1.01 * bands.omega[:, 0].max()
    assert [gap.bands for gap in bands.gaps] == [(2, 3)]


def test_a_pinned_crystal_has_a_gap_from_zero():
    gap = hom.compute_bands(gallery("pinned"), points=12, bands=2).gaps[0]
    assert (gap.bands, gap.lower, gap.lower_k, gap.complete) == ((0, 1), 0, None, False)


def edges(bands):
    return {gap.bands: [gap.lower, gap.upper] for gap in bands.gaps}


def assert_same_gaps(got, wanted, tol):
    assert edges(got).keys() == edges(wanted).keys()
    np.testing.assert_allclose(
        list(edges(got).values()), list(edges(wanted).values()), rtol=2 * tol
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**4), st.integers(2, 9), st.sampled_from([30, 1e4]))
def test_coarse_and_fine_grids_give_the_same_gaps(seed, grid, contrast):
    cell = hom.load(random_case(seed, contrast))
    coarse, fine = (hom.compute_bands(cell, grid=n, bands=6, tol=1e-4) for n in (grid, 32))
    assert_same_gaps(coarse, fine, 1e-4)
    for (below, above), (lower, upper) in edges(coarse).items():
        assert fine.omega[:, :below].max(initial=0) <= lower * (1 + 2e-4)
        assert fine.omega[:, above - 1].min() >= upper * (1 - 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_path_of_its_corners_alone_has_the_gaps_of_a_dense_one(method):
    cell = gallery("asymmetric")
    assert_same_gaps(
        hom.compute_bands(cell, points=5, bands=5, method=method),
        hom.compute_bands(cell, points=300, bands=5),
        1e-5,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("excess", "is_open"), [(0, False), (0.01, True)])
def test_a_cone_at_no_symmetry_point_is_told_from_a_narrow_gap(excess, is_open):
    # Stretching the honeycomb moves its cones off K. Only unequal rods open them.
    rods = [ball([side * 0.27, 0], 0.14, G=1, rho=12 + side * excess) for side in (1, -1)]
    cell = crystal([[0.85, -0.5], [0.85, 0.5]], *rods)
    found = edges(hom.compute_bands(cell, grid=5, bands=2))
    assert ((1, 2) in found) == is_open
    if is_open:
        assert 3e-4 < found[1, 2][1] / found[1, 2][0] - 1 < 1e-3


@pytest.mark.slow
def test_a_frequency_in_a_band_beyond_the_samples_has_no_greens_function():
    cell = hom.load(FAULTS / "gap_edge_ellipse.toml")
    with pytest.raises(hom.InputError, match="pass band of band 4"):
        hom.compute_green(cell, omega=2.9358859 * (1 - 3e-4), source=[0, 0], points=[3, 0])
