"""Slabs in 2D and 3D: closed forms, reciprocity, the energy balance, and second routes."""

import numpy as np
import pytest
from helpers import CUBIC, HEXAGONAL, SQUARE, ball, box, case, gallery, shape, solid
from slabs import as_mesh_file, from_behind, own_share, random_slab, random_slab_in_3d

import dolfinx_hom as hom
from dolfinx_hom.media.cuts import cut_slab
from dolfinx_hom.media.resolution import Resolution

RODS = case(SQUARE, ball([0, 0], 0.2, G=1, rho=12))
HOLES = case(HEXAGONAL, ball([0, 0], 0.3, boundary="neumann"))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_rods_agree_with_ngsolve_on_the_whole_slab(parallel):
    cell = hom.load(RODS | {"outside": {"G": 1, "rho": 2.25}})
    numerics = hom.Numerics(parallel=parallel)
    result = hom.transmit(cell, cells=6, omega=[1.2, 3.4], angle=25, tol=1e-4, numerics=numerics)
    t = [0.10387841678 - 0.92429095105j, 0.48554850243 + 0.60736124591j]
    assert result.t == pytest.approx(t, abs=result.error_estimate)
    assert result.transmission == pytest.approx([0.86510448766, 0.76993943456], abs=1e-4)
    assert [order.order for order in result.orders] == [(0,), (-1,)]
    assert sum(order.reflection for order in result.orders) == pytest.approx(result.reflection)


@pytest.mark.collective
def test_a_face_through_holes_agrees_with_ngsolve():
    result = hom.transmit(hom.load(HOLES), cells=3, start=0, omega=1.5, angle=20, tol=1e-2)
    assert result.t == pytest.approx([-0.1688043731 - 0.88298629899j], abs=result.error_estimate)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("scalar", 3),
        ("duct", 2),
        *(slow("scalar", seed) for seed in (2, 4, 6, 7, 10)),
        slow("duct", 3),
        slow("solid", 2),
        slow("strip", 2),
        slow("scalar in 3D", 1),  # Its mesh is untangled, which must leave the faces flat.
    ],
)
def test_random_slabs_are_reciprocal_and_lose_no_power(kind, seed):
    tables, request = random_slab(seed, kind)
    result = hom.transmit(hom.load(tables), **request, tol=1e-2)
    reverse = from_behind(tables, request, 3e-3)
    allowed = result.error_estimate + reverse.error_estimate
    assert own_share(result) == pytest.approx(own_share(reverse), abs=allowed)
    assert result.t is None or result.t == pytest.approx(reverse.t, abs=allowed)
    assert abs(result.absorption) < 1e-7


def test_the_decay_in_a_gap_is_that_of_the_slowest_wave():
    cell = hom.load(RODS)
    thin, thick = (hom.transmit(cell, cells=n, omega=2.2, tol=1e-4).transmission for n in (90, 100))
    (decay,) = hom.compute_waves(cell, omega=2.2, count=1, tol=1e-4).k.imag
    assert thick < 1e-85 and np.log(thin / thick) / 20 == pytest.approx(decay, rel=1e-4)


def test_at_a_wood_anomaly_the_result_is_the_limit_from_both_sides():
    wood = 2 * np.pi / (1 + np.sin(np.radians(30)))
    omega = wood * (1 + np.array([-1e-10, 0, 1e-10]))
    result = hom.transmit(hom.load(RODS), cells=2, omega=omega, angle=30, tol=1e-3)
    assert result.t == pytest.approx(result.t[1], abs=1e-3)
    assert np.abs(result.absorption).max() < 1e-8
    assert result.orders[1].reflection[0] == 0 < result.orders[1].reflection[2]


def test_a_condensed_spectrum_has_the_values_of_single_solves():
    cell = hom.load(case(SQUARE, ball([0, 0], 0.2, G=1, rho=12)))
    spectrum = hom.transmit(cell, cells=3, omega=(0.5, 2.5), points=40, tol=1e-3)
    single = hom.transmit(cell, cells=3, omega=spectrum.omega[[3, 31]], tol=1e-5)
    assert spectrum.t[[3, 31]] == pytest.approx(single.t, abs=spectrum.error_estimate)
    is_gap = ~(spectrum.bloch_phases.imag == 0).any(axis=1)
    assert is_gap.tolist() == (spectrum.omega > 1.51826).tolist()


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_voids_wall_may_lie_in_a_face(side):
    cell = hom.load(case(SQUARE, box([0, -0.2], [0.3, 0.2], boundary="neumann")))
    start = 0.0 if side == "left" else 0.3
    flush = hom.transmit(cell, cells=2, start=start, omega=2, tol=1e-2)
    # The outside is the background, so the slab is the same as one that is clear of the voids.
    clear = hom.transmit(cell, cells=2, start=-0.3, omega=2, tol=1e-3)
    assert flush.t == pytest.approx(clear.t, abs=flush.error_estimate + 1e-3)


def test_a_face_through_a_clamped_void_ends_its_wall_there():
    cut = hom.load(case(SQUARE, box([-0.1, -0.2], [0.1, 0.2], boundary="dirichlet")))
    halves = [box([x, -0.2], [x + 0.1, 0.2], boundary="dirichlet") for x in (0, 0.9)]
    wider = hom.load(case([[2, 0], [0, 1]], *halves))
    found = hom.transmit(cut, cells=1, start=0, omega=4, tol=1e-2)
    expected = hom.transmit(wider, cells=1, start=-0.25, omega=4, tol=1e-2)
    assert found.transmission == pytest.approx(
        expected.transmission, abs=found.error_estimate + expected.error_estimate
    )


@pytest.mark.parametrize("start", [0.13, slow(-0.5), slow(0.29)])
def test_a_mesh_file_is_cut_wherever_the_slab_starts(start):
    request = {"cells": 2, "start": start, "omega": 2.5, "angle": 15, "tol": 1e-2}
    expected = hom.transmit(hom.load(HOLES), **request)
    found = hom.transmit(as_mesh_file(HOLES, "--tol", 1e-2), **request)
    assert found.t == pytest.approx(expected.t, abs=found.error_estimate + expected.error_estimate)


def test_the_field_is_continuous_across_every_joint():
    x = np.add.outer([-0.2, 0, 1, 2, 2.2], [-1e-6, 1e-6]).ravel()
    probes = np.column_stack([x, np.full(len(x), 2.37)])
    cell = hom.load(case(SQUARE, ball([0, 0], 0.25)))
    result = hom.transmit(
        cell, cells=2, start=0, omega=2, angle=30, probes=[*probes, [9, 2.37]], tol=1e-3
    )
    *pairs, far = result.u[0]
    assert pairs[::2] == pytest.approx(pairs[1::2], abs=2e-3)
    assert far == pytest.approx(result.t[0] * np.exp(7j * 3**0.5 + 2.37j), abs=1e-3)


@pytest.mark.parametrize("incident", ["p", "s"])
def test_a_solid_against_a_far_softer_one_converts_waves_as_a_free_surface_does(incident):
    outside = {"cp": 2, "cs": 1, "rho": 1e7}
    cell = hom.load(solid(SQUARE) | {"outside": outside})
    angle = np.radians(20)
    result = hom.transmit(cell, cells="inf", omega=0.5, angle=20, incident=incident, tol=1e-3)
    slowness = np.sin(angle) / (2 if incident == "p" else 1)
    bend = (1 - 2 * slowness**2) ** 2
    both = 4 * slowness**2 * np.sqrt((0.25 - slowness**2) * (1 - slowness**2))
    (own,) = (order for order in result.orders if order.polarisation == incident)
    assert own.reflection == pytest.approx([((bend - both) / (bend + both)) ** 2], abs=1e-4)
    assert result.reflection == pytest.approx([1], abs=1e-4)


def test_a_plain_strip_and_a_plain_duct_pass_their_waves_unchanged():
    strip = hom.load(solid([[1]], across=[[0, 0.2]]))
    for incident in "ps":
        result = hom.transmit(strip, cells=50, omega=[0.01, 12], incident=incident, tol=1e-3)
        assert own_share(result) == pytest.approx(1, abs=1e-3)
    duct = hom.load(case([[1]]) | {"background": {"G": 1, "rho": 1, "across": [[0, 2]]}})
    result = hom.transmit(duct, cells=3, omega=4, probes=[[-3, 1], [5, 0.5], [5, 3]], tol=1e-4)
    assert result.t == pytest.approx([np.exp(12j)], abs=1e-4)
    assert [order.order for order in result.orders] == [(0,), (1,), (2,)]
    assert result.u[0, :2] == pytest.approx(np.exp(4j * np.array([-2.5, 5.5])), abs=1e-3)
    assert np.isnan(result.u[0, 2])


@pytest.mark.slow
def test_pillars_on_a_strip_agree_with_ngsolve():
    result = hom.transmit(gallery("pillars"), cells=3, omega=0.6, incident="s", tol=1e-3)
    assert result.transmission == pytest.approx([0.040323323247], abs=result.error_estimate)


@pytest.mark.slow
@pytest.mark.parametrize(("void", "start"), [(False, -0.5), (True, 0.1)])
def test_rods_in_3d_are_the_rods_in_2d(void, start):
    filling = {"boundary": "neumann"} if void else {"G": 2, "rho": 4}
    flat = case(SQUARE, ball([0, 0], 0.25, **filling))
    rod = shape("cylinder", center=[0, 0, 0], radius=0.25, **filling)
    request = {"cells": 2, "start": start, "omega": 1.5, "angle": 25}
    expected = hom.transmit(hom.load(flat), **request, tol=1e-4)
    found = hom.transmit(
        hom.load(case([[1, 0, 0], [0, 1, 0], [0, 0, 0.5]], rod)), **request, tol=2e-2
    )
    assert found.t == pytest.approx(expected.t, abs=found.error_estimate)
    assert found.r == pytest.approx(expected.r, abs=found.error_estimate)


@pytest.mark.slow
def test_layers_of_a_solid_in_3d_are_those_in_2d_at_any_azimuth():
    stiff = {"E": 4, "nu": 0.2, "rho": 2}
    flat = hom.load(solid(SQUARE, box([0, -0.5], [0.4, 0.5], **stiff)))
    deep = hom.load(solid(CUBIC, box([0, -0.5, -0.5], [0.4, 0.5, 0.5], **stiff)))
    request = {"cells": 2, "omega": 0.8, "angle": 20, "incident": "s"}
    expected = hom.transmit(flat, **request, tol=1e-4)
    found = hom.transmit(deep, **request, azimuth=35, tol=1e-2)
    assert [order.polarisation for order in found.orders] == ["p", "s", "sh"]
    for order, wanted in zip(found.orders, expected.orders, strict=False):
        assert order.transmission == pytest.approx(
            wanted.transmission, abs=found.error_estimate + 1e-4
        )


@pytest.mark.slow
def test_a_mesh_file_in_3d_is_cut_too():
    tables = case(CUBIC, ball([0, 0, 0], 0.3, G=1, rho=3))
    request = {"cells": 2, "start": 0.07, "omega": 1.5, "tol": 2e-2}
    expected = hom.transmit(hom.load(tables), **request)
    cell = as_mesh_file(tables, "--tol", 2e-2, "--bands", 1)
    found = hom.transmit(cell, **request)
    assert found.t == pytest.approx(expected.t, abs=found.error_estimate + expected.error_estimate)
    with pytest.raises(hom.InputError, match="grazes curved cells"):
        hom.transmit(cell, **request | {"start": 0.25})


@pytest.mark.parametrize("dimension", [2, slow(3)])
def test_a_mesh_file_of_bricks_is_cut_inside_its_cells(dimension):
    low, high = np.full(dimension, -0.5), np.full(dimension, 0.5)
    layer = box([0, *low[1:]], [0.3, *high[1:]], G=4, rho=9)
    cell = as_mesh_file(case(np.eye(dimension).tolist(), layer), "--tol", 1e-2, "--bands", 1)
    request = {"cells": 2, "start": -0.37, "omega": 1.1}
    expected = hom.transmit(hom.load(case([[1]], box([0], [0.3], G=4, rho=9))), **request)
    found = hom.transmit(cell, **request, tol=1e-2)
    assert found.t == pytest.approx(expected.t, abs=found.error_estimate + 1e-5)


@pytest.mark.slow
def test_a_duct_in_3d_is_the_duct_in_2d():
    def duct(depth):
        baffle = box([0, 0, *[0] * len(depth)], [0.2, 0.2, *depth], G=1, rho=6)
        across = [[0, 0.5], *([0, each] for each in depth)]
        return hom.load(case([[1]], baffle) | {"background": {"G": 1, "rho": 1, "across": across}})

    expected = hom.transmit(duct([]), cells=3, omega=2, tol=1e-4)
    found = hom.transmit(duct([0.3]), cells=3, omega=2, tol=1e-2)
    assert found.t == pytest.approx(expected.t, abs=found.error_estimate + 1e-4)


@pytest.mark.collective
def test_all_ranks_agree_on_the_levels_of_a_solid_layer_in_3d():
    cell = hom.load(random_slab_in_3d(1, is_solid=True)[0])
    layer_cell = cut_slab(cell, -0.5, np.ones(1)).cell
    first = next(layer_cell.levels(Resolution(1e-2, 2, hom.Numerics())))
    assert cell.comm.allgather((first.degree, first.plan.coarse)) == [(3, True)] * cell.comm.size
