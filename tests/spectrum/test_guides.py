"""Waveguides and cavities: the crystal's projected bands, and each mode's place and parity."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import HEXAGONAL, SQUARE, ball, box, case, run, solid
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.errors import ConvergenceError
from dolfinx_hom.spectrum.sweeps import projection

ROD = ball([0, 0], 0.2, G=1, rho=12)
NO_ROD = ball([0, 2], 0.2, G=1, rho=1)
GUIDE = case(SQUARE, ROD) | {"supercell": {"repeat": [1, 5], "inclusion": [NO_ROD]}}


@pytest.fixture(scope="module")
def guide():
    request = {"path": "G;0.3,0", "points": 9, "near": 2.3, "bands": 3, "tol": 1e-3}
    return hom.compute_bands(hom.load(GUIDE), **request)


def test_a_uniform_medium_projects_onto_its_light_cone():
    tables = case(HEXAGONAL) | {"supercell": {"repeat": [1, 3]}}
    cell = hom.load(tables)
    k = np.array([[0.5, 0], [1.5, 0]])
    bands = hom.compute_bands(cell, at=cell.lattice.reduced(k), bands=2, tol=1e-3)
    assert bands.bulk[:, 0, 0] == pytest.approx(k[:, 0], rel=1e-2)


def test_every_mode_of_a_supercell_without_a_defect_lies_in_the_projected_bands():
    cell = hom.load(case(SQUARE, ROD) | {"supercell": {"repeat": [1, 3]}})
    bands = hom.compute_bands(cell, at=[[0.1, 0], [0.4, 0.2]], bands=6, tol=1e-3)
    low, high = np.moveaxis(bands.bulk[:, None], -1, 0)
    omega = bands.omega[..., None]
    assert ((low < 1.005 * omega) & (omega < 1.005 * high)).any(axis=2).all()
    assert bands.confinement is None


def test_the_modes_in_the_gap_are_those_at_the_defect(guide):
    low, high = np.moveaxis(guide.bulk[:, None], -1, 0)
    omega = guide.omega[..., None]
    is_guided = ((omega < 0.95 * low) | (1.05 * high < omega)).all(axis=2)
    assert is_guided.sum(axis=1).tolist() == [1] * 9
    assert guide.confinement[is_guided].min() > 0.8 > guide.confinement[~is_guided].max()
    assert (guide.parity["y"][is_guided] == 1).all()


def test_a_guided_branch_is_followed_in_one_column(guide):
    (branch,) = [each for each in guide.branches().T if 1.85 < each[0] < 1.95]
    assert branch == pytest.approx(guide.omega[guide.confinement > 0.8])


@pytest.mark.collective
def test_parities_are_those_of_the_fields_themselves():
    modes = hom.compute_modes(hom.load(GUIDE), at=[0.2, 0], bands=6, tol=1e-3)
    centre = np.array([0, 2])
    offsets = np.random.default_rng(0).uniform(-0.5, 2.5, (20, 2))
    above = modes.sample(centre + offsets)
    below = modes.sample(centre + offsets * [1, -1])
    assert set(modes.parity["y"]) == {1, -1}
    assert below == pytest.approx(modes.parity["y"] * above, abs=0.03 * np.abs(above).max())
    assert "x" not in modes.parity


def test_a_cell_without_a_mirror_has_no_parity():
    lopsided = {"repeat": [1, 3], "inclusion": [ball([0.1, 1.3], 0.15, G=1, rho=6)]}
    cell = hom.load(case(SQUARE, ROD) | {"supercell": lopsided})
    assert hom.compute_bands(cell, at=[0.2, 0], bands=4, tol=1e-2).parity is None


def test_a_solids_parity_turns_its_displacement_too():
    core = box([-0.5, 0.8], [0.5, 1.2], E=1.1, nu=0.3, rho=1)
    cell = hom.load(solid(SQUARE) | {"supercell": {"repeat": [1, 2], "inclusion": [core]}})
    bands = hom.compute_bands(cell, at=[0.02, 0], bands=2, tol=1e-3)
    # The slow wave moves across the guide, and the fast one along it.
    assert bands.parity["y"].tolist() == [[-1, 1]]


def test_a_cavity_in_a_laminate_has_the_crystals_bands_at_every_k():
    layer = box([0], [0.3], G=1, rho=9)
    plain = hom.compute_bands(hom.load(case([[1]], layer)), at=["G", "X"], bands=2)
    cavity = {"repeat": [9], "inclusion": [box([4], [4.3], G=1, rho=1)]}
    cell = hom.load(case([[1]], layer) | {"supercell": cavity})
    bands = hom.compute_bands(cell, at=[0, 0.3], near=plain.omega[1].mean(), bands=3)
    for ranges in bands.bulk:
        assert ranges[:2] == pytest.approx(np.sort(plain.omega.T), rel=1e-3)
    assert (bands.confinement.max(axis=1) > 0.5).all()


def test_the_bands_stand_if_the_crystal_cannot_be_projected(monkeypatch):
    def fail(*_):
        raise ConvergenceError("no luck")

    monkeypatch.setattr(projection, "sweep", fail)
    cell = hom.load(case([[1]]) | {"supercell": {"repeat": [2]}})
    with pytest.warns(hom.AccuracyWarning, match="left out: no luck"):
        bands = hom.compute_bands(cell, at=0.25, bands=1)
    assert bands.bulk is None and bands.omega == pytest.approx(np.pi / 4)


@pytest.mark.slow
def test_a_guides_velocity_errors_are_honest_both_ways(guide):
    rows = [2, 4, 6]
    request = {"at": guide.k_reduced[rows], "near": 2.3, "bands": 3, "tol": 1e-7}
    truth = hom.compute_bands(hom.load(GUIDE), **request)
    errors = np.linalg.norm(guide.group_velocity[rows] - truth.group_velocity, axis=2)
    claimed = guide.group_velocity_error[rows]
    assert (errors < claimed).all()
    assert np.median(claimed / errors) < 100


def test_the_diagram_has_the_bulk_the_colours_and_the_parities(guide):
    axes = guide.plot(Figure().subplots(), follow=True)
    assert {"bands of the bulk", "even in y", "odd in y"} == {*axes.get_legend_handles_labels()[1]}
    assert axes.figure.axes[1].get_ylabel() == "share of energy at the defect"
    dots = axes.collections[1]
    assert np.asarray(dots.get_offsets())[:, 1] == pytest.approx(guide.omega.ravel())
    is_filled = dots.get_facecolors()[:, 3] == 1
    assert is_filled.tolist() == (guide.parity["y"] != -1).ravel().tolist()


def test_the_group_index_is_drawn_against_the_guided_frequencies(guide):
    axes = guide.plot(Figure().subplots(), group="index", color="k")
    omega, index = axes.lines[0].get_xydata().T
    is_guided = guide.confinement > 0.8
    speeds = np.linalg.norm(guide.group_velocity[is_guided], axis=1)
    drawn = dict(zip(omega, index, strict=True))
    assert [drawn[w] for w in guide.omega[is_guided][1:]] == pytest.approx(1 / speeds[1:])


def test_a_guides_result_reloads_and_its_table_has_place_and_parity(guide):
    guide.save("guide.json")
    again = hom.load_result("guide.json")
    np.testing.assert_array_equal(again.parity["y"], guide.parity["y"])
    np.testing.assert_array_equal(again.confinement, guide.confinement)
    np.testing.assert_array_equal(again.bulk, guide.bulk)
    guide.save("guide.csv")
    rows = list(csv.DictReader(Path("guide.csv").read_text().splitlines()))
    assert [float(row["confinement_2"]) for row in rows] == pytest.approx(guide.confinement[:, 1])
    assert [float(row["parity_y_1"]) for row in rows] == guide.parity["y"][:, 0].tolist()


@pytest.mark.slow
def test_the_command_follows_branches_near_a_frequency():
    hom.load(GUIDE).save("guide.toml")
    options = "--path G,X --points 9 --near 2.3 --bands 3 --follow --tol 1e-2 -o out"
    status, table = run("bands", "guide.toml", *options.split())
    assert status == 0 and "parity in y" in table
    assert {"branches.csv", "group.png"} <= {path.name for path in Path("out").iterdir()}
