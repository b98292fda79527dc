"""Raising the degree keeps a field as it is."""

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest

from dolfinx_hom.operators.continuum import lagrange_space
from dolfinx_hom.operators.interpolation import interpolation_matrix
from dolfinx_hom.solvers.blocks import apply


@pytest.mark.collective
@pytest.mark.parametrize(("kind", "shape"), [("tetrahedron", ()), ("hexahedron", (3,))])
def test_it_agrees_with_dolfinx(kind, shape):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 2, 1, dolfinx.mesh.CellType[kind])
    coarse, fine = (dolfinx.fem.Function(lagrange_space(mesh, n, shape)) for n in (3, 4))
    coarse.x.array[:] = np.random.default_rng(mesh.comm.rank).random(len(coarse.x.array))
    coarse.x.scatter_forward()
    fine.interpolate(coarse)
    matrix = interpolation_matrix(coarse.function_space, fine.function_space)
    rows, columns = matrix.getLocalSize()
    found = apply(matrix, coarse.x.array[:columns, None])[:, 0]
    np.testing.assert_allclose(found, fine.x.array[:rows], atol=1e-11)
