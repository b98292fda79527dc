"""The user's own mesh, with UFL coefficients."""

import pickle
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import cffi
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import SQUARE, ball, crystal, parallelepiped, relative_error

import dolfinx_hom as hom
from dolfinx_hom.operators import assembler, continuum
from dolfinx_hom.parallel import joined

WORLD, Shape = MPI.COMM_WORLD, dolfinx.mesh.CellType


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
    G, compiled, compile_form = dolfinx.fem.Constant(mesh, 1 + 0j), [], assembler.compile_form

    def recording(*args, **kwargs):
        compiled.append(compile_form(*args, **kwargs))
        return compiled[-1]

    monkeypatch.setattr(assembler, "compile_form", recording)
    cell = hom.Cell(mesh, SQUARE, G=G, rho=2)
    before = hom.homogenize(cell, at="G", band=1)
    modules, G.value = {cffi.FFI().string(form.ufcx_form.signature) for form in compiled}, 9
    after = hom.homogenize(hom.Cell(mesh, SQUARE, G=G, rho=5), at="G", band=1)
    assert {cffi.FFI().string(form.ufcx_form.signature) for form in compiled} == modules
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


@pytest.mark.slow
@pytest.mark.parametrize(("G", "rho"), [(1, 12), (8, 1)])
@pytest.mark.parametrize("square", [lambda r: ufl.dot(r, r), lambda r: r[0] ** 2 + r[1] ** 2])
def test_a_disc_written_as_a_conditional_is_within_its_estimate(G, rho, square):
    mesh = parallelepiped(Shape.triangle, np.eye(2), 24)
    inside = ufl.lt(square(ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.1, 0.1])), 0.3**2)
    cell = hom.Cell(
        mesh, SQUARE, G=ufl.conditional(inside, G, 1.0), rho=ufl.conditional(inside, rho, 1.0)
    )
    with pytest.warns(hom.AccuracyWarning, match="jumps inside cells"):
        bands = hom.compute_bands(cell, at="X", bands=3, numerics=hom.Numerics(degree=3))
    fitted = hom.compute_bands(crystal(SQUARE, ball([0, 0], 0.3, G=G, rho=rho)), at="X", bands=3)
    assert relative_error(bands.omega, fitted.omega) <= bands.error_estimate < 0.05


def test_a_coefficient_that_cannot_compile_is_not_blamed_on_the_compiler():
    mesh = parallelepiped(Shape.triangle, np.eye(2))
    with pytest.raises(hom.InputError, match="UFL or FFCx"):
        hom.Cell(mesh, SQUARE, G=1, rho=1 + ufl.FacetNormal(mesh)[0] ** 2)


def pixels(cell_type, dimension, contrast):
    """A chessboard of 2 × 2 fields, whose effective modulus is the root of the contrast."""
    mesh = parallelepiped(cell_type, np.eye(dimension), 4 if dimension == 2 else 2)
    G = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    G.interpolate(lambda x: np.where((x[0] > 0.13) == (x[1] > 0.13), contrast, 1.0))
    return hom.Cell(mesh, np.eye(dimension), G=G, rho=1)


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(
    ("cell_type", "dimension"), [(Shape.quadrilateral, 2), (Shape.hexahedron, 3)]
)
@pytest.mark.parametrize("contrast", [4, 20, 100, 1e4])
def test_the_estimate_covers_the_error_at_ungraded_corners(cell_type, dimension, contrast):
    for degree in (2, 3):
        with pytest.warns(hom.AccuracyWarning, match="not graded" if contrast > 6 else "above"):
            bands = hom.compute_bands(
                pixels(cell_type, dimension, contrast),
                at=[1e-3, 0, 0][:dimension],
                bands=1,
                numerics=hom.Numerics(degree=degree),
            )
        error = relative_error(bands.omega, 2e-3 * np.pi * contrast**0.25)
        assert error <= bands.error_estimate < 10 * error


def with_extra_triangle(corners):
    """A frame of eight squares around a hole, and a triangle that shares no node with it."""
    nodes = np.vstack([np.indices((4, 4)).reshape(2, -1).T / 3, corners])
    first = np.array([0, 1, 2, 4, 6, 8, 9, 10])[:, None]
    cells = np.vstack([np.add(first, [0, 1, 5]), np.add(first, [0, 4, 5]), [[16, 17, 18]]])
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, nodes)


def test_pieces_that_overlap_are_refused_and_those_that_float_are_warned_of():
    with pytest.raises(hom.InputError, match=r"overlap near \(0\.1"):
        hom.Cell(with_extra_triangle([[0.1, 0.1], [0.2, 0.1], [0.1, 0.2]]), SQUARE, G=1, rho=1)
    cell = hom.Cell(with_extra_triangle([[0.4, 0.4], [0.6, 0.4], [0.4, 0.6]]), SQUARE, G=1, rho=1)
    with pytest.warns(hom.AccuracyWarning, match="floating"):
        assert hom.compute_bands(cell, at="X", bands=1, tol=0.1).omega[0, 0] == 0


def test_a_cell_survives_pickling_with_its_fields_and_clamps():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 3)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 3)))
    field.interpolate(lambda x: 2 + np.sin(2 * np.pi * x[0]) * x[1] * (1 - x[1]))
    floor = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] < 1e-9)
    rho = dolfinx.fem.Constant(mesh, 3 + 0j) + field * ufl.cos(
        2 * np.pi * ufl.SpatialCoordinate(mesh)[0]
    )
    cell = hom.Cell(mesh, SQUARE, G=field, rho=rho, clamped=floor)
    first, second = (
        hom.compute_bands(c, at="X", bands=2, tol=1e-2).omega
        for c in (cell, pickle.loads(pickle.dumps(cell)))
    )
    assert relative_error(second, first) < 1e-9


@pytest.mark.collective
def test_a_loss_that_is_negative_anywhere_is_refused():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 9)
    (x,), scale = ufl.SpatialCoordinate(mesh), dolfinx.fem.Constant(mesh, 0.1 + 0j)
    with pytest.raises(hom.InputError, match=r"loss must be .* not negative, and is not at x"):
        hom.Cell(mesh, [[1]], G=1, rho=1, loss=scale * (0.9 - x))
    cell = hom.Cell(mesh, [[1]], G=1, rho=1, loss=scale * x)
    scale.value = -0.1
    with pytest.raises(hom.InputError, match="loss must be"):
        hom.compute_waves(cell, omega=1)


def test_a_matrix_whose_indices_would_overflow_is_refused(monkeypatch):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
    cell = hom.Cell(mesh, np.eye(2), G=1, rho=1)
    monkeypatch.setattr(continuum, "PETSc", SimpleNamespace(IntType=np.int16))
    with pytest.raises(hom.InputError, match="64-bit indices"):
        hom.compute_bands(cell, at="X", numerics=hom.Numerics(degree=5))
