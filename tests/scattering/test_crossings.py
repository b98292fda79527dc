"""Waves in two and three dimensions: at an angle, along a diagonal, in guides, and in ranges."""

import json

import numpy as np
import pytest
from helpers import (
    CUBIC,
    SQUARE,
    case,
    crystal,
    gallery,
    random_case,
    random_solid,
    run_json,
    solid,
)

import dolfinx_hom as hom
from dolfinx_hom.scattering import frequency_range

SHARED_MESH = hom.Numerics(parallel="mesh")


def plane_waves(waves, omega, reciprocal, count):
    """The wavenumbers of a uniform medium, folded into the zone, by rising decay."""
    steps = np.indices((9,) * len(reciprocal)).reshape(len(reciprocal), -1).T - 4
    orders = steps @ reciprocal + (0 if waves.transverse is None else waves.transverse)
    along = orders @ waves.direction
    across = orders - np.outer(along, waves.direction)
    _, first = np.unique(across.round(9) + 0.0, axis=0, return_index=True)
    k = np.sqrt(omega**2 - (across[first] ** 2).sum(axis=1) + 0j) - along[first]
    return k[np.argsort(k.imag)][:count]


def assert_same_multipliers(waves, expected):
    apart = (waves.k[:, None] - expected) * waves.period
    apart = np.hypot((apart.real + np.pi) % (2 * np.pi) - np.pi, apart.imag)
    allowed = waves.error_estimate * np.maximum(np.abs(expected) * waves.period, np.pi)
    assert (apart.min(axis=0) <= allowed).all() and (apart.min(axis=1) <= allowed.max()).all()


@pytest.mark.collective
@pytest.mark.parametrize(
    ("direction", "transverse"), [(None, [0, 0.7]), ([1, 1], None), ([1, 2], [0.4, -0.2])]
)
def test_plane_waves_at_an_angle(direction, transverse):
    job = {"direction": direction, "transverse": transverse, "numerics": SHARED_MESH}
    waves = hom.compute_waves(crystal(SQUARE), omega=2.5, count=3, **job)
    assert_same_multipliers(waves, plane_waves(waves, 2.5, 2 * np.pi * np.eye(2), 3))


def test_plane_waves_in_three_dimensions():
    waves = hom.compute_waves(crystal(CUBIC), omega=2, transverse=[0, 1.5, 0.4], count=2, tol=1e-2)
    assert_same_multipliers(waves, plane_waves(waves, 2, 2 * np.pi * np.eye(3), 2))


def test_many_evanescent_orders():
    waves = hom.compute_waves(crystal([[1, 0], [0, 2]]), omega=1, count=9, tol=1e-3)
    orders = np.pi * np.array([0, 1, 1, 2, 2, 3, 3, 4, 4])
    assert waves.k == pytest.approx(np.sqrt(1 - orders**2 + 0j), rel=waves.error_estimate)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_travelling_waves_lie_on_the_bands_and_carry_energy_forward(seed):
    cell = hom.load((random_solid if seed % 3 == 0 else random_case)(seed, 300))
    reciprocal, random = cell.lattice.reciprocal, np.random.default_rng(seed)
    point = random.uniform(-0.45, 0.45, 2)
    omega = hom.compute_bands(cell, at=point, bands=2, tol=1e-4).omega[0, 1]
    normal = reciprocal[0] + (seed % 2) * reciprocal[1]
    k = point @ reciprocal
    transverse = k - (k @ normal) / (normal @ normal) * normal
    job = {"direction": normal, "transverse": transverse, "tol": 1e-3}
    waves = hom.compute_waves(cell, omega=omega, **job)

    travelling = transverse + np.outer(waves.k[waves.k.imag == 0].real, waves.direction)
    bands = hom.compute_bands(cell, at=cell.lattice.reduced(travelling), bands=4, tol=1e-4)
    rows, own = np.arange(len(travelling)), np.abs(bands.omega - omega).argmin(axis=1)
    speeds = bands.group_velocity[rows, own] @ waves.direction
    misses = np.abs(bands.omega[rows, own] - omega) - 2e-4 * omega
    assert len(travelling) and (speeds > 0).all()
    assert (misses <= speeds * waves.error_estimate * np.pi / waves.period).all()


def test_a_strip_has_a_long_wave_and_two_of_bending():
    thickness, omega = 0.1, 1e-3
    strip = hom.load(solid([[1]], plane="stress", across=[[0, thickness]]))
    k = hom.compute_waves(strip, omega=omega, count=3).k
    bending = (12 * omega**2 / thickness**2) ** 0.25
    assert k == pytest.approx([bending, omega, 1j * bending], rel=1e-3)


def test_a_condensed_cell_gives_the_waves_of_the_whole_one(monkeypatch):
    job = {"omega": [0.3, 4], "points": 24, "tol": 1e-4}
    condensed = hom.compute_waves(gallery("rods"), **job)
    monkeypatch.setattr(frequency_range, "_MANY", 1000)
    whole = hom.compute_waves(gallery("rods"), **job)
    assert condensed.k == pytest.approx(whole.k, rel=2e-5, abs=2e-5 * np.pi)


def test_no_wave_crosses_islands():
    island = {"shape": "disc", "center": [0, 0], "radius": 0.3, "G": 1, "rho": 1}
    tables = case(SQUARE, island) | {"background": {"boundary": "neumann"}}
    with pytest.raises(hom.ComputationError, match="no wave crosses"):
        hom.compute_waves(hom.load(tables), omega=1, tol=1e-2)


def test_a_transverse_wavevector_must_lie_across_the_direction():
    with pytest.raises(hom.InputError, match=r"Its part that does is \(0, 2\)"):
        hom.compute_waves(crystal(SQUARE), omega=1, transverse=[1, 2])


def test_the_command_takes_an_angle_and_files_without_one_still_open(tmp_path):
    crystal(SQUARE).save("cell.toml")
    record = run_json("waves", "cell.toml", "--omega=1", "--transverse=0,0.6", "--count=1")
    assert record["transverse"] == [0, 0.6] and record["k"]["re"] == pytest.approx([0.8])
    del record["transverse"]
    (tmp_path / "old.json").write_text(json.dumps(record))
    assert hom.load_result("old.json").k == pytest.approx([0.8])
