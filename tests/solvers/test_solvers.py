"""Products, factorizations and failures, on matrices alone."""

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy.sparse import random_array

import dolfinx_hom as hom
from dolfinx_hom.parallel import joined
from dolfinx_hom.solvers.blocks import apply, inner, sparse_rows, through_dense
from dolfinx_hom.solvers.eigen import lowest_eigenpairs
from dolfinx_hom.solvers.entries import Springs
from dolfinx_hom.solvers.failures import translated
from dolfinx_hom.solvers.implicit import BlockFunction
from dolfinx_hom.solvers.inverse import Inverse, SolverOptions

WORLD = MPI.COMM_WORLD


def distributed(dense):
    rows = np.array_split(np.arange(len(dense)), WORLD.size)[WORLD.rank]
    columns = np.where(dense[rows] != 0, np.arange(len(dense)), -1)
    return sparse_rows(WORLD, len(rows), columns, dense[rows]), rows


@pytest.mark.collective
def test_a_product_by_differences_is_blind_to_a_huge_common_motion():
    random = np.random.default_rng(0)
    springs = np.triu(random.random((30, 30)) * (random.random((30, 30)) < 0.3), 1)
    K = np.diag((springs + springs.T).sum(axis=1)) - springs - springs.T
    u = random.integers(-9, 9, (30, 2)) + 1j * random.integers(-9, 9, (30, 2))
    matrix, rows = distributed(K)
    forces, energies = Springs(matrix)(u[rows] + 1e14)
    np.testing.assert_allclose(joined(WORLD, forces), K @ u, atol=1e-12)
    np.testing.assert_allclose(energies, u.conj().T @ K @ u, rtol=1e-13)


@pytest.mark.collective
def test_a_product_follows_a_matrix_that_changes():
    random = np.random.default_rng(0)
    dense, block = random.random((9, 9)), random.random((9, 4))
    matrix, rows = distributed(dense)
    np.testing.assert_allclose(apply(matrix, block[rows]), dense[rows] @ block)
    matrix.scale(2j)
    matrix.shift(1)
    np.testing.assert_allclose(apply(matrix, block[rows]), (2j * dense @ block + block)[rows])


@pytest.mark.collective
@pytest.mark.parametrize("shape", [(1, 11), (11, 1), (7, 12)])
@pytest.mark.parametrize("width", [0, 1, 5])
def test_products_when_a_rank_has_no_rows_or_only_real_ones(shape, width):
    random = np.random.default_rng(0)
    dense = random.random(shape) * (random.random(shape) < 0.6) + 0j
    block = random.random((shape[1], width)) + 0j
    dense[0] *= 1j
    block[0] *= 1 + 1j
    rows, own = (np.array_split(np.arange(size), WORLD.size)[WORLD.rank] for size in shape)
    columns = np.where(dense[rows] != 0, np.arange(shape[1]), -1)
    matrix = sparse_rows(WORLD, len(own), columns, dense[rows])
    found = apply(matrix, block[own].real if WORLD.rank else block[own])
    np.testing.assert_allclose(found, dense[rows] @ block)


def test_mumps_gets_more_work_space_when_it_asks():
    # Tiny diagonals make it pivot far from its plan.
    size = 900
    dense = random_array((size, size), density=0.004, rng=0).toarray() + np.roll(np.eye(size), 1, 1)
    dense = dense + dense.T + 1e-9 * np.eye(size)
    options = PETSc.Options("hom_factor_")
    options["mat_mumps_icntl_14"], options["mat_mumps_cntl_1"], options["mat_mumps_icntl_6"] = (
        1,
        0.9,
        0,
    )
    try:
        with Inverse(distributed(dense)[0], SolverOptions()) as inverse:
            assert inverse._ksp.pc.getFactorMatrix().getMumpsIcntl(14) > 1
            np.testing.assert_allclose(dense @ inverse(np.ones((size, 1))), 1, atol=1e-6)
    finally:
        for name in ("mat_mumps_icntl_14", "mat_mumps_cntl_1", "mat_mumps_icntl_6"):
            del options[name]


def test_a_failure_inside_slepc_is_an_error_of_ours():
    A, M = (distributed(np.diag(values))[0] for values in (np.arange(200.0) + 1, np.ones(200)))
    PETSc.Options()["hom_eigen_eps_ncv"] = 2
    try:
        with pytest.raises(hom.ComputationError, match=r"eigensolver failed: .*ncv"):
            lowest_eigenpairs(A, M, 5, 1.0, 1e-6, SolverOptions())
    finally:
        del PETSc.Options()["hom_eigen_eps_ncv"]


def test_an_interrupt_inside_a_callback_stays_one():
    class Interrupted:
        def mult(self, *_):
            raise KeyboardInterrupt

    matrix = PETSc.Mat().createPython((3, 3), Interrupted(), MPI.COMM_SELF)
    with pytest.raises(KeyboardInterrupt), translated("a product"):
        matrix.mult(*matrix.createVecs())


@pytest.mark.collective
@pytest.mark.parametrize("guessed", [False, True])
def test_copies_that_rounding_cannot_reveal_are_found(guessed):
    values = np.concatenate([[1.0] * 9, [2.0] * 6, 3 + np.arange(385.0)])
    (A, rows), (M, _) = distributed(np.diag(values)), distributed(np.eye(400))
    guess = np.eye(400, 16)[rows] if guessed else None
    found, vectors = lowest_eigenpairs(A, M, 16, 1.0, 1e-6, SolverOptions(), guess=guess)
    np.testing.assert_allclose(found, values[:16], rtol=1e-9)
    np.testing.assert_allclose(inner(WORLD, vectors, vectors), np.eye(16), atol=1e-9)


@pytest.mark.collective
@pytest.mark.parametrize(("stiffness", "load"), [(1, 1), (1e45, 1e-50), (1e-45, 1e50)])
def test_rough_factors_hold_in_units_beyond_single_precision(stiffness, load):
    random = np.random.default_rng(0)
    dense = random.normal(size=(40, 40, 2)) @ [1, 1j] + 30 * np.eye(40)
    block = random.normal(size=(40, 3)) * [1, 1e-30, 0]
    matrix, rows = distributed(stiffness * dense)
    with Inverse(matrix, SolverOptions(single_precision=True)) as inverse:
        found = joined(WORLD, inverse(load * block[rows])) * stiffness / load
    misses = np.abs(dense @ found - block).max(axis=0)
    assert (misses <= 1e-5 * np.abs(block).max(axis=0)).all()


@pytest.mark.collective
def test_an_implicit_matrix_multiplies_a_block_in_one_call():
    rows, widths = np.arange(5.0)[:, None] + WORLD.rank, []
    function = BlockFunction(lambda block: widths.append(block.shape[1]) or rows * block)
    matrix, block = function.as_matrix(((5, None),) * 2, WORLD), np.ones((5, 4)) * [1, 2, 3, 1j]
    np.testing.assert_array_equal(through_dense(matrix.matMult, matrix, block), rows * block)
    assert widths == [4]
