"""Generated meshes: closed forms, invariances, awkward geometry and honest estimates."""

import numpy as np
import pytest
from helpers import (
    CUBIC,
    HEXAGONAL,
    SQUARE,
    ball,
    box,
    crystal,
    free_bands,
    gallery,
    relative_error,
    shape,
    transfer_matrix,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.singularities import find_singularity
from dolfinx_hom.geometry.meshing.crystal import Crystal
from dolfinx_hom.media.requests import resolution_for


def effective_modulus(cell, **options):
    return hom.homogenize(cell, at="G", band=1, **options).mu0


@pytest.mark.parametrize(
    ("cell", "wanted"),
    [
        (lambda: crystal(SQUARE, ball([0, 0], (0.3 / np.pi) ** 0.5, G=10)), 1.6520360),
        (lambda: crystal(SQUARE, ball([0, 0], (0.5 / np.pi) ** 0.5, G=10)), 2.4154674),
        (
            lambda: crystal(
                HEXAGONAL, ball([0, 0], (0.3 * 3**0.5 / 2 / np.pi) ** 0.5, boundary="neumann")
            ),
            0.5384420,
        ),
        (lambda: crystal(SQUARE, box([0.7, 0.8], [1.2, 1.3], G=10), G=2), 2 * (32 / 16) ** 0.5),
        (lambda: gallery("chessboard_modulus"), 2),
    ],
    ids=["discs 0.3", "discs 0.5", "holes", "square", "chessboard"],
)
def test_classical_effective_moduli(cell, wanted):
    np.testing.assert_allclose(effective_modulus(cell()), wanted * np.eye(2), rtol=2e-5, atol=2e-5)


@pytest.mark.slow
def test_kellers_duality_on_a_cell_with_no_symmetry():
    def cell(power):
        wedge = shape("polygon", vertices=[[0.1, 0.1], [0.6, 0.2], [0.3, 0.7]], G=4.0**power)
        oval = shape("ellipse", center=[0.9, 0.7], semi_axes=[0.1, 0.25], angle=20, G=0.3**power)
        return crystal([[1.1, 0], [0.2, 0.9]], wedge, oval)

    mu, dual = effective_modulus(cell(1)), effective_modulus(cell(-1))
    assert abs(mu[0, 1]) > 1e-3
    np.testing.assert_allclose(dual, mu / np.linalg.det(mu), atol=2e-5)


def test_a_laminate_obeys_its_transfer_matrix():
    bands = hom.compute_bands(crystal([[2]], box([1.6], [2.3])), at=[0.1, 0.37], bands=5, tol=1e-9)
    for k, row in zip(bands.k[:, 0], bands.omega, strict=True):
        traces = [np.trace(transfer_matrix([(0.7, 5, 3), (1.3, 1, 1)], omega)) for omega in row]
        np.testing.assert_allclose(traces, 2 * np.cos(2 * k), atol=1e-7)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.tuples(*[st.sampled_from([0.0, 0.2, 0.5]) | st.floats(-3, 3)] * 2),
    st.sampled_from([SQUARE, HEXAGONAL]),
)
def test_shifting_every_shape_leaves_the_bands_unchanged(shift, vectors):
    def bands(move):
        shapes = (
            ball(move, 0.2),
            box(np.add(move, [0.1, 0]), np.add(move, [0.45, 0.3]), G=1, rho=6),
            ball(np.add(move, [0.6, 0.55]), 0.1, boundary="dirichlet"),
        )
        return hom.compute_bands(crystal(vectors, *shapes), at=[0.3, 0.1], bands=3, tol=1e-4).omega

    assert relative_error(bands(np.array(shift)), bands(np.zeros(2))) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("origin", [(0, 0), (0.13, -0.41)])
def test_the_meshed_window_does_not_matter(origin, monkeypatch):
    def model():
        return hom.homogenize(
            crystal(SQUARE, ball([0.1, 0], 0.25), ball([0.5, 0.6], 0.1, boundary="neumann")),
            at="X",
            band=1,
            tol=1e-6,
        )

    chosen, x = model(), [[0.3, 0.2], [-4.1, 7.7]]
    monkeypatch.setattr(Crystal, "windows", lambda _: [np.array(origin)])
    forced = model()
    np.testing.assert_allclose(forced.mu2, chosen.mu2, atol=1e-4 * np.abs(chosen.mu2).max())
    np.testing.assert_allclose(forced.sample("phi", x), chosen.sample("phi", x), atol=1e-4)
    assert forced.source.m0 == pytest.approx(chosen.source.m0, abs=1e-5)


AWKWARD = {
    "touching": (SQUARE, ball([0, 0], 0.5)),
    "nearly touching": (SQUARE, ball([0, 0], 0.499, G=100)),
    "barely overlapping": (SQUARE, ball([0, 0], 0.501)),
    "tangent to a wall": (SQUARE, ball([0.3, 0.5], 0.3)),
    "tangent inside": (SQUARE, ball([0.5, 0.5], 0.3), ball([0.6, 0.5], 0.2, G=1, rho=10)),
    "pinhole": (SQUARE, ball([0.5, 0.5], 0.002, boundary="dirichlet")),
    "loose islands": (SQUARE, ball([0, 0], 0.6, boundary="neumann")),
    "void at a wall": (SQUARE, box([0.8, 0.2], [1, 0.4], boundary="neumann")),
    "clamped corners": (HEXAGONAL, box([0, 0], [0.5, 0.4], boundary="dirichlet")),
    "anisotropic corners": (SQUARE, box([0, 0], [0.5, 0.5], G=[[4, 1], [1, 2]])),
    "stiff": (SQUARE, ball([0, 0], 0.3, G=1e6, rho=1)),
    "soft": (SQUARE, ball([0, 0], 0.3, G=1e-6, rho=1)),
    "heavy": (SQUARE, ball([0, 0], 0.3, G=1, rho=1e6)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_the_estimate_covers_the_error_on_awkward_cells(name):
    cell = crystal(*AWKWARD[name])
    rough = hom.compute_bands(cell, points=12, bands=3, tol=1e-4)
    fine = hom.compute_bands(cell, at=rough.k_reduced[[2, 9]], bands=3, tol=2e-6)
    assert relative_error(rough.omega[[2, 9]], fine.omega) <= rough.error_estimate <= 1e-4


@pytest.mark.slow
def test_a_corner_too_singular_to_resolve_is_warned_of():
    board = hom.load({"chessboard": {"size": [1, 1], "G": [1, 200, 1, 200], "rho": [1] * 4}})
    with pytest.warns(hom.AccuracyWarning, match="above the"):
        model = hom.homogenize(board, at="G", band=1)
    assert 1e-4 < abs(model.mu0[0, 0] / 200**0.5 - 1) < 2 * model.coefficient_error


@given(st.floats(1.5, 1e3))
def test_the_chessboards_singular_exponent(contrast):
    sides, rays = (
        np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
        np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]),
    )
    G = np.array([1, contrast, 1, contrast])[:, None, None] * np.eye(2)
    found = find_singularity(sides, rays[sides], G[:, None, :, None], np.zeros((4, 2), dtype=bool))
    assert found.exponent == pytest.approx(4 / np.pi * np.arctan(contrast**-0.5), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "G", "rho"), [(4e-7, 8e10, 2300), (3e4, 1e-9, 1e-12)])
def test_any_consistent_units(length, G, rho):
    def results(length, G, rho):
        cell = crystal(
            (length * np.eye(2)).tolist(),
            ball([0, 0], 0.2 * length, G=G, rho=12 * rho),
            G=G,
            rho=rho,
        )
        omega, bands, model = (
            np.sqrt(G / rho) / length,
            hom.compute_bands(cell, points=12, bands=3),
            hom.homogenize(cell, at="X", band=2),
        )
        green = hom.compute_green(
            cell, omega=2.55 * omega, source=[0, 0], points=[3.3 * length, 0], tol=1e-3
        )
        return [
            *bands.omega[1:-1].ravel() / omega,
            bands.gaps[0].upper / omega,
            model.mu2[0, 0, 0, 0] / G / length**2,
            model.sample("chi1", [0.1 * length, 0])[0] / length,
            model.validity_radius() * length,
            green.u * G,
        ]

    np.testing.assert_allclose(results(length, G, rho), results(1, 1, 1), rtol=1e-4)


def test_a_cylinder_across_the_walls_gives_the_bands_of_its_section():
    solid = crystal(
        [[1, 0, 0], [0, 1, 0], [0, 0, 0.4]], shape("cylinder", center=[0, 0, 0], radius=0.25)
    )
    bands = hom.compute_bands(solid, at=[0.3, 0.1, 0], bands=2)
    section = hom.compute_bands(crystal(SQUARE, ball([0, 0], 0.25)), at=[0.3, 0.1], bands=2)
    assert relative_error(bands.omega, section.omega) <= bands.error_estimate <= 1e-3


def test_spheres_follow_rayleighs_formula():
    fraction, beta = 0.1, (5 - 1) / (5 + 2)
    cell = crystal(CUBIC, ball([0, 0, 0], (3 * fraction / 4 / np.pi) ** (1 / 3)))
    wanted = 1 + 3 * fraction / (
        1 / beta - fraction - 1.305 * 4 / (5 + 4 / 3) * fraction ** (10 / 3)
    )
    np.testing.assert_allclose(effective_modulus(cell), wanted * np.eye(3), atol=1e-3)


def test_a_sphere_across_the_walls_of_a_body_centred_lattice():
    vectors = (0.5 - np.eye(3)).tolist()
    bands = hom.compute_bands(crystal(vectors, ball([0, 0, 0], 0.38, G=1, rho=1)), at="N", bands=2)
    assert relative_error(bands.omega[0], free_bands(vectors, bands.k[0], 2)) < 1e-3


@pytest.mark.slow
def test_a_square_prism_has_the_squares_modulus():
    prism = crystal([[1, 0, 0], [0, 1, 0], [0, 0, 0.3]], box([0, 0, 0], [0.5, 0.5, 0.3], G=5))
    np.testing.assert_allclose(effective_modulus(prism), np.diag([2**0.5, 2**0.5, 2]), atol=1e-3)


def test_fixed_numerics_are_obeyed_and_judged():
    with pytest.warns(hom.AccuracyWarning, match="fixed"):
        bands = hom.compute_bands(
            crystal([[1]]), at=0.4, bands=2, numerics=hom.Numerics(degree=1, mesh_size=0.1)
        )
    assert bands.dofs == 10
    assert (
        1e-3
        < relative_error(bands.omega[0], free_bands([[1]], bands.k[0], 2))
        < bands.error_estimate
    )


@pytest.mark.slow
def test_a_fine_mesh_gets_geometry_that_is_just_good_enough():
    fine = hom.Numerics(degree=3, mesh_size=0.022)
    model = hom.homogenize(gallery("rods"), at="G", band=1, numerics=fine)
    assert model.phi.function_space.mesh.geometry.cmaps[0].degree < 8
    assert model.rho0 == pytest.approx(1 + 11 * 0.04 * np.pi, rel=1e-7)


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_sphere_has_its_volume_to_the_tolerance(tol):
    cell = crystal(CUBIC, ball([0, 0, 0], 0.25))
    mesh = cell.mesh(next(cell.levels(resolution_for(cell, tol, 1, None))))[0]
    sphere = np.pi / 48
    assert tol / 1000 < mesh.volume_error(np.array([1 - sphere, sphere])) < tol / 5
