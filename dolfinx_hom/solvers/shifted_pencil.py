"""A pencil A x = λ M x with real eigenvalues about a shift, and the eigensolver that suits it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import override

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from ..errors import ConvergenceError
from ..parallel import extent, joined
from .blocks import apply, combine, diagonal
from .eps import converged_pairs, create_eps, random_start, run_eps
from .factorization import factorize, solve_factored
from .implicit import BlockFunction
from .inverse import Inverse, SolverOptions
from .lost_eigenvalues import search_until_complete
from .null_space import Removable

# Up to this size a dense solver is faster than a factorization and Lanczos.
_DENSE_SIZE = 80
# A node is light if its own λ is this many times the lowest, and this many times the mean.
_FAR_ABOVE_SCALE = 1e7
_LIGHT = 100
# Eigenpairs beyond those that were asked for, which are kept if they have converged too.
_EXTRA_PAIRS = 4
# The fewest Lanczos vectors. They magnify a mode thousands of times over those clearly farther.
_NARROWEST = 10
# Beyond this accuracy the subspace is wider.
_NEARLY_EXACT = 1e-9
# Multigrid works best on a matrix that is shifted well into the wanted eigenvalues.
_SOFTENING = 11
# A search for a lost eigenvalue is made to these accuracies in turn. It ends early if the next
# eigenvalue lies beyond the wanted ones by the factor that goes with the accuracy.
_GLANCE = (0.1, 1.6)
_LOOK = (1e-3, 1.01)
# Beyond twice the wanted eigenvalues, this many lost ones may be found.
_MOST_LOST = 60

# Given the eigenvalues found so far, the distance from zero within which all are wanted.
type Reach = Callable[[Array], float]


class ShiftedPencil(ABC):
    """The pencil whose eigenvalues are (λ − shift)/|shift|. Its methods are collective.

    Args:
        A: The matrix A − shift·M, scaled to unit size.
        M: The mass matrix, scaled to unit size.
        unit: The factor by which the first was divided.
        cleanup: What frees the solver in the end.
    """

    def __init__(self, A: PETSc.Mat, M: PETSc.Mat, unit: float, cleanup: ExitStack) -> None:
        self._A = A
        self._unit = unit
        self._size: int = A.getSize()[0]
        self._nothing = np.empty((A.getLocalSize()[0], 0))
        self._eps = create_eps(A, M, SLEPc.EPS.ProblemType.GHEP)
        cleanup.callback(self._eps.destroy)

    @abstractmethod
    def search(self, count: int, tol: float, guess: Array | None = None) -> tuple[Array, Array]:
        """The `count` eigenpairs nearest zero, and perhaps a few more. A `guess` may help."""

    @abstractmethod
    def next_eigenvalue(self, known: Array, accuracy: float = _LOOK[0]) -> float:
        """Roughly, the eigenvalue nearest zero on the complement of a block."""

    @abstractmethod
    def inverse(self, block: Array) -> Array:
        """(A − shift·M)⁻¹ times a block, in the units of the original matrices."""

    def complete_search(
        self, count: int, tol: float, guess: Array | None = None, reach: Reach | None = None
    ) -> Array:
        """The eigenvectors of the `count` nearest eigenvalues, and of all within their `reach`."""
        return self.search(count, tol, guess)[1]

    def _pairs(self, count: int) -> tuple[Array, Array]:
        eps = self._eps
        if eps.getConvergedReason() <= 0 or eps.getConverged() < count:
            raise ConvergenceError(
                f"the eigensolver did not converge: {eps.getConverged()} of {count} eigenpairs "
                f"after {eps.getIterationNumber()} iterations"
            )
        values, vectors = converged_pairs(eps, count + _EXTRA_PAIRS)
        return values.real, vectors


class _DensePencil(ShiftedPencil):
    """Solved whole by LAPACK, which loses no eigenvalue."""

    @override
    def search(self, count: int, tol: float, guess: Array | None = None) -> tuple[Array, Array]:
        self._eps.setType("lapack")
        run_eps(self._eps, count, None, self._nothing, self._nothing)
        return self._pairs(count)

    @override
    def complete_search(
        self, count: int, tol: float, guess: Array | None = None, reach: Reach | None = None
    ) -> Array:
        return self.search(self._size if reach else count, tol)[1]

    @override
    def next_eigenvalue(self, known: Array, accuracy: float = _LOOK[0]) -> float:
        count = known.shape[1]
        if count >= self._size:
            return np.inf
        return float(self.search(count + 1, accuracy)[0][count])

    @override
    def inverse(self, block: Array) -> Array:
        with Inverse(self._A.copy(), SolverOptions()) as inverse:
            return inverse(block) / self._unit


class _MultigridPencil(ShiftedPencil):
    """Solved by LOBPCG. Its block is wider than the wanted eigenvalues, so it loses none."""

    def __init__(
        self, A: PETSc.Mat, M: PETSc.Mat, unit: float, cleanup: ExitStack, multigrid: Inverse
    ) -> None:
        super().__init__(A, M, unit, cleanup)
        self._multigrid = multigrid
        eps = self._eps
        eps.setType("lobpcg")
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.setLOBPCGRestart(0.9)
        eps.getBV().setOrthogonalization(block=SLEPc.BV.OrthogBlockType.SVQB)
        eps.getST().setType("precond")
        _use_function(eps.getST().getKSP(), multigrid)

    @override
    def search(self, count: int, tol: float, guess: Array | None = None) -> tuple[Array, Array]:
        return self._search(count, tol, self._nothing if guess is None else guess, self._nothing)

    @override
    def next_eigenvalue(self, known: Array, accuracy: float = _LOOK[0]) -> float:
        return float(self._search(1, accuracy, self._nothing, known)[0][0])

    @override
    def inverse(self, block: Array) -> Array:
        return self._multigrid.solve(block) / self._unit

    def _search(self, count: int, tol: float, start: Array, known: Array) -> tuple[Array, Array]:
        self._eps.setLOBPCGBlockSize(count + 2)
        self._eps.setTolerances(max(tol, 1e-8), 2000)
        run_eps(self._eps, count, None, start, known)
        return self._pairs(count)


class _FactoredPencil(ShiftedPencil):
    """Solved by Lanczos on the inverse, with a search for the eigenvalues that this may lose."""

    def __init__(
        self,
        A: PETSc.Mat,
        M: PETSc.Mat,
        unit: float,
        cleanup: ExitStack,
        options: SolverOptions,
        null_space: Removable | None,
    ) -> None:
        super().__init__(A, M, unit, cleanup)
        self._null_space = null_space
        self._random = np.random.default_rng(A.comm.rank)
        self._eps.setType("krylovschur")
        if not options.hermitian:
            self._eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        self._eps.setPurify(False)
        self._eps.getST().setType("sinvert")
        self._ksp = self._eps.getST().getKSP()
        self._solve: Callable[[Array], Array]
        if null_space is None:
            factorize(self._ksp, A, options.symmetric, options.single_precision)
            self._solve = partial(
                solve_factored, self._ksp, A, unit=1.0, single_precision=options.single_precision
            )
        else:
            # The projection sends the null space's eigenvalues to infinity.
            self._size -= null_space.dimension
            inverse = cleanup.enter_context(Inverse(A.copy(), options))
            self._solve = lambda block: null_space.remove(inverse(block))
            _use_function(self._ksp, self._solve)

    @override
    def search(self, count: int, tol: float, guess: Array | None = None) -> tuple[Array, Array]:
        return self._search(count, tol, self._nothing)

    @override
    def next_eigenvalue(self, known: Array, accuracy: float = _LOOK[0]) -> float:
        return float(self._search(1, accuracy, known)[0][0])

    @override
    def inverse(self, block: Array) -> Array:
        return self._solve(block) / self._unit

    @override
    def complete_search(
        self, count: int, tol: float, guess: Array | None = None, reach: Reach | None = None
    ) -> Array:
        # Only between bands can the next eigenvalue be so far away that a glance settles it.
        looks = (_GLANCE, _LOOK) if reach else (_LOOK,)

        def add_lost(found: tuple[Array, Array]) -> tuple[Array, Array] | None:
            values, vectors = found
            farthest = reach(values) if reach else np.sort(np.abs(values))[count - 1]
            for accuracy, margin in looks:
                if abs(self.next_eigenvalue(vectors, accuracy)) > margin * farthest:
                    return None
            more_values, more_vectors = self._search(1, tol, vectors)
            if abs(more_values[0]) > farthest * (1 - 1e-11):
                return None
            return np.append(values, more_values), np.hstack([vectors, more_vectors])

        most = min(2 * count + _MOST_LOST, self._size - count - 2)
        return search_until_complete(self.search(count, tol), add_lost, most)[1]

    def _search(self, count: int, tol: float, known: Array) -> tuple[Array, Array]:
        start = random_start(self._random, self._A)
        if self._null_space is not None:
            start = self._null_space.remove(start)
        width = max(count + min(count, 20 + count // 2) + 6, _NARROWEST)
        if tol < _NEARLY_EXACT:  # Restarts would lose most of what separates close eigenvalues.
            width += _NARROWEST + min(count, _NARROWEST)
        widest = self._size - known.shape[1] - 1
        if widest <= count:
            raise ConvergenceError("the mesh has too few unknowns for the eigensolver")
        # A subspace narrower than a tight cluster of eigenvalues never resolves it.
        for widening in (1, 2, 4, 8):
            self._eps.setTolerances(tol, 10 * widening**2)
            if run_eps(self._eps, count, min(widening * width, widest), start, known):
                break
        return self._pairs(count)


@contextmanager
def shifted_pencil(
    A: PETSc.Mat,
    M: PETSc.Mat,
    shift: float,
    count: int,
    options: SolverOptions,
    null_space: Removable | None = None,
) -> Iterator[ShiftedPencil]:
    """A context with a solver for about `count` eigenvalues next to a shift. Collective."""
    # Matrices of unit size keep the solvers' absolute thresholds out of the user's units.
    _, mass_unit = extent(M.comm.tompi4py(), diagonal(M))
    unit = abs(shift) * mass_unit
    shifted = [(1 / unit, A), (-shift / unit, M)]
    mass = [(1 / mass_unit, M)]
    is_dense = null_space is None and _suits_dense(A, M, count, abs(shift))

    with ExitStack() as cleanup:
        # Copies of the matrices would double the memory of a problem that needs multigrid.
        build = combine if options.exact or is_dense else _implicit_sum
        matrices = build(shifted), build(mass)
        for matrix in matrices:
            cleanup.callback(matrix.destroy)

        if is_dense:
            yield _DensePencil(*matrices, unit, cleanup)
        elif options.exact:
            yield _FactoredPencil(*matrices, unit, cleanup, options, null_space)
        else:
            softened = combine([(1 / unit, A), (_SOFTENING / mass_unit, M)])
            multigrid = cleanup.enter_context(Inverse(softened, options))
            yield _MultigridPencil(*matrices, unit, cleanup, multigrid)


def _suits_dense(A: PETSc.Mat, M: PETSc.Mat, count: int, scale: float) -> bool:
    size = A.getSize()[0]
    if size <= 4 * count:
        return True
    return size <= _DENSE_SIZE and not _has_light_nodes(A, M, scale)


def _has_light_nodes(A: PETSc.Mat, M: PETSc.Mat, scale: float) -> bool:
    """Whether some nodes vibrate far faster than the rest, as those of a thin layer do.

    A dense solver's error is a share of the highest eigenvalue, which would drown the lowest.
    """
    comm = A.comm.tompi4py()
    stiffness = joined(comm, diagonal(A))
    mass = joined(comm, diagonal(M))
    highest = (stiffness / mass).max()
    return bool(highest > max(_FAR_ABOVE_SCALE * scale, _LIGHT * stiffness.sum() / mass.sum()))


def _use_function(ksp: PETSc.KSP, function: Callable[[Array], Array]) -> None:
    """Make a solver apply a function of blocks, once."""
    ksp.setType("preonly")
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(BlockFunction(function))


def _implicit_sum(terms: list[tuple[float, PETSc.Mat]]) -> PETSc.Mat:
    """A new matrix Σ c A that stores no entries of its own."""

    def multiply(block: Array) -> Array:
        return np.asarray(sum(factor * apply(matrix, block) for factor, matrix in terms))

    first = terms[0][1]
    return BlockFunction(multiply).as_matrix(first.getSizes(), first.comm)
