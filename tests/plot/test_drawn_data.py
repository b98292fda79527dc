"""Each kind of figure shows its result's own numbers, under the right labels and limits."""

import numpy as np
import pytest
from helpers import SQUARE, box, crystal, gallery
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.plot import design, green, speeds, surfaces, velocities, zone

DIATOMIC = {"parameters": {"m": 2}, "chain": {"masses": [1, "m"], "springs": [1, 1]}}


# Its shear waves have the speed 1, and its pressure waves 2.
SOLID = {
    "physics": "elastic",
    "lattice": {"vectors": [[1, 0], [0, 1]]},
    "background": {"cp": 2, "cs": 1, "rho": 1},
}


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


def test_a_mode_in_the_plane_is_coloured_by_its_own_values():
    modes = hom.compute_modes(crystal(SQUARE), at=[0.25, 0], bands=1, tol=1e-3)
    axes = drawn(modes, band=1)
    x = np.concatenate([path.vertices[:3, 0] for path in axes.collections[0].get_paths()])
    shown = axes.collections[0].get_array()
    # A plane wave that turns by π/2 across the cell, with the phase zero somewhere in it.
    assert np.ptp(x) == pytest.approx(1)
    assert shown.max() == pytest.approx(1, abs=1e-3) and -1e-3 < shown.min() < 0.5**0.5 + 1e-3
    assert axes.collections[0].get_clim() == (-1, 1) and axes.get_title() == "mode 1: ω = 1.5708"


def test_a_solids_mode_moves_the_body_along_its_polarisation():
    modes = hom.compute_modes(hom.load(SOLID), at=[0.02, 0], bands=2, tol=1e-3)
    for band, motion in ((1, [0, 1]), (2, [1, 0])):
        moved, _, at_rest, arrows = drawn(modes, band=band).collections
        centres = [
            np.vstack([path.vertices for path in body.get_paths()]).min(axis=0)
            for body in (moved, at_rest)
        ]
        assert np.abs(centres[0] - centres[1]) / 0.08 == pytest.approx(motion, abs=0.02)
        swing = np.abs(np.column_stack([arrows.U, arrows.V]))
        assert len(swing) > 20 and swing == pytest.approx(motion + 0 * swing, abs=0.02)
        assert np.asarray(moved.get_array()) == pytest.approx(1, abs=1e-3)


def test_a_solids_bands_have_the_colours_of_their_polarisations():
    bands = hom.compute_bands(hom.load(SOLID), at=[[0.2, 0]], bands=2, tol=1e-3)
    axes = drawn(bands)
    dots = axes.collections[0]
    key = {line.get_label(): to_rgb(line.get_color()) for line in axes.lines}
    assert np.asarray(dots.get_offsets())[:, 1] == pytest.approx([0.4 * np.pi, 0.8 * np.pi], 1e-3)
    wanted = np.array([key["transverse"], key["longitudinal"]])
    assert dots.get_facecolors()[:, :3] == pytest.approx(wanted, abs=1e-3)


def test_a_solids_speeds_of_sound_are_circles():
    model = hom.homogenize(hom.load(SOLID), at="G", band=1, tol=1e-3)
    (axes,) = speeds.speed_polar(model, "").axes
    for line, name, speed in zip(axes.lines, ("slow wave", "fast wave"), (1, 2), strict=True):
        assert line.get_label() == name and line.get_ydata() == pytest.approx(speed)
        assert np.ptp(line.get_xdata()) == pytest.approx(2 * np.pi)
    assert axes.get_ylim() == pytest.approx((0, 2.16))


def test_a_chain_has_its_masses_and_springs_by_name():
    axes = drawn(hom.Chain([1, 3], [2, 5]))
    assert {text.get_text() for text in axes.texts} == {"m = 1", "m = 3", "c = 2", "c = 5"}
    masses = axes.collections[0]
    assert np.asarray(masses.get_offsets())[:, 0] == pytest.approx([0, 0.5])
    assert masses.get_sizes()[1] / masses.get_sizes()[0] == pytest.approx(3)


def test_group_speeds_on_a_path_are_those_of_a_chain():
    bands = hom.compute_bands(hom.Chain([1], [1]), path=[[0.05], [0.45]], points=9)
    (axes,) = velocities.speed_diagram(bands, "").axes
    assert axes.lines[0].get_ydata() == pytest.approx(np.cos(bands.k[:, 0] / 2))
    assert axes.get_ylabel().startswith("group speed") and axes.get_ylim()[0] == 0


def test_group_velocities_of_a_uniform_medium_point_away_from_the_centre():
    bands = hom.compute_bands(crystal(SQUARE), grid=5, bands=1, tol=1e-3)
    axes = zone.velocity_maps(bands, "").axes[0]
    arrows = axes.collections[1]
    k = np.column_stack([arrows.X, arrows.Y])
    inside = (np.abs(k).max(axis=1) < np.pi) & (np.abs(k).max(axis=1) > 0)
    directions = k[inside] / np.linalg.norm(k[inside], axis=1)[:, None]
    assert np.column_stack([arrows.U, arrows.V])[inside] == pytest.approx(directions, abs=1e-2)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$k_x$", "$k_y$")


def test_a_model_is_cut_beside_the_true_band_with_its_radius():
    model = hom.homogenize(hom.Chain([1], [1]), at="X", band=1)
    axes = drawn(model)
    true, predicted = axes.lines
    q = true.get_xdata()
    assert true.get_ydata() == pytest.approx(2 * np.cos(q / 2))
    assert predicted.get_ydata() == pytest.approx(model.omega(np.pi + q[:, None]))
    assert axes.patches[0].get_x() == pytest.approx(-model.validity_radius())
    assert axes.get_legend_handles_labels()[1][:2] == ["Bloch bands", "effective model"]


def test_surfaces_share_their_scale_and_are_cut_along_x():
    q = surfaces.plot_offsets(2, 0.5)
    true = 2 + q[..., :1] + q[..., 1:] ** 2
    *panels, cut = surfaces.surface_comparison(q, 2 * true, true, 0.25, "").axes
    assert [axes.get_title() for axes in panels] == ["effective model", "Bloch bands"]
    assert all(axes.get_zlim() == pytest.approx((1.5, 5)) for axes in panels)
    x = np.linspace(-0.5, 0.5, 17)
    assert cut.lines[0].get_xydata() == pytest.approx(np.column_stack([x, 2 + x]))
    assert cut.lines[1].get_ydata() == pytest.approx(4 + 2 * x)


def test_a_greens_function_on_a_line_is_that_of_a_chain():
    x = np.arange(12.0)[::-1]
    found = hom.compute_green(hom.Chain([1], [1]), omega=2.5, source=[0], points=x[:, None])
    axes = drawn(found)
    # At ω = 2.5 the amplitude changes by −1/4 from one mass to the next.
    wanted = np.column_stack([x, -((-0.25) ** x) / 3.75])[::-1]
    assert axes.lines[0].get_xydata() == pytest.approx(wanted, abs=1e-6)
    assert (axes.get_xlabel(), axes.get_title()) == ("x", "ω = 2.5, exact")


def test_a_line_plot_has_each_method_above_and_its_size_below():
    x = np.linspace(0, 3, 7)
    curves = {"exact": np.exp((1j - 1) * x), "edge": -np.exp(-x) + 0j}
    upper, lower = green.line_plot(x, "y", curves, "", True, 1e-6).axes
    for above, below, (name, u) in zip(upper.lines, lower.lines, curves.items(), strict=True):
        assert above.get_label() == name and above.get_ydata() == pytest.approx(u.real)
        assert below.get_xydata() == pytest.approx(np.column_stack([x, np.exp(-x)]))
    assert (upper.get_ylabel(), lower.get_xlabel(), lower.get_yscale()) == ("Re u", "y", "log")


def test_a_map_puts_each_value_at_its_receiver():
    points = np.indices((4, 4)).reshape(2, -1).T + np.array([1.0, 10])
    u = points @ [1, -0.2] + 0j
    axes = green.field_map(points, np.eye(2), {"exact": u}, np.array([2, 11]), None, "").axes[0]
    corners = axes.collections[0].get_coordinates()
    centres = (corners[:-1, :-1] + corners[1:, 1:]) / 2
    assert np.asarray(axes.collections[0].get_array()) == pytest.approx(centres.data @ [1, -0.2])
    assert axes.lines[0].get_xydata().tolist() == [[2, 11]]
    assert axes.get_xlim() == (0.5, 4.5) and axes.get_ylim() == (9.5, 13.5)


def test_a_packet_is_drawn_under_its_envelope():
    packet = hom.compute_envelope(
        hom.Chain([1], [1]), at="X", band=1, box=([-60], [60]), packet="exp(-x**2/200)", time=1e-3
    )
    axes = drawn(packet, number=1)
    field, upper, lower = axes.lines
    x = field.get_xdata()
    assert upper.get_ydata() == pytest.approx(np.exp(-(x**2) / 200), abs=1e-3)
    assert lower.get_ydata() == pytest.approx(-upper.get_ydata())
    # Neighbouring masses move against each other.
    masses = np.arange(-9, 10)
    signs = np.sign(np.interp(masses, x, field.get_ydata()))
    assert (signs[1:] == -signs[:-1]).all()
    assert (axes.get_title(), axes.get_ylabel()) == ("t = 0", "u / max |u|")


def test_an_optimum_is_drawn_beside_its_start_on_one_scale():
    with pytest.warns(hom.AccuracyWarning, match="bound"):
        best = hom.optimize(hom.load(DIATOMIC), vary={"m": (1.5, 4)}, gap=(1, 2))
    before, after = design.before_and_after(best, "").axes
    for axes, m in ((before, 2), (after, 4)):
        assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.sqrt(2 / m))
        assert f"m = {m}" in axes.get_title()
    assert before.get_ylim() == after.get_ylim()
    dashed = [line for line in drawn(best).lines if line.get_linestyle() == "--"]
    assert dashed[0].get_ydata() == pytest.approx(best.before.omega[:, 0])
    assert dashed[0].get_label() == "before"
