"""Supercells fold the bands of their cell, and their defects are those drawn by hand."""

import tomllib
from itertools import product

import numpy as np
import pytest
from helpers import GALLERY, random_case, run

from dolfinx_hom import InputError, compute_bands, compute_modes, load

RODS = tomllib.loads((GALLERY / "rods.toml").read_text("utf-8"))
AIR = {"shape": "disc", "center": [1, 0], "radius": 0.2, "G": 1, "rho": 1}
LAYERS = {
    "lattice": {"vectors": [[2.0]]},
    "background": {"G": 1, "rho": 1},
    "inclusion": {"shape": "box", "min": [1.5], "max": [2.2], "G": 5, "rho": 2},
}
FIBRES = {
    "lattice": {"vectors": np.eye(3).tolist()},
    "background": {"G": 1, "rho": 1},
    "inclusion": {"shape": "cylinder", "center": [0, 0, 0], "radius": 0.25, "G": 2, "rho": 3},
}


def repeated(case, repeat, *defects):
    return case | {"supercell": {"repeat": repeat, "inclusion": list(defects)}}


@pytest.mark.parametrize(
    ("case", "repeat", "tol"),
    [
        (LAYERS, [3], 1e-8),
        ({"chain": {"masses": [1, 2], "springs": [3, 1], "length": 0.4}}, [3], 1e-10),
        ({"chessboard": {"size": [1, 1], "G": [1, 1, 1, 1], "rho": [1, 3, 2, 5]}}, [2, 1], 1e-4),
        (random_case(1), [1, 2], 1e-4),
        (random_case(2), [2, 2], 1e-3),
        (FIBRES, [1, 1, 2], 2e-2),
    ],
)
def test_bands_fold(case, repeat, tol):
    k = np.array([0.2, 0.35, 0.1][: len(repeat)])
    points = [(k + step) / repeat for step in product(*map(range, repeat))]
    count = min(4, 2 * len(points)) if "chain" not in case else 2
    folded = np.sort(compute_bands(load(case), at=points, bands=count, tol=tol).omega.ravel())
    found = compute_bands(load(repeated(case, repeat)), at=[k], bands=count, tol=tol)
    assert found.omega[0] == pytest.approx(folded[:count], rel=2 * tol)


def test_a_defect_is_the_same_as_shapes_by_hand_and_in_a_tiled_mesh(tmp_path):
    def omega(case):
        return compute_bands(load(case), at=[[0.1, 0.3]], bands=4, tol=1e-4).omega

    rod = RODS["inclusion"][0]
    by_hand = RODS | {
        "lattice": {"vectors": [[3, 0], [0, 1]]},
        "inclusion": [rod | {"center": [x, 0]} for x in (0, 2)],
    }
    exact = omega(by_hand)
    run("mesh", GALLERY / "rods.toml", "-o", tmp_path / "rod.msh")
    meshed = tomllib.loads((tmp_path / "rod.msh.toml").read_text("utf-8"))
    meshed["mesh"]["file"] = str(tmp_path / "rod.msh")
    square = {"shape": "box", "min": [3.7, -0.3], "max": [4.3, 0.3], "G": 1, "rho": 1}
    for case, defect in product((RODS, meshed), (AIR, AIR | {"radius": 0.3}, square)):
        assert omega(repeated(case, [3, 1], defect)) == pytest.approx(exact, rel=2e-4)
    with pytest.raises(InputError, match="cuts the mesh's cells, as at"):
        load(repeated(meshed, [3, 1], AIR | {"radius": 0.13}))
    with pytest.raises(InputError, match="refills no cell"):
        load(repeated(meshed, [3, 1], AIR | {"center": [0.5, 0.5], "radius": 0.01}))


def test_a_supercells_mesh_reads_back(tmp_path):
    run("mesh", GALLERY / "waveguide.toml", "-o", tmp_path / "guide.msh", "--tol", "1e-3")
    cells = load(tmp_path / "guide.msh.toml"), load(GALLERY / "waveguide.toml")
    found = [compute_modes(cell, at=[0.25, 0], near=2.2, bands=1, tol=1e-3) for cell in cells]
    assert found[0].omega == pytest.approx(found[1].omega, rel=2e-3)
    guide, rods = np.abs(found[1].sample([[0.3, 4], [0.3, -0.5]]))[:, 0]
    assert guide > 30 * rods


@pytest.mark.slow
def test_the_gallerys_cavity():
    modes = compute_modes(load(GALLERY / "point_defect.toml"), at="G", near=2.3, bands=1, tol=1e-4)
    assert modes.omega == pytest.approx([2.359676], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (repeated(RODS, [2]), "supercell.repeat"),
        (repeated(RODS, [2, 0]), "whole numbers"),
        (repeated(RODS, [2, 1.5]), "whole numbers"),
        (repeated(RODS, [1e9, 1e9]), "too many cells"),
        (repeated(RODS, [60, 60]), "too many shapes"),
        (repeated(RODS, [2, 2], AIR | {"radius": -1}), "supercell.inclusion 1.radius"),
        (RODS | {"supercell": {"repaet": [2, 2]}}, "repeat"),
        (repeated({"chain": {"masses": [1], "springs": [1]}}, [2], LAYERS["inclusion"]), "chain"),
    ],
)
def test_refusals(case, cause):
    with pytest.raises(InputError, match=cause):
        load(case)
