"""Eigenpairs of a Hermitian pencil A x = λ M x, with SLEPc."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array, hermitian
from ..errors import ComputationError
from ..parallel import joined
from .blocks import apply, column_products, combine, diagonal, inner, whitening
from .factorization import factorize, solve_factored
from .failures import translated
from .implicit import BlockFunction
from .inverse import Approach, Inverse

# Up to this size a dense solver is faster than a factorization and Lanczos.
_DENSE_SIZE = 80
# A node is light if its own λ is this many times the lowest, and this many times the mean.
_FAR_ABOVE_SCALE = 1e7
_LIGHT = 100
# The accuracy of each rough look for a missed eigenvalue, and the distance that settles it.
_ROUGH = 1e-3
_LOOKS = (0.1, 1.6), (_ROUGH, 1.01)
_MOST_LOST = 60
# The fewest Lanczos vectors. They magnify a mode thousands of times over those clearly farther.
_NARROWEST = 10
# Multigrid works best on a matrix that is shifted well into the wanted eigenvalues.
_SOFTENING = 11
# A guessed vector is held if this share of it is. The last few may belong to later eigenvalues.
_HELD = 0.9
_LAST_GUESSES = 2
# A target is moved by this share, since users give an eigenvalue itself, which has no inverse.
_OFF_TARGET = 1.7e-5


def lowest_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    count: int,
    scale: float,
    tol: float,
    approach: Approach,
    thorough: bool = True,
    guess: Array | None = None,
) -> tuple[Array, Array]:
    """The lowest `count` eigenvalues, with every copy of a repeated one. Collective.

    Args:
        A: A positive semi-definite matrix.
        M: A positive definite matrix.
        count: How many eigenpairs.
        scale: The size of the lowest non-zero eigenvalues, roughly.
        tol: The relative accuracy of the vectors. That of the values is about its square.
        approach: A factorization leads to Lanczos, and multigrid to a block method.
        thorough: Whether to search for lost copies, which doubles the cost of Lanczos. Only a
            caller that checks the outcome otherwise may turn it off.
        guess: Rough eigenvectors of all `count`, M-orthonormal. They can spare that search.

    Returns:
        The ascending eigenvalues, and the M-orthonormal eigenvectors as a block.
    """
    with _shifted_problem(A, M, -scale, count, approach) as problem:
        values, vectors = problem.search(count, tol, guess=guess)
        if thorough and not _accounts_for(M, vectors, guess):
            vectors = problem.complete(values, vectors, count, tol)
        values, vectors = _rayleigh_ritz(A, M, vectors, count)
    return values[:count], vectors[:, :count]


def nearest_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    count: int,
    target: float,
    tol: float,
    symmetric: bool,
    reach: Callable[[Array], float],
) -> tuple[Array, Array]:
    """The `count` or more eigenpairs nearest a positive `target`, by a factorization.

    Given those found so far, `reach` says within what distance of the target all are wanted.
    """
    shift = target * (1 + _OFF_TARGET)

    def relative_reach(found: Array) -> float:
        return reach(shift * (1 + found)) / shift + _OFF_TARGET

    with _shifted_problem(A, M, shift, count, Approach(symmetric=symmetric)) as problem:
        found = problem.search(A.getSize()[0] if problem.dense else count, tol)
        return _rayleigh_ritz(A, M, problem.complete(*found, count, tol, relative_reach), count)


def verify_eigenpairs(
    A: PETSc.Mat, M: PETSc.Mat, vectors: Array, residuals: Array, scale: float, approach: Approach
) -> tuple[Array, float]:
    """Judge approximations to the lowest eigenvectors, without solving for them again. Collective.

    Returns:
        The error of each eigenvalue, from its residual, and roughly the lowest eigenvalue that
        they leave out, from a random start.
    """
    with _shifted_problem(A, M, -scale, 1, approach) as problem:
        errors = column_products(A.comm.tompi4py(), residuals, problem.inverse(residuals))
        return np.abs(errors), (problem.lowest_beyond(vectors) - 1) * scale


@contextmanager
def _shifted_problem(
    A: PETSc.Mat, M: PETSc.Mat, shift: float, count: int, approach: Approach
) -> Iterator["_Problem"]:
    """The pencil whose eigenvalues are (λ − shift)/|shift|, whatever the units."""
    unit = M.comm.tompi4py().allreduce(diagonal(M).max(initial=0), MPI.MAX)
    size = abs(shift)
    with ExitStack() as cleanup:

        def owned[T: PETSc.Object](thing: T) -> T:
            cleanup.callback(thing.destroy)
            return thing

        eps = owned(SLEPc.EPS().create(A.comm))
        multigrid = None
        eps.setOptionsPrefix("hom_eigen_")
        terms = [(1 / (size * unit), A), (-shift / (size * unit), M)], [(1 / unit, M)]
        rows = A.getSize()[0]
        dense = rows <= 4 * count or (rows <= _DENSE_SIZE and not _has_light_nodes(A, M, size))
        if approach.exact or dense:
            eps.setOperators(*(owned(combine(part)) for part in terms))
        else:
            # Copies of the matrices would double the memory of a problem this large.
            eps.setOperators(*(owned(_implicit_sum(part)) for part in terms))
            softened = combine([terms[0][0], (_SOFTENING / unit, M)])
            multigrid = cleanup.enter_context(Inverse(softened, approach))
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        yield _Problem(eps, size * unit, dense, approach, multigrid)


def _has_light_nodes(A: PETSc.Mat, M: PETSc.Mat, scale: float) -> bool:
    """Whether some nodes vibrate far faster than the rest, as those of a thin layer do.

    A dense solver's error is a share of the highest eigenvalue, which would drown the lowest.
    """
    comm = A.comm.tompi4py()
    stiffness, mass = (joined(comm, diagonal(matrix)) for matrix in (A, M))
    highest = (stiffness / mass).max()
    return bool(highest > max(_FAR_ABOVE_SCALE * scale, _LIGHT * stiffness.sum() / mass.sum()))


class _Problem:
    """A configured eigensolver for the eigenvalues nearest zero. Its methods are collective."""

    def __init__(
        self,
        eps: SLEPc.EPS,
        unit: float,
        dense: bool,
        approach: Approach,
        multigrid: Inverse | None,
    ) -> None:
        self._eps = eps
        self._unit = unit
        self.dense = dense
        self._multigrid = multigrid
        self._matrix = eps.getOperators()[0]
        transform = eps.getST()
        self._rough = approach.rough
        self._random = np.random.default_rng(self._matrix.comm.rank)
        if multigrid is not None:
            eps.setType("lobpcg")
            eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
            eps.setLOBPCGRestart(0.9)
            eps.getBV().setOrthogonalization(block=SLEPc.BV.OrthogBlockType.SVQB)
            transform.setType("precond")
            transform.getKSP().setType("preonly")
            transform.getKSP().pc.setType("python")
            transform.getKSP().pc.setPythonContext(BlockFunction(multigrid))
            return
        eps.setTarget(0.0)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setType("lapack" if dense else "krylovschur")
        if not dense:
            eps.setPurify(False)
            transform.setType("sinvert")
            factorize(transform.getKSP(), self._matrix, approach.symmetric, approach.rough)

    def inverse(self, block: Array) -> Array:
        """(A − shift·M)⁻¹ times a block, or with multigrid an approximation of it."""
        if self._multigrid is not None:
            return self._multigrid.solve(block) / self._unit
        if self.dense:
            with Inverse(self._matrix.copy(), Approach()) as inverse:
                return inverse(block) / self._unit
        ksp = self._eps.getST().getKSP()
        return solve_factored(ksp, self._matrix, block, self._unit, self._rough)

    def complete(
        self,
        values: Array,
        vectors: Array,
        count: int,
        tol: float,
        reach: Callable[[Array], float] | None = None,
    ) -> Array:
        """These eigenvectors with any that they miss: `count`, and all within their `reach`.

        One Krylov sequence holds one copy of a repeated eigenvalue, save by rounding. So a fresh
        sequence searches the complement of what was found, until it finds nothing nearer.
        """
        size = self._matrix.getSize()[0]
        # A block method finds all copies at once, because its block is wider than `count`.
        if self.dense or self._multigrid is not None:
            return vectors
        while len(values) < min(3 * count + _MOST_LOST, size - 2):
            top = reach(values) if reach else np.sort(np.abs(values))[count - 1]
            # Only between bands can the next eigenvalue be so far that a glance settles it.
            for rough, clearly in _LOOKS[reach is None :]:
                if abs(self.search(1, rough, vectors)[0][0]) > clearly * top:
                    return vectors
            more_values, more_vectors = self.search(1, tol, vectors)
            if abs(more_values[0]) > top * (1 - 1e-11):
                return vectors
            values = np.append(values, more_values)
            vectors = np.hstack([vectors, more_vectors])
        raise ComputationError("the eigensolver keeps finding eigenvalues that it had missed")

    def lowest_beyond(self, known: Array) -> float:
        """Roughly, the lowest eigenvalue on the complement of a block."""
        if not self.dense:
            return float(self.search(1, _ROUGH, known)[0][0])
        count = min(known.shape[1] + 1, self._matrix.getSize()[0])
        return float(self.search(count, _ROUGH)[0][count - 1]) if count > known.shape[1] else np.inf

    def search(
        self, count: int, tol: float, known: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """The `count` eigenpairs nearest zero on the complement of `known`, and a few more."""
        if self.dense:
            self._run(count, None)
            return self._converged_pairs(count)
        eps = self._eps
        rows = self._matrix.getLocalSize()[0]
        known = np.empty((rows, 0)) if known is None else known
        start = self._random.standard_normal((rows, 2)) @ np.array([[1], [1j]])
        # Lanczos gains nothing from a guess. A block method adds random vectors of its own.
        start = start if self._multigrid is None else known[:, :0] if guess is None else guess
        spaces = [[_vector(self._matrix, column) for column in block.T] for block in (start, known)]
        try:
            # A subspace narrower than a tight cluster of eigenvalues never resolves it.
            for widening in (1,) if self._multigrid else (1, 2, 4, 8):
                eps.setDeflationSpace(spaces[1])
                eps.setInitialSpace(spaces[0])
                if self._multigrid:
                    eps.setLOBPCGBlockSize(count + 2)
                    eps.setTolerances(max(tol, 1e-8), 2000)
                    subspace = None
                else:
                    eps.setTolerances(tol, 10 * widening**2)
                    room = self._matrix.getSize()[0] - known.shape[1] - 1
                    width = max(count + min(count, 20 + count // 2) + 6, _NARROWEST)
                    subspace = min(widening * width, room)
                if self._run(count, subspace):
                    break
            return self._converged_pairs(count)
        finally:
            for vector in spaces[0] + spaces[1]:
                vector.destroy()

    def _run(self, count: int, subspace: int | None) -> bool:
        """Run the solver, and say whether it converged."""
        self._eps.setDimensions(count, subspace, subspace)
        with translated("the eigensolver"):
            self._eps.setFromOptions()
            self._eps.solve()
        return bool(self._eps.getConvergedReason() > 0)

    def _converged_pairs(self, count: int) -> tuple[Array, Array]:
        eps = self._eps
        if eps.getConvergedReason() <= 0 or eps.getConverged() < count:
            raise ComputationError(
                f"the eigensolver did not converge: {eps.getConverged()} of {count} eigenpairs "
                f"after {eps.getIterationNumber()} iterations"
            )
        found = min(eps.getConverged(), count + 4)
        vector = self._matrix.createVecRight()
        values = np.empty(found)
        vectors = np.empty((vector.getLocalSize(), found), complex, "F")
        for index in range(found):
            values[index] = eps.getEigenpair(index, vector).real
            vectors[:, index] = vector.array_r
        vector.destroy()
        return values, vectors


def _accounts_for(M: PETSc.Mat, vectors: Array, guess: Array | None) -> bool:
    """Whether eigenvectors hold all that a guess does. Then none was lost."""
    if guess is None or guess.shape[1] <= 2 * _LAST_GUESSES:
        return False
    comm = M.comm.tompi4py()
    weighted = apply(M, vectors)
    overlaps = np.abs(inner(comm, guess[:, :-_LAST_GUESSES], weighted)) ** 2
    return bool(
        comm.bcast((overlaps @ (1 / column_products(comm, vectors, weighted))).min() > _HELD)
    )


def _rayleigh_ritz(A: PETSc.Mat, M: PETSc.Mat, block: Array, count: int) -> tuple[Array, Array]:
    comm = A.comm.tompi4py()
    whiten = whitening(inner(comm, block, apply(M, block)))
    values, mixing = np.linalg.eigh(
        hermitian(whiten.conj().T @ inner(comm, block, apply(A, block)) @ whiten)
    )
    if len(values) < count:
        raise ComputationError("the eigensolver returned dependent vectors")
    return values, block @ (whiten @ mixing)


def _implicit_sum(terms: list[tuple[float, PETSc.Mat]]) -> PETSc.Mat:
    """The matrix Σ c A, as a function."""
    first = terms[0][1]
    function = BlockFunction(
        lambda block: np.asarray(sum(c * apply(matrix, block) for c, matrix in terms))
    )
    return function.as_matrix(first.getSizes(), first.comm)


def _vector(matrix: PETSc.Mat, values: Array) -> PETSc.Vec:
    vector = matrix.createVecRight()
    vector.array[:] = values
    return vector
