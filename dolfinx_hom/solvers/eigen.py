"""The lowest eigenpairs of a Hermitian pencil A x = λ M x, with SLEPc."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array, hermitian
from ..errors import ComputationError
from .blocks import apply, combine, inner, whitening
from .failures import translated
from .inverse import Approach, BlockFunction, Inverse, factorize

# Up to this size a dense solver is faster than a factorization and Lanczos.
_DENSE_SIZE = 80


def lowest_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    count: int,
    scale: float,
    tol: float,
    approach: Approach,
    thorough: bool = True,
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

    Returns:
        The ascending eigenvalues, and the M-orthonormal eigenvectors as a block.
    """
    size, unit = A.getSize()[0], M.norm(PETSc.NormType.INFINITY)
    with ExitStack() as cleanup:
        # This pencil has the same eigenvectors, and eigenvalues 1 + λ/scale in any units.
        pencil = combine([(1 / (scale * unit), A), (1 / unit, M)]), combine([(1 / unit, M)])
        eps = SLEPc.EPS().create(A.comm)
        for owned in (*pencil, eps):
            cleanup.callback(owned.destroy)
        eps.setOptionsPrefix("hom_eigen_")
        eps.setOperators(*pencil)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        if size <= max(_DENSE_SIZE, 4 * count):
            eps.setType("lapack")
            vectors = _solve(eps, count)
        elif approach.exact:
            vectors = _lanczos(eps, count, tol, thorough)
        else:
            softened = combine([(1, pencil[0]), (10, pencil[1])])
            vectors = _lobpcg(eps, count, tol, cleanup.enter_context(Inverse(softened, approach)))
    comm = A.comm.tompi4py()
    vectors = vectors @ whitening(inner(comm, vectors, apply(M, vectors)))
    values, mixing = np.linalg.eigh(hermitian(inner(comm, vectors, apply(A, vectors))))
    if len(values) < count:
        raise ComputationError("the eigensolver returned dependent vectors")
    return values[:count], vectors @ mixing[:, :count]


def _lanczos(eps: SLEPc.EPS, count: int, tol: float, thorough: bool) -> Array:
    """Shift-invert Lanczos, restarted until no eigenvalue is found missing.

    One Krylov sequence holds one copy of a repeated eigenvalue, save by rounding. So a fresh
    sequence searches the complement of what was found, until its lowest eigenvalue is no lower.
    """
    eps.setType("krylovschur")
    eps.setTarget(0.0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setPurify(False)
    eps.getST().setType("sinvert")
    matrix = eps.getOperators()[0]
    factorize(eps.getST().getKSP(), matrix)
    random = np.random.default_rng(matrix.comm.rank)
    values, vectors = np.empty(0), np.empty((matrix.getLocalSize()[0], 0), dtype=complex)

    def search(wanted: int, accuracy: float) -> tuple[Array, Array]:
        start = random.standard_normal((len(vectors), 2)) @ np.array([[1], [1j]])
        spaces = [[_vector(matrix, column) for column in block.T] for block in (start, vectors)]
        try:
            # A subspace narrower than a tight cluster of eigenvalues never resolves it.
            for widening in (1, 2, 4, 8):
                eps.setInitialSpace(spaces[0])
                eps.setDeflationSpace(spaces[1])
                eps.setTolerances(accuracy, 10 * widening**2)
                room = matrix.getSize()[0] - vectors.shape[1] - 1
                if _run(eps, wanted, min(widening * max(2 * wanted + 6, 14), room)):
                    break
            return _converged_pairs(eps, wanted)
        finally:
            for vector in spaces[0] + spaces[1]:
                vector.destroy()

    values, vectors = search(count, tol)
    if not thorough:
        return vectors
    for _ in range(count + 1):
        top = np.sort(values)[count - 1]
        # A rough Ritz value far above the top settles it. One close to it needs a closer look.
        if search(1, 1e-3)[0][0] > 1.01 * top:
            return vectors
        more_values, more_vectors = search(1, tol)
        if more_values[0] > top * (1 - 1e-11):
            return vectors
        values, vectors = np.append(values, more_values), np.hstack([vectors, more_vectors])
    raise ComputationError("the eigensolver keeps finding eigenvalues that it had missed")


def _lobpcg(eps: SLEPc.EPS, count: int, tol: float, multigrid: Inverse) -> Array:
    """A block method, which finds all copies at once because its block is wider than `count`."""
    eps.setType("lobpcg")
    eps.setLOBPCGBlockSize(count + 2)
    eps.setLOBPCGRestart(0.9)
    eps.getBV().setOrthogonalization(block=SLEPc.BV.OrthogBlockType.SVQB)
    eps.setTolerances(max(tol, 1e-8), 2000)
    ksp = eps.getST().getKSP()
    eps.getST().setType("precond")
    ksp.setType("preonly")
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(BlockFunction(multigrid))
    return _solve(eps, count)


def _solve(eps: SLEPc.EPS, count: int) -> Array:
    _run(eps, count)
    return _converged_pairs(eps, count)[1]


def _run(eps: SLEPc.EPS, count: int, subspace: int | None = None) -> bool:
    """Run the solver, and say whether it converged."""
    eps.setDimensions(count, subspace, subspace)
    with translated("the eigensolver"):
        eps.setFromOptions()
        eps.solve()
    return bool(eps.getConvergedReason() > 0)


def _converged_pairs(eps: SLEPc.EPS, count: int) -> tuple[Array, Array]:
    """`count` eigenpairs, and a few more if they are at hand."""
    if eps.getConvergedReason() <= 0 or eps.getConverged() < count:
        raise ComputationError(
            f"the eigensolver did not converge: {eps.getConverged()} of {count} eigenpairs after "
            f"{eps.getIterationNumber()} iterations"
        )
    found = min(eps.getConverged(), count + 4)
    vector = eps.getOperators()[0].createVecRight()
    values, vectors = np.empty(found), np.empty((vector.getLocalSize(), found), complex, order="F")
    for index in range(found):
        values[index] = eps.getEigenpair(index, vector).real
        vectors[:, index] = vector.array_r
    vector.destroy()
    return values, vectors


def _vector(matrix: PETSc.Mat, values: Array) -> PETSc.Vec:
    vector = matrix.createVecRight()
    vector.array[:] = values
    return vector
