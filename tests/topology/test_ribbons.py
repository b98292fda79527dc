"""Ribbons against their crystals' own bands and integers."""

import numpy as np
import pytest
from helpers import GALLERY, ball, box, case, random_case, random_solid, run, solid

import dolfinx_hom as hom

SQUARE = [[1, 0], [0, 1]]


@pytest.mark.slow
def test_the_yig_ribbon_has_as_many_one_way_states_as_the_chern_numbers_say():
    crystal = hom.load(GALLERY / "yig.toml")
    ribbon = hom.load(crystal.case | {"ribbon": {"rows": 6, "walls": "dirichlet"}})
    bands = hom.compute_bands(ribbon, bands=20, points=41, tol=1e-3)
    cherns = [hom.compute_topology(crystal, band=n, grid=4, tol=1e-3).chern for n in (1, 2, 3)]
    assert cherns == [0, -1, 2]
    for below, total in enumerate(np.cumsum(cherns), start=1):
        middle = (bands.bulk[:, below - 1, 1].max() + bands.bulk[:, below, 0].min()) / 2
        crossings = np.diff(np.sign(bands.omega - middle), axis=0) / 2
        lower = bands.location[1:, :, 0] > bands.location[1:, :, 2]
        assert np.abs(crossings).sum() == 2 * abs(total)
        assert crossings[~lower].sum() == -crossings[lower].sum() == total


@pytest.mark.collective
def test_walls_on_mirror_lines_pick_the_crystals_own_waves():
    tables = case(SQUARE, ball([0.2, 0.3], 0.25))
    ribbon = hom.compute_bands(
        hom.load(tables | {"ribbon": {"rows": 3}}), at=0.2, bands=3, tol=1e-4
    )
    bulk = hom.compute_bands(hom.load(tables), at=[[0.2, n / 6] for n in range(4)], bands=1)
    assert ribbon.omega[0] == pytest.approx(bulk.omega[:3, 0], rel=1e-4)
    assert ribbon.bulk[0, 0] == pytest.approx(bulk.omega[[0, 3], 0], rel=1e-4)
    assert ribbon.location[0, :, 0] == pytest.approx(ribbon.location[0, :, 2], abs=0.02)


def test_a_free_and_a_clamped_wall_give_quarter_waves():
    tables = case([[1, 0], [0.3, 0.8]]) | {
        "ribbon": {"rows": 2.5, "walls": ["neumann", "dirichlet"]}
    }
    bands = hom.compute_bands(hom.load(tables), at="G", bands=2)
    assert bands.omega[0] == pytest.approx(np.pi / 4 * np.array([1, 3]), rel=1e-5)
    assert bands.location[0, 0, 0] > 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "along"),
    [
        (random_case(3), [1, 1]),
        (case(SQUARE, box([0, 0], [0.5, 0.3], G=[[3, 1], [1, 2]])), [2, -1]),
        (random_solid(2), [0, -1]),
        (
            solid(SQUARE, ball([0, 0], 0.3), C=[[4, 1, 0.5], [1, 3, 0], [0.5, 0, 1]])
            | {"inclusion": []},
            [1, 2],
        ),
    ],
)
def test_turning_a_crystal_keeps_its_bands(tables, along):
    cell = hom.load(tables)
    (turned,) = hom.load(tables | {"ribbon": {"rows": 2, "along": along}}).ribbon.crystals
    k, direction = [0.2, 0.35] @ cell.lattice.reciprocal, along @ cell.lattice.vectors
    z = (k @ [1, 1j]) * np.exp(-1j * np.angle(direction @ [1, 1j]))
    before, after = (
        hom.compute_bands(each, at=each.lattice.reduced(at), bands=3, tol=1e-3).omega
        for each, at in ((cell, k), (turned, np.array([z.real, z.imag])))
    )
    assert after == pytest.approx(before, rel=2e-3)


@pytest.mark.slow
def test_two_like_crystals_side_by_side_are_one():
    tables = random_case(6) | {"parameters": {"unused": 1}}
    one, two = (
        hom.compute_bands(hom.load(tables | {"ribbon": ribbon}), at=0.3, bands=4, tol=1e-3).omega
        for ribbon in ({"rows": 3}, {"rows": [1, 2], "second": {"parameters": {"unused": 2}}})
    )
    assert two == pytest.approx(one, rel=2e-3)


def test_the_second_crystal_may_have_its_own_materials():
    ribbon = {"rows": 1, "walls": "dirichlet", "second": {"background": {"G": 4, "rho": 1}}}
    omega = hom.compute_bands(hom.load(case(SQUARE) | {"ribbon": ribbon}), at="G", bands=1).omega
    assert 1 / np.tan(omega) + 2 / np.tan(omega / 2) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_a_ribbon_of_a_plate_is_a_beam():
    plate = case(SQUARE) | {"background": {"G": 1, "rho": 1, "across": [[0, 0.2]]}}
    beam = hom.load(plate | {"ribbon": {"rows": 2, "walls": "dirichlet"}})
    omega = hom.compute_bands(beam, at=0.1, bands=1).omega
    assert omega == pytest.approx(np.hypot(0.2 * np.pi, np.pi / 2), rel=1e-3)


def test_the_command_draws_a_ribbon_that_reloads(tmp_path):
    hom.load(case(SQUARE, ball([0, 0], 0.2)) | {"ribbon": {"rows": 2}}).save(tmp_path / "a.toml")
    assert run("bands", tmp_path / "a.toml", "--points=11", "--tol=1e-2", "-o", tmp_path)[0] == 0
    stored = hom.load_result(tmp_path / "results.json")
    assert stored.k_reduced[[0, -1], 0] == pytest.approx([-0.5, 0.5])
    assert stored.location.shape == (11, 6, 3)
    lines, bulk, *_ = stored.plot().collections
    heights = bulk.get_paths()[0].vertices[:, 1]
    assert bulk.get_label() == "bands of the bulk"
    assert set(heights) == set(stored.bulk[:, 0].ravel())
    starts = np.array(lines.get_segments())[:, 0, 1]
    assert starts == pytest.approx(stored.omega[:-1].ravel())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"ribbon": {"rows": 0}}, "ribbon.rows"),
        ({"ribbon": {"rows": [2, 2]}}, "one per crystal"),
        ({"ribbon": {"rows": 2, "along": [2, 2]}}, "common factor"),
        ({"ribbon": {"rows": 2, "walls": "hard"}}, "ribbon.walls"),
        ({"ribbon": {"rows": 2, "second": {"parameters": {"r": 1}}}}, "no parameter 'r'"),
        ({"ribbon": {"rows": 2}, "supercell": {"repeat": [2, 2]}}, "supercell"),
        ({"ribbon": {"rows": 2}, "lattice": {"vectors": [[1]]}}, "two lattice vectors"),
    ],
)
def test_bad_ribbons(tables, message):
    with pytest.raises(hom.InputError, match=message):
        hom.load(case(SQUARE) | tables)
