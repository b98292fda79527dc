"""Transmission through slabs with solids and fluids."""

import numpy as np
import pytest
from fluids import (
    AIR,
    ALUMINIUM,
    OIL,
    PMMA,
    STEEL,
    WATER,
    as_sound,
    ball,
    box,
    plates,
    random_wet,
    rods,
    through_layers,
    wet,
)
from helpers import CUBIC
from slabs import as_mesh_file, from_behind, own_share

import dolfinx_hom as hom

slow = pytest.mark.slow
OMEGA = 4000.0


@pytest.mark.collective
@pytest.mark.parametrize(
    ("start", "layers"),
    [
        (-0.5, [(WATER, 0.3), (ALUMINIUM, 0.4), (WATER, 0.6), (ALUMINIUM, 0.4), (WATER, 0.3)]),
        (-0.2, [(ALUMINIUM, 0.4), (WATER, 0.6), (ALUMINIUM, 0.4), (WATER, 0.6)]),
        (0.2, [(WATER, 0.6), (ALUMINIUM, 0.4), (WATER, 0.6), (ALUMINIUM, 0.4)]),
        (0.1, [(ALUMINIUM, 0.1), (WATER, 0.6), (ALUMINIUM, 0.4), (WATER, 0.6), (ALUMINIUM, 0.3)]),
    ],
)
@pytest.mark.parametrize("outside", [WATER, OIL])
def test_plates_pass_what_their_transfer_matrices_say(start, layers, outside):
    cell = hom.load(plates() | {"outside": outside})
    found = hom.transmit(cell, cells=2, start=start, omega=OMEGA, angle=[0, 12], tol=1e-5)
    wanted = [through_layers(layers, OMEGA, angle, outside) for angle in (0, 12)]
    assert found.transmission == pytest.approx(wanted, rel=2e-4)
    assert np.abs(found.absorption).max() < 1e-8


@pytest.mark.parametrize("outside", [WATER, AIR])
def test_a_dry_solid_is_wet_on_its_faces(outside):
    cell = hom.load(wet([[0.2, 0], [0, 0.2]], STEEL) | {"outside": outside})
    found = hom.transmit(cell, cells=3, omega=OMEGA, angle=3, tol=1e-5)
    wanted = through_layers([(STEEL, 0.6)], OMEGA, 3, outside)
    assert found.transmission == pytest.approx(wanted, rel=2e-4)


def test_a_layer_of_fluid_between_solids_passes_pressure_and_no_shear():
    cell = hom.load(wet([[1, 0], [0, 0.6]], PMMA, box([-0.2, 0], [0.2, 0.6], WATER)))
    pressure = hom.transmit(cell, cells=1, omega=OMEGA, tol=1e-5)
    shear = hom.transmit(cell, cells=1, omega=OMEGA, incident="s", angle=0.01, tol=1e-4)
    ratio = 1190 * 2690 / (1000 * 1490)
    mismatch = (ratio - 1 / ratio) / 2 * np.sin(0.4 * OMEGA / 1490)
    assert pressure.transmission == pytest.approx(1 / (1 + mismatch**2), abs=1e-5)
    assert shear.transmission == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "seed", [15, *(pytest.param(n, marks=slow) for n in (3, 5, 6, 9, 11, 14, 16, 20, 21, 23, 29))]
)
def test_random_slabs_are_reciprocal_and_keep_their_energy(seed):
    tables = random_wet(seed)
    random = np.random.default_rng(seed)
    length = tables["lattice"]["vectors"][0][0]
    request = {
        "cells": int(random.integers(1, 4)),
        "start": random.uniform(-1, 1),
        "omega": random.uniform(500, 2000) / length,
        "angle": random.uniform(-50, 50),
    }
    if seed % 3 == 0:
        tables["outside"] = WATER if seed % 2 else ALUMINIUM
    found = hom.transmit(hom.load(tables), **request, tol=1e-3)
    assert own_share(found) == pytest.approx(
        own_share(from_behind(tables, request, 1e-3)), abs=2e-3
    )
    assert abs(found.absorption) < 1e-7


def test_heavy_rods_give_the_field_and_the_amplitudes_of_rigid_ones():
    request = {"cells": 2, "omega": OMEGA, "angle": 20, "tol": 1e-4}
    request["probes"] = [[-1.7, 0.1], [0.5, 0.3], [3.2, 0.2]]
    heavy = rods(filling={"E": 1e17, "nu": 0.3, "rho": 1e9})
    found, wanted = (hom.transmit(hom.load(each), **request) for each in (heavy, as_sound(rods())))
    assert found.t == pytest.approx(wanted.t, abs=2e-4)
    assert found.r == pytest.approx(wanted.r, abs=2e-4)
    assert found.u[..., 2] == pytest.approx(wanted.u, abs=2e-3)
    assert not found.u[..., :2].any()


def test_a_probe_in_a_plate_moves_with_the_fluid_beside_it():
    probes = [[0.199999, 0], [0.9, 0]]
    found = hom.transmit(hom.load(plates()), cells=1, omega=OMEGA, probes=probes, tol=1e-5)
    plate, water = np.squeeze(found.u)
    on_face = water[2] * np.exp(-0.7j * OMEGA / 1490)
    assert plate == pytest.approx([1j * on_face / (1000 * 1490 * OMEGA), 0, 0], abs=1e-14)


@slow
def test_a_spectrum_agrees_with_its_points_and_a_loss_absorbs():
    cell = hom.load(rods(filling=PMMA | {"loss": 0.02}))
    spectrum = hom.transmit(cell, cells=4, omega="500:7000", points=60, tol=1e-3)
    points = hom.transmit(cell, cells=4, omega=spectrum.omega[[3, 31, 55]], tol=1e-4)
    assert spectrum.transmission[[3, 31, 55]] == pytest.approx(points.transmission, abs=1e-3)
    assert (spectrum.absorption > 0).all()


@slow
def test_a_half_space_reflects_all_in_a_gap_as_a_thick_slab_does():
    cell = hom.load(rods(filling=STEEL))
    gap = hom.compute_bands(cell, at="X", bands=2, tol=1e-4).omega.mean()
    half, thick = (hom.transmit(cell, cells=n, omega=gap, tol=1e-4) for n in (np.inf, 40))
    assert half.reflection == pytest.approx(1, abs=1e-6)
    assert half.r == pytest.approx(thick.r, abs=2e-4)


@slow
def test_a_mesh_file_transmits_as_its_shapes_do():
    request = {"cells": 2, "omega": OMEGA, "angle": 10, "tol": 1e-4}
    wanted = hom.transmit(hom.load(rods()), **request)
    found = hom.transmit(as_mesh_file(rods(), "--tol=1e-6"), **request)
    assert found.t == pytest.approx(wanted.t, abs=3e-4)


@slow
def test_slabs_in_3d():
    vectors = np.diag([1, 0.5, 0.4])
    cell = hom.load(wet(vectors, WATER, box([-0.2, 0, 0], [0.2, 0.5, 0.4], ALUMINIUM)))
    found = hom.transmit(cell, cells=1, start=-0.2, omega=OMEGA, angle=12, azimuth=30, tol=1e-3)
    assert found.transmission == pytest.approx(through_layers([(ALUMINIUM, 0.4)], OMEGA, 12), 5e-3)

    request = {"cells": 2, "omega": 2500, "angle": 20, "tol": 3e-3}
    heavy = wet(CUBIC, WATER, ball([0, 0, 0], 0.3, {"E": 1e16, "nu": 0.3, "rho": 1e8}))
    rigid = as_sound(wet(CUBIC, WATER, ball([0, 0, 0], 0.3, STEEL)))
    found, wanted = (hom.transmit(hom.load(each), **request) for each in (heavy, rigid))
    assert found.t == pytest.approx(wanted.t, abs=6e-3)


@pytest.mark.collective
def test_a_shared_mesh_gives_the_same_wet_slab():
    cell = hom.load(plates())
    shared = hom.Numerics(parallel="mesh")
    found = hom.transmit(cell, cells=1, start=0.1, omega=OMEGA, angle=12, numerics=shared, tol=1e-5)
    layers = [(ALUMINIUM, 0.1), (WATER, 0.6), (ALUMINIUM, 0.3)]
    assert found.transmission == pytest.approx(through_layers(layers, OMEGA, 12), rel=2e-4)
