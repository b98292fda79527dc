"""Constraints, eigenpairs and the user's own cells."""

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import HEXAGONAL, SQUARE, crystal, free_bands, relative_error
from petsc4py import PETSc

import dolfinx_hom as hom
from dolfinx_hom.media.medium import Resolution
from dolfinx_hom.operators import finite_element
from dolfinx_hom.operators.bloch import Expansion
from dolfinx_hom.operators.form_cache import cache_directory
from dolfinx_hom.parallel import joined
from dolfinx_hom.solvers.blocks import apply, inner, sparse_rows
from dolfinx_hom.solvers.eigen import lowest_eigenpairs
from dolfinx_hom.solvers.inverse import Approach

WORLD, Shape = MPI.COMM_WORLD, dolfinx.mesh.CellType
SKEW = np.array([[1, 0, 0], [0.3, 0.9, 0], [0.1, -0.2, 1.1]])


def parallelepiped(cell_type, vectors, count=3):
    dimension = len(vectors)
    if dimension == 1:
        mesh = dolfinx.mesh.create_unit_interval(WORLD, 3 * count)
    else:
        create = (
            dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
        )
        mesh = create(WORLD, *[count] * dimension, cell_type)
    mesh.geometry.x[:, :dimension] = mesh.geometry.x[:, :dimension] @ vectors - 0.37
    return mesh


@pytest.mark.collective
@pytest.mark.parametrize(
    ("cell_type", "dimension", "degree"),
    [
        (Shape.interval, 1, 4),
        (Shape.triangle, 2, 4),
        (Shape.quadrilateral, 2, 3),
        (Shape.tetrahedron, 3, 3),
        (Shape.hexahedron, 3, 2),
    ],
)
@pytest.mark.parametrize("reduced", [(0, 0, 0), (0.5, 0.5, 0.5), (0.21, -0.37, 0.4)])
def test_constraints_hold_at_faces_edges_and_corners(cell_type, dimension, degree, reduced):
    vectors = SKEW[:dimension, :dimension]
    cell = hom.Cell(parallelepiped(cell_type, vectors), vectors, G=1, rho=1)
    *_, level = cell.discretisations(Resolution(1e-3, 1, hom.Numerics(degree=degree)))
    operator, k = level.operator, np.array(reduced[:dimension]) @ cell.lattice.reciprocal
    assert operator.dofs == (9 * degree if dimension == 1 else (3 * degree) ** dimension)
    expansion = Expansion(operator, k)

    def bloch_wave(x):
        return (np.exp(1j * x @ k) * (2 + np.sin(x @ cell.lattice.reciprocal.T).sum(axis=1)))[
            :, None
        ]

    nodal, free = bloch_wave(operator.constraints.points), bloch_wave(expansion.points)
    np.testing.assert_allclose(expansion.nodal(free), nodal, atol=1e-12)
    # The constrained matrix is PᴴKP: it gives the energy of the unconstrained field.
    energy = inner(WORLD, nodal, apply(operator.stiffness, nodal))
    np.testing.assert_allclose(inner(WORLD, free, apply(expansion.K, free)), energy, rtol=1e-12)


@pytest.mark.collective
@pytest.mark.parametrize(("at", "most"), [((0, 0), 8), ((0.5, 0.5), 8), ((0.5, 0), 6)])
def test_a_uniform_medium_keeps_every_copy_of_30_bands(at, most):
    cell = hom.Cell(parallelepiped(Shape.quadrilateral, np.eye(2), 6), SQUARE, G=1, rho=1)
    bands = hom.compute_bands(cell, at=at, bands=30, tol=1e-4)
    exact = free_bands(SQUARE, bands.k[0], 30)
    assert np.unique(exact.round(9), return_counts=True)[1].max() == most
    assert relative_error(bands.omega[0], exact) <= bands.error_estimate <= 1e-4


@pytest.mark.collective
def test_copies_that_rounding_cannot_reveal_are_found():
    values = np.concatenate([[1.0] * 9, [2.0] * 6, 3 + np.arange(385.0)])
    rows = np.array_split(np.arange(400), WORLD.size)[WORLD.rank][:, None]
    A, M = (
        sparse_rows(WORLD, len(rows), rows, entries[rows]) for entries in (values, np.ones(400))
    )
    found, vectors = lowest_eigenpairs(A, M, 16, 1.0, 1e-6, Approach())
    np.testing.assert_allclose(found, values[:16], rtol=1e-9)
    np.testing.assert_allclose(inner(WORLD, vectors, vectors), np.eye(16), atol=1e-9)


def test_an_anisotropic_medium_on_a_skew_basis():
    vectors, G = np.array([[1, 0], [4, 1]]) @ HEXAGONAL, [[3, 1], [1, 2]]
    bands = hom.compute_bands(crystal(vectors.tolist(), G=G), at=[0.3, 0.1], bands=6, tol=1e-7)
    assert relative_error(bands.omega[0], free_bands(vectors, bands.k[0], 6, G)) < 1e-7


@pytest.mark.parametrize("size", [1e-3, 1e-5, 1e-7])
def test_very_long_waves_keep_their_relative_accuracy(size):
    bands = hom.compute_bands(crystal(SQUARE, G=4), at=[size, 0], bands=2, tol=1e-6)
    assert bands.omega[0, 0] == pytest.approx(2 * 2 * np.pi * size, rel=1e-6)


@pytest.mark.collective
def test_a_smooth_ufl_coefficient_gives_the_harmonic_and_plain_means():
    mesh = parallelepiped(Shape.triangle, np.eye(2), 6)
    x = ufl.SpatialCoordinate(mesh)
    model = hom.homogenize(
        hom.Cell(mesh, SQUARE, G=2 + ufl.cos(2 * np.pi * x[0]), rho=3), at="G", band=1
    )
    np.testing.assert_allclose(model.mu0, np.diag([3**0.5, 2]), atol=1e-5)
    assert model.rho0 == pytest.approx(3) and model.eigenvalues[0] == 0
    assert isinstance(model.phi, dolfinx.fem.Function)
    np.testing.assert_allclose(joined(WORLD, model.phi.x.array), 1, atol=1e-8)


@pytest.mark.collective
def test_clamped_facets_of_a_users_mesh():
    mesh = parallelepiped(Shape.triangle, np.eye(2), 4)
    wall = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], -0.37))
    bands = hom.compute_bands(
        hom.Cell(mesh, SQUARE, G=1, rho=1, clamped=wall), at=[0.3, 0.1], bands=1
    )
    assert bands.omega[0, 0] == pytest.approx(np.pi * np.hypot(1, 0.2), rel=1e-5)


def test_new_values_compile_nothing_and_leave_old_models_alone(monkeypatch):
    mesh = parallelepiped(Shape.triangle, np.eye(2), 5)
    G, compiled, compile_form = dolfinx.fem.Constant(mesh, 1 + 0j), [], dolfinx.fem.form

    def recording(*args, **kwargs):
        compiled.append(compile_form(*args, **kwargs))
        return compiled[-1]

    monkeypatch.setattr(finite_element.dolfinx.fem, "form", recording)
    cell = hom.Cell(mesh, SQUARE, G=G, rho=2)
    before = hom.homogenize(cell, at="G", band=1)
    modules, G.value = {form.module.__name__ for form in compiled}, 9
    after = hom.homogenize(hom.Cell(mesh, SQUARE, G=G, rho=5), at="G", band=1)
    assert {form.module.__name__ for form in compiled} == modules
    assert after.mu0[0, 0] == pytest.approx(9) and hom.homogenize(cell, at="G", band=1).mu0[
        0, 0
    ] == pytest.approx(9)
    assert before.solve_directly([0.1, 0]).eigenvalues == pytest.approx(0.01 / 2)


@pytest.mark.collective
def test_a_coefficient_that_fails_on_one_rank_is_refused_on_all():
    mesh = parallelepiped(Shape.triangle, np.eye(2), 6)
    x = ufl.SpatialCoordinate(mesh)
    with pytest.raises(hom.InputError, match=r"rho must be real and positive.*at x ="):
        hom.Cell(mesh, SQUARE, G=1, rho=x[0] + x[1] + 0.55)
    with pytest.raises(hom.InputError, match=r"spans 0\.5 of that vector"):
        hom.Cell(mesh, [[1, 0], [0, 2]], G=1, rho=1)


def test_a_killed_compilation_does_not_block_the_next():
    stale = cache_directory() / "libffcx_forms_killed.c"
    stale.touch()
    hom.compute_bands(crystal(SQUARE), at="X", bands=1)
    assert not stale.exists()


@pytest.mark.parametrize(
    ("option", "message"),
    [("hom_eigen_eps_max_it", "eigensolver"), ("hom_corrector_ksp_max_it", "corrector")],
)
def test_a_solver_that_does_not_converge_is_an_error(option, message):
    PETSc.Options()[option] = 1
    try:
        with pytest.raises(hom.ComputationError, match=f"{message} did not converge"):
            hom.homogenize(
                crystal(SQUARE), at=[0.2, 0.1], band=2, numerics=hom.Numerics(solver="iterative")
            )
    finally:
        del PETSc.Options()[option]
