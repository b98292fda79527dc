"""Sound, against closed forms and against the scalar waves that it maps to."""

import pickle

from mpi4py import MPI

import dolfinx.mesh
import numpy as np
import pytest
from helpers import GALLERY, SQUARE, free_bands, random_case, run, run_json, transfer_matrix

import dolfinx_hom as hom

AIR = {"rho": 1.204, "c": 343.2}
WATER = {"rho": 998.0, "c": 1481.0}


def sound(vectors, *inclusions, background=AIR, **keys):
    tables = {"lattice": {"vectors": vectors}, "background": background}
    return {"physics": "acoustic", **tables, "inclusion": list(inclusions), **keys}


def layers(**second):
    """3 mm of something in 7 mm of water."""
    return sound([[0.01]], {"shape": "box", "min": [0], "max": [0.003], **second}, background=WATER)


def as_sound(scalar):
    """The same equation as a scalar case's, in the words of sound."""
    walls = {"neumann": "rigid", "dirichlet": "soft"}

    def translated(table):
        table = dict(table)
        if "boundary" in table:
            return table | {"boundary": walls[table["boundary"]]}
        G = table.pop("G")
        return table | {"rho": 1 / G, "c": (G / table["rho"]) ** 0.5}

    inclusions = map(translated, scalar["inclusion"])
    background = translated(scalar["background"])
    return sound(scalar["lattice"]["vectors"], *inclusions, background=background)


@pytest.mark.parametrize("air", [AIR, {"rho": 1.204, "bulk": 1.204 * 343.2**2}])
def test_plain_air_has_its_speed(air):
    vectors = 0.1 * np.array(SQUARE)
    cell = hom.load(sound(vectors.tolist(), background=air))
    bands = hom.compute_bands(cell, at=[0.2, 0.1], bands=3)
    assert bands.omega[0] == pytest.approx(343.2 * free_bands(vectors, bands.k[0], 3), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_cell_has_the_bands_of_its_scalar_twin(seed):
    scalar = random_case(seed)
    request = {"at": [0.3, 0.1], "bands": 3, "tol": 1e-2}
    expected = hom.compute_bands(hom.load(scalar), **request)
    found = hom.compute_bands(hom.load(as_sound(scalar)), **request)
    assert found.omega == pytest.approx(expected.omega, rel=found.error_estimate)


@pytest.mark.collective
def test_long_waves_in_layers_follow_woods_law():
    model = hom.homogenize(hom.load(layers(rho=7800, c=5900)), at="G", band=1)
    density = 0.7 * 998 + 0.3 * 7800
    bulk = 1 / (0.7 / (998 * 1481**2) + 0.3 / (7800 * 5900**2))
    assert model.density == pytest.approx(np.array([[density]]), rel=1e-8)
    assert model.bulk_modulus == pytest.approx(bulk, rel=1e-8)
    assert model.along([1]).speeds == pytest.approx([(bulk / density) ** 0.5], rel=1e-8)


def test_thin_rigid_cylinders_add_mass_as_in_rayleighs_formula():
    options = "--set", "r=0.01", "--at", "G", "--band", 1
    found = run_json("homogenize", GALLERY / "sonic_crystal.toml", *options)
    filled = np.pi * 0.1**2
    density = 1.204 * (1 + filled) / (1 - filled)
    assert found["density"] == pytest.approx(density * np.eye(2), abs=1e-4)
    assert found["bulk_modulus"] == pytest.approx(1.204 * 343.2**2 / (1 - filled), rel=1e-5)
    assert found["directions"][0]["speeds"] == pytest.approx([343.2 / (1 + filled) ** 0.5], 1e-4)


def test_loss_lies_in_the_bulk_modulus():
    cell = hom.load(layers(rho=1100, bulk=2e9, loss=0.05))
    omega = 2 * np.pi * 40e3
    stack = [(0.003, 1 / 1100, 1 / (2e9 * (1 - 0.05j))), (0.007, 1 / 998, 1 / (998 * 1481**2))]
    (k,) = hom.compute_waves(cell, omega="40kHz", count=1).k
    assert np.cos(0.01 * k) == pytest.approx(np.trace(transfer_matrix(stack, omega)) / 2, 1e-5)
    assert k.imag > 0


def test_the_quality_factor_of_a_lossy_fluid_is_one_over_its_loss():
    cell = hom.load(sound([[0.01]], background=WATER | {"loss": 1e-3}))
    bands = hom.compute_bands(cell, at=0.2, bands=2)
    assert bands.quality_factor == pytest.approx(1e3, rel=1e-4)


def test_a_density_may_be_a_matrix():
    cell = hom.load(sound(SQUARE, background={"rho": [[4, 0], [0, 1]], "bulk": 9}))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-3)
    assert model.density == pytest.approx(np.diag([4, 1]), abs=1e-8)
    assert [model.along(axis).speeds[0] for axis in np.eye(2)] == pytest.approx([1.5, 3])


def test_a_users_own_mesh_takes_a_speed_and_survives_pickling():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 8)
    cell = pickle.loads(pickle.dumps(hom.Cell(mesh, [[1]], **WATER)))
    assert hom.compute_bands(cell, at=0.25, bands=1).omega == pytest.approx(1481 * np.pi / 2, 1e-5)
    assert hom.homogenize(cell, at="G", band=1).bulk_modulus == pytest.approx(998 * 1481**2)
    with pytest.raises(hom.InputError, match="give either"):
        hom.Cell(mesh, [[1]], G=1, **WATER)


def test_a_written_mesh_is_sound_again_in_the_same_unit():
    assert run("mesh", GALLERY / "sonic_crystal.toml", "-o", "cell.msh")[0] == 0
    request = "--at", "X", "--bands", 1, "--tol", 1e-3
    assert "f (kHz)" in run("bands", "cell.msh.toml", *request)[1]
    ((found,),) = run_json("bands", "cell.msh.toml", *request)["omega"]
    assert found == pytest.approx(2 * np.pi * 1034.73, rel=1e-3)


@pytest.mark.parametrize(
    ("background", "cause"),
    [
        ({"rho": 1}, "has neither"),
        ({"rho": 1, "c": 1, "bulk": 1}, "has both"),
        ({"rho": 1, "G": 1}, "A fluid takes rho"),
        ({"rho": -1, "c": 1}, "background.rho"),
        ({"rho": 1, "c": 0}, "background.c"),
        ({"rho": [[1, 0], [0, 2]], "c": 1}, "give bulk"),
    ],
)
def test_a_fluid_that_cannot_be_is_refused(background, cause):
    with pytest.raises(hom.InputError, match=cause):
        hom.load(sound(SQUARE, background=background))


def test_a_speed_in_a_scalar_case_points_to_sound():
    tables = sound(SQUARE)
    del tables["physics"]
    with pytest.raises(hom.InputError, match="acoustic"):
        hom.load(tables)
