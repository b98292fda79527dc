"""`plot` with matplotlib's keywords, a user's style, and one result over another."""

import matplotlib
import numpy as np
import pytest
from helpers import SQUARE, gallery, solid
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.plot.cell import cell_figure, picture_cell

CHAIN = {"parameters": {"m": 4}, "chain": {"masses": [1, "m"], "springs": [1, 1]}}
CURVES = {
    "bands": lambda cell: hom.compute_bands(cell, points=9),
    "model": lambda cell: hom.homogenize(cell, at="X", band=1),
    "mode": lambda cell: hom.compute_modes(cell, at="X", bands=1),
    "green": lambda cell: hom.compute_green(cell, omega=1, source=0, points=[[1], [2], [3]]),
    "waves": lambda cell: hom.compute_waves(cell, omega=[0.3, 1], points=4),
}


def chain_bands(stiffness, **keys):
    tables = {"chain": {"masses": [1, 4], "springs": [stiffness] * 2}, **keys}
    return hom.compute_bands(hom.load(tables), points=9)


@pytest.mark.parametrize("job", CURVES)
def test_curves_take_the_usual_keywords(job):
    result = CURVES[job](hom.load(CHAIN))
    axes = result.plot(Figure().subplots(), color="m", ls="--", lw=3, label="mine")
    (line,) = [line for line in axes.lines if line.get_label() == "mine"]
    assert (line.get_color(), line.get_linestyle(), line.get_linewidth()) == ("m", "--", 3)
    assert "mine" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_an_unknown_keyword_is_refused_and_nothing_is_drawn():
    axes = Figure().subplots()
    with pytest.raises(hom.InputError, match="colour"):
        chain_bands(1).plot(axes, colour="red")
    assert not axes.has_data()


def test_a_users_style_holds_and_is_left_as_it_was():
    style = {"lines.linewidth": 4, "axes.prop_cycle": "cycler(color=['r'])", "axes.labelsize": 21}
    with matplotlib.rc_context(style):
        before = dict(matplotlib.rcParams)
        axes = chain_bands(1).plot(Figure().subplots())
        assert dict(matplotlib.rcParams) == before
    assert {(line.get_linewidth(), line.get_color()) for line in axes.lines} == {(4, "r")}
    assert axes.yaxis.label.get_fontsize() == 21


@pytest.mark.parametrize("stiffnesses", [(1, 9), (9, 1)])
def test_an_overlay_clips_neither_and_has_its_own_colour(stiffnesses):
    axes = Figure().subplots()
    results = [chain_bands(stiffness) for stiffness in stiffnesses]
    for bands in results:
        bands.plot(axes)
    assert axes.get_ylim()[1] > max(bands.omega.max() for bands in results)
    assert len({line.get_color() for line in axes.lines}) == 2


def test_an_overlay_takes_the_unit_of_the_axes():
    axes = chain_bands(1, unit="Hz").plot(Figure().subplots())
    second = chain_bands(9, unit="kHz")
    second.plot(axes)
    assert axes.lines[-1].get_ydata() == pytest.approx(second.omega[:, -1] / (2 * np.pi))
    assert axes.get_ylabel() == "frequency (Hz)"


def test_waves_in_a_solid_say_which_travel_and_how_they_move():
    cell = hom.load(solid(SQUARE) | {"background": {"cp": 2, "cs": 1, "rho": 1}})
    waves = hom.compute_waves(cell, omega=1, count=4, tol=1e-3)
    assert waves.travels.tolist() == [True, True, False, False]
    assert waves.polarisation[:2] == pytest.approx(np.array([[0, 1, 0], [1, 0, 0]]), abs=1e-3)
    assert np.isnan(waves.polarisation[2:]).all()
    axes = waves.plot(Figure().subplots())
    key = {line.get_label(): to_rgb(line.get_color()) for line in axes.lines}
    wanted = np.array([key["transverse"], key["longitudinal"]])
    assert axes.collections[0].get_facecolors()[:, :3] == pytest.approx(wanted, abs=1e-2)


@pytest.mark.parametrize("name", ["asymmetric", "pillars", "duct"])
def test_nothing_of_a_cells_figure_is_cut_off(name):
    cell = gallery(name)
    figure = cell_figure(picture_cell(cell, resolution_for(cell, 1e-2, 2, None)), name)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert (drawn.min > -0.01).all() and (drawn.max < figure.get_size_inches() + 0.01).all()
