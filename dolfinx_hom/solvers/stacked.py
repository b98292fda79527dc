"""PETSc's Krylov solvers on all columns of a block at once.

The columns are stacked into one long vector. Each step then multiplies the whole block, which is
several times faster than one product per column.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError
from .blocks import column_products
from .failures import translated
from .implicit import BlockFunction

type BlockMap = Callable[[Array], Array]

_RESTART = 30
_MOST_GMRES_STEPS = 1000
_MOST_CG_STEPS = 60


def solve_by_gmres(
    comm: MPI.Comm, multiply: BlockMap, precondition: BlockMap, loads: Array, tol: float
) -> Array:
    """The correctors for some loads of unit size, to the relative residual `tol`. Collective."""
    with _stacked_system(comm, multiply, precondition, loads) as system:
        ksp = system.ksp
        ksp.setOptionsPrefix("hom_corrector_")
        ksp.setType("gmres")
        ksp.setPCSide(PETSc.PC.Side.LEFT)
        ksp.setGMRESRestart(_RESTART)
        ksp.setTolerances(rtol=tol, atol=0, max_it=_MOST_GMRES_STEPS)
        ksp.setFromOptions()
        system.solve("a corrector's solver")
        if ksp.getConvergedReason() <= 0:
            raise ConvergenceError(
                f"a corrector did not converge in {ksp.getIterationNumber()} iterations "
                f"(PETSc reason {ksp.getConvergedReason()})"
            )
        return system.solution()


def inverse_energies(
    comm: MPI.Comm, multiply: BlockMap, diagonal: Array, loads: Array, left_over: float
) -> Array:
    """bᴴA⁻¹b for each column b, from below, by conjugate gradients with Jacobi. Collective.

    It stops when as many steps again, each gaining what the last one did, would add less than the
    share `left_over` to every column.
    """

    def precondition(block: Array) -> Array:
        return np.asarray(block / diagonal[:, None])

    # Columns of equal size get equal attention.
    sizes = column_products(comm, loads, precondition(loads)) + np.finfo(float).tiny
    loads = loads / np.sqrt(sizes)
    energies = np.zeros(loads.shape[1])

    with _stacked_system(comm, multiply, precondition, loads) as system:

        def has_settled(_: PETSc.KSP, step: int, __: float) -> bool:
            before = energies.copy()
            energies[:] = column_products(comm, loads, system.solution())
            is_small = step * np.abs(energies - before) <= left_over * energies
            return bool(comm.bcast(step > 0 and is_small.all()))

        system.ksp.setType("cg")
        system.ksp.setTolerances(max_it=_MOST_CG_STEPS)
        system.ksp.setConvergenceTest(has_settled)
        system.solve("conjugate gradients")
    return np.asarray(energies * sizes)


@dataclass(frozen=True, eq=False)
class _StackedSystem:
    """A solver with its stacked load and solution, for blocks of some shape."""

    ksp: PETSc.KSP
    b: PETSc.Vec
    x: PETSc.Vec
    shape: tuple[int, ...]

    def solve(self, name: str) -> None:
        with translated(name):
            self.ksp.solve(self.b, self.x)

    def solution(self) -> Array:
        return np.array(self.x.array_r).reshape(self.shape, order="F")


@contextmanager
def _stacked_system(
    comm: MPI.Comm, multiply: BlockMap, precondition: BlockMap, loads: Array
) -> Iterator[_StackedSystem]:
    def stacked(function: BlockMap) -> BlockFunction:
        def on_long_vector(vector: Array) -> Array:
            block = vector.reshape(loads.shape, order="F")
            return function(block).reshape(-1, 1, order="F")

        return BlockFunction(on_long_vector)

    rows = (loads.size, None)
    matrix = stacked(multiply).as_matrix((rows, rows), comm)
    x, b = matrix.createVecs()
    ksp = PETSc.KSP().create(matrix.comm)
    with ExitStack() as cleanup:
        for owned in (matrix, ksp, x, b):
            cleanup.callback(owned.destroy)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(stacked(precondition))
        b.array[:] = loads.ravel(order="F")
        yield _StackedSystem(ksp, b, x, loads.shape)
