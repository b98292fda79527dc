"""Many results alive at once: their communicators, their memory, and fields that were let go."""

import gc

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
from helpers import SQUARE, ball, box, crystal
from petsc4py import PETSc
from photonic import light, round_shape

import dolfinx_hom as hom
from dolfinx_hom import garbage
from dolfinx_hom.media import kept_fields

X = np.array([[0.3], [1.7]])


@pytest.fixture
def small_shelf(monkeypatch):
    monkeypatch.setattr(kept_fields._RESULTS, "size", 2)


def laminate(number):
    return crystal([[1]], box([0], [0.2 + number / 1000]))


def take_all_communicators():
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return taken
    for comm in taken:
        comm.Free()
    return pytest.skip("this MPI has communicators to spare")


def free_communicators():
    gc.collect()
    taken = take_all_communicators()
    for comm in taken:
        comm.Free()
    return len(taken)


JOBS = {
    "modes": lambda cell: hom.compute_modes(cell, at=0.3, bands=2, tol=1e-3),
    "model": lambda cell: hom.homogenize(cell, at="X", band=1, tol=1e-3, radius=0.01),
    "envelope": lambda cell: hom.compute_envelope(
        cell, at=0.2, band=1, box=[-90, 90], packet="exp(-x**2/300)", time=3, frames=2, tol=1e-3
    ),
}


def sample(result):
    return result.sample("chi1", X) if isinstance(result, hom.IsolatedModel) else result.sample(X)


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_further_results_and_cells_hold_no_further_communicators(job, small_shelf):
    cells = [laminate(number) for number in range(12)]
    results = [JOBS[job](cell) for cell in cells[:6]]
    before = free_communicators()
    results += [JOBS[job](cell) for cell in cells[6:]]
    assert free_communicators() >= before - 2


@pytest.mark.collective
@pytest.mark.parametrize("job", JOBS)
def test_fields_that_were_let_go_come_back_the_same(job, small_shelf):
    first = JOBS[job](laminate(0))
    before = sample(first)
    others = [JOBS[job](laminate(number)) for number in (50, 100)]
    assert first._fields._value is None and others[-1]._fields._value is not None
    np.testing.assert_allclose(sample(first), before, atol=1e-8)


def test_they_come_back_with_the_coefficients_that_they_had(small_shelf):
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    rho = dolfinx.fem.Constant(mesh, 1 + 0j)
    cell, results = hom.Cell(mesh, [[1]], G=1, rho=rho), []
    for rho.value in (1, 4, 9, 16):
        results.append(hom.compute_modes(cell, at=0.25, bands=1))
    assert results[0].derivative(rho) == pytest.approx([-np.pi / 4], rel=1e-4)
    assert hom.compute_modes(cell, at=0.25, bands=1).omega == pytest.approx([np.pi / 8], rel=1e-5)


def test_the_last_communicators_are_refused_and_do_not_abort():
    # What earlier tests left must be gone first, or it would give communicators back.
    cell = laminate(0)
    hom.compute_bands(cell, at="X", tol=0.1)
    gc.collect()
    taken = take_all_communicators()
    try:
        for _ in range(20):
            taken.pop().Free()
        with pytest.raises(hom.ComputationError, match="running out of communicators"):
            hom.compute_bands(cell, at="X")
    finally:
        for comm in taken:
            comm.Free()


@pytest.mark.collective
@pytest.mark.parametrize("has_edge_elements", [False, True])
def test_what_is_dropped_on_a_shared_mesh_is_freed(has_edge_elements):
    cell = crystal(SQUARE, ball([0, 0], 0.2))
    if has_edge_elements:
        cell = hom.load(light(SQUARE, round_shape([0, 0], 0.2, epsilon=4)))
    modes = hom.compute_modes(
        cell, at="X", bands=1, tol=1e-2, numerics=hom.Numerics(parallel="mesh")
    )
    witness = PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    modes._fields.value.expansion.operator.stiffness.compose("witness", witness)
    assert witness.getRefCount() == 2
    del cell, modes
    gc.collect()
    garbage.collect_garbage(MPI.COMM_WORLD)
    assert witness.getRefCount() == 1
