"""Each kind of figure shows its result's own numbers, under the right labels and limits."""

import numpy as np
import pytest
from helpers import SQUARE, box, crystal, gallery
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.plot import zone

DIATOMIC = {"parameters": {"m": 2}, "chain": {"masses": [1, "m"], "springs": [1, 1]}}


def drawn(subject, **options):
    return subject.plot(Figure().subplots(), **options)


@pytest.fixture(scope="module")
def grid():
    return hom.compute_bands(gallery("rods"), grid=6, bands=2, tol=1e-3)


def test_a_path_has_its_bands_its_corners_and_its_gap():
    bands = hom.compute_bands(hom.load(DIATOMIC), points=9)
    axes = drawn(bands)
    for line, omega in zip(axes.lines, bands.omega.T, strict=False):
        np.testing.assert_allclose(line.get_xydata(), np.column_stack([bands.distance, omega]))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["Γ", "X"]
    assert axes.get_xlim() == pytest.approx((0, np.pi)) and "ω" in axes.get_ylabel()
    assert axes.get_ylim()[0] == 0 and axes.get_ylim()[1] >= 3**0.5
    (gap,) = axes.patches
    assert [gap.get_y(), gap.get_y() + gap.get_height()] == pytest.approx([1, 2**0.5])


def test_a_grid_has_a_bar_over_each_bands_range(grid):
    axes = drawn(grid)
    first, second = axes.containers[0]
    assert [first.get_y(), first.get_height()] == pytest.approx([0, grid.gaps[0].lower])
    assert second.get_y() == grid.gaps[0].upper and axes.get_xlabel() == "band"


def test_the_density_of_states_has_frequency_upward(grid):
    omega, density = grid.density_of_states(10)
    (axes,) = zone.density_diagram(grid, omega, density, 0 * density, "rods").axes
    x, y = axes.collections[0].get_paths()[0].vertices.T
    assert set(x) == {0, *density} and (y.min(), y.max()) == (omega[0], omega[-1])
    assert axes.get_xlabel().startswith("states per cell") and axes.get_xlim()[0] == 0


def test_a_contour_is_a_circle_inside_the_zone():
    bands = hom.compute_bands(crystal(SQUARE), grid=6, bands=1, tol=1e-3)
    contours = [{"omega": 2, "band": 1, "k": k} for k in bands.contours(2)[1]]
    axes = zone.contour_maps(bands, contours, "").axes[0]
    radii = np.concatenate([np.hypot(*line.get_xydata().T) for line in axes.lines])
    assert radii == pytest.approx(2, rel=1e-2)
    assert np.abs(axes.patches[0].get_xy()) == pytest.approx(np.pi)


def test_a_complex_band_diagram_has_the_phase_right_and_the_decay_left():
    waves = hom.compute_waves(hom.Chain([1], [1]), omega=[0.5, 3], points=6)
    axes = drawn(waves)
    phase, decay = axes.lines[:2]
    ka = np.arccos(1 - waves.omega**2 / 2 + 0j)
    assert phase.get_xdata() == pytest.approx(ka.real / np.pi, abs=1e-6)
    assert phase.get_ydata() == pytest.approx(waves.omega)
    decibels_per_unit = float(axes.get_xticklabels()[0].get_text()) / axes.get_xticks()[0]
    decibels = 20 / np.log(10) * np.abs(ka.imag)
    assert decibels_per_unit * decay.get_xdata() == pytest.approx(decibels, abs=1e-5)
    assert axes.get_ylim() == (0.5, 3)


def test_the_waves_of_one_frequency_lie_in_the_complex_plane():
    axes = drawn(hom.compute_waves(crystal(SQUARE), omega=1, count=2, tol=1e-3))
    decibels = 20 / np.log(10) * np.sqrt(4 * np.pi**2 - 1)
    expected = np.array([[1 / np.pi, 0], [0, decibels]])
    assert axes.lines[0].get_xydata() == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Re k a/π", "attenuation per cell, dB")


def test_a_gap_map_fills_between_the_gaps_edges():
    axes = drawn(hom.scan(hom.load(DIATOMIC), vary={"m": (2, 4)}, steps=3))
    gap = axes.collections[0]
    m, omega = gap.get_paths()[0].vertices.T
    assert (np.isclose(omega, 2**0.5) | np.isclose(omega, np.sqrt(2 / m))).all()
    assert set(m) == {2, 3, 4} and gap.get_label() == "gap 1,2"
    assert axes.get_xlabel() == "m" and axes.get_xlim() == (2, 4)


def test_a_mode_of_a_laminate_is_drawn_with_its_own_values():
    modes = hom.compute_modes(crystal([[1]], box([0], [0.3])), at="X", bands=1)
    points = drawn(modes, band=1).lines[0].get_xydata()
    x, shown = points[np.isfinite(points).all(axis=1)].T
    true = modes.sample(x[:, None])[:, 0].real
    assert np.abs(shown) == pytest.approx(np.abs(true) / np.abs(true).max(), abs=1e-6)
