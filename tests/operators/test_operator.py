"""Constraints, and the eigenpairs of the constrained operator."""

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
from helpers import HEXAGONAL, SQUARE, crystal, free_bands, parallelepiped, relative_error
from petsc4py import PETSc

import dolfinx_hom as hom
from dolfinx_hom.media.resolution import Resolution
from dolfinx_hom.operators.expansion import Expansion
from dolfinx_hom.solvers.blocks import apply, inner

WORLD, Shape = MPI.COMM_WORLD, dolfinx.mesh.CellType
SKEW = np.array([[1, 0, 0], [0.3, 0.9, 0], [0.1, -0.2, 1.1]])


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

    nodal, free = bloch_wave(operator.points), bloch_wave(expansion.points)
    np.testing.assert_allclose(expansion.nodal(free), nodal, atol=1e-12)
    # The constrained matrix is PᴴKP: it gives the energy of the unconstrained field.
    energy = inner(WORLD, nodal, apply(operator.stiffness, nodal))
    with expansion:
        constrained = inner(WORLD, free, apply(expansion.K, free))
    np.testing.assert_allclose(constrained, energy, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(("at", "most"), [((0, 0), 8), ((0.5, 0.5), 8), ((0.5, 0), 6)])
def test_a_uniform_medium_keeps_every_copy_of_30_bands(at, most):
    cell = hom.Cell(parallelepiped(Shape.quadrilateral, np.eye(2), 6), SQUARE, G=1, rho=1)
    bands = hom.compute_bands(cell, at=at, bands=30, tol=1e-4)
    exact = free_bands(SQUARE, bands.k[0], 30)
    assert np.unique(exact.round(9), return_counts=True)[1].max() == most
    assert relative_error(bands.omega[0], exact) <= bands.error_estimate <= 1e-4


def test_an_anisotropic_medium_on_a_skew_basis():
    vectors, G = np.array([[1, 0], [4, 1]]) @ HEXAGONAL, [[3, 1], [1, 2]]
    bands = hom.compute_bands(crystal(vectors.tolist(), G=G), at=[0.3, 0.1], bands=6, tol=1e-7)
    assert relative_error(bands.omega[0], free_bands(vectors, bands.k[0], 6, G)) < 1e-7


@pytest.mark.parametrize("size", [1e-3, 1e-5, 1e-7])
def test_very_long_waves_keep_their_relative_accuracy(size):
    bands = hom.compute_bands(crystal(SQUARE, G=4), at=[size, 0], bands=2, tol=1e-6)
    assert bands.omega[0, 0] == pytest.approx(2 * 2 * np.pi * size, rel=1e-6)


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
