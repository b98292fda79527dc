"""Shapes that a mesher can stumble on."""

import os
import signal
import threading

import numpy as np
import pytest
from helpers import CUBIC, SQUARE, ball, box, case, crystal, gallery, relative_error, shape

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.gmsh_session import gmsh_model
from dolfinx_hom.geometry.meshing import simplex_mesh, untangling
from dolfinx_hom.media.requests import resolution_for


def first_mesh(cell, tol, **numerics):
    return cell.mesh(next(cell.levels(resolution_for(cell, tol, 1, hom.Numerics(**numerics)))))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "count"), [(0, 4), (1, 7)])
def test_random_spheres_get_valid_cells_and_their_volume(seed, count):
    random, centres = np.random.default_rng(seed), []
    while len(centres) < count:
        x = random.random(3)
        centres += (
            [x] if all(np.linalg.norm((x - y + 0.5) % 1 - 0.5) > 0.36 for y in centres) else []
        )
    mesh, _, flaws = first_mesh(crystal(CUBIC, *(ball(x, 0.17) for x in centres)), 1e-2)
    spheres = count * 4 / 3 * np.pi * 0.17**3
    assert mesh.distortion().min() > 0 and not flaws.unresolved_error
    assert mesh.volume_error(np.array([1 - spheres, spheres])) < 4e-3


@pytest.mark.slow
def test_a_mode_can_be_evaluated_in_every_cell():
    phi = hom.homogenize(gallery("spheres"), at="G", band=1, tol=1e-2).phi
    mesh = phi.function_space.mesh
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    reference = np.random.default_rng(0).dirichlet([0.7] * 4, 12)[:, :3]
    x = np.vstack([mesh.geometry.cmaps[0].push_forward(reference, cell) for cell in nodes])
    np.testing.assert_allclose(phi.eval(x, np.repeat(np.arange(len(nodes)), 12)), 1, atol=1e-6)


def test_cells_that_stay_tangled_are_straightened_and_the_estimate_knows(monkeypatch):
    monkeypatch.setattr(untangling, "_move_inner_nodes", lambda mesh, *_: mesh)
    monkeypatch.setitem(simplex_mesh._MOST_PASSES, 3, 1)
    mesh, _, flaws = first_mesh(
        crystal(CUBIC, ball([0, 0, 0], 0.3), ball([0.45, 0.4, 0.3], 0.3)), 1e-5
    )
    assert (
        mesh.distortion().min() > 0 and flaws.unresolved_error > 1e-6 and "volume" in flaws.obstacle
    )


def test_a_void_background_is_a_void_that_covers_the_cell():
    struts = box([0, 0], [1, 0.2]), box([0, 0], [0.3, 1])
    bare = hom.load(case(SQUARE, *struts) | {"background": {"boundary": "neumann"}})
    covered = crystal(SQUARE, box([0.3, 0.2], [1, 1], boundary="neumann"), G=5, rho=3)
    assert (
        relative_error(
            *(hom.compute_bands(cell, at="M", bands=3).omega for cell in (bare, covered))
        )
        < 1e-5
    )
    with pytest.raises(hom.InputError, match="needs an inclusion of material"):
        hom.load(case(SQUARE) | {"background": {"boundary": "neumann"}})


@pytest.mark.parametrize("miss", [0, 1e-16, 1e-8])
def test_an_outline_may_repeat_its_vertices(miss):
    corners = [[0, 0], [0.5, 0], [0.5, miss], [0.2, 0.4], [miss, -miss]]
    model = hom.homogenize(
        crystal(SQUARE, shape("polygon", vertices=corners, G=1)), at="G", band=1, tol=1e-2
    )
    assert model.rho0 == pytest.approx(1.2)


@pytest.mark.parametrize("filling", [{"G": 1e4}, {"boundary": "neumann"}])
def test_shapes_that_touch_at_a_point_are_named_as_the_cause(filling):
    cell = crystal(
        SQUARE, box([0, 0], [0.3, 0.3], **filling), box([0.3, 0.3], [0.6, 0.6], **filling)
    )
    with pytest.warns(
        hom.AccuracyWarning, match=r"touch at a point.* near \(-?0\.[37], -?0\.[37]\)"
    ):
        hom.compute_bands(cell, at="X", bands=2)


def test_a_callers_gmsh_options_stay_theirs():
    def theirs(gmsh):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        return len(gmsh.model.mesh.getNodes()[0]), [
            gmsh.option.getNumber(name)
            for name in (*options, "Mesh.MeshSizeFromCurvature", "Mesh.Smoothing")
        ]

    def ours():
        return hom.compute_bands(crystal(SQUARE, ball([0, 0], 0.3)), at="X", bands=2).omega

    options = {
        "Mesh.SecondOrderLinear": 1,
        "Mesh.RecombineAll": 1,
        "Mesh.MeshSizeFactor": 1 / 3,
        "Mesh.ElementOrder": 2,
    }
    alone = ours()
    with gmsh_model(options) as gmsh:
        gmsh.model.occ.addDisk(0, 0, 0, 700, 500)
        gmsh.model.occ.synchronize()
        before = theirs(gmsh)
        assert relative_error(ours(), alone) < 1e-12 and theirs(gmsh) == before


@pytest.mark.slow
def test_an_interrupt_during_meshing_is_not_swallowed():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            first_mesh(crystal(SQUARE, ball([0, 0], 0.499)), 1e-3, mesh_size=0.004)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
