"""Setting up a sparse direct solver."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from petsc4py import PETSc

from ..arrays import Array
from ..errors import ComputationError, ConvergenceError
from .blocks import column_products, through_dense
from .failures import translated

# From this many unknowns on, ranks that share a matrix also share its ordering.
_LARGE = 100_000
# Nested dissection halves the work of MUMPS's default ordering on 3D meshes, which have this many
# entries per row, and from this size on.
_METIS = 5
_DENSE_ROWS = 45
_WORTH_ORDERING = 2500
# Controls of MUMPS, its errors that ask for more work space, and the percentages to add in turn.
_ORDERING = 7
_PARALLEL_ANALYSIS = 28
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -15, -17, -20)
_MORE_WORKSPACE = (100, 400, 1600, 6400)
# Its error when the system refuses it memory.
_ALLOCATION_FAILED = -13
# No matching of rows to columns, and a scaling by the diagonal. Ours is strong, so that will do.
_PLAIN_ANALYSIS = {6: 0, 8: 1, 12: 1}


def factorize(
    ksp: PETSc.KSP, matrix: PETSc.Mat, symmetric: bool, single_precision: bool = False
) -> None:
    """Make `ksp` a direct solver, and set it up. Collective.

    MUMPS has a symmetric factorization, but no Hermitian one. Pivoting can outgrow the work space
    that it planned for, and then it gets more. Single precision is used only if this PETSc has it.
    """
    has = PETSc.Sys.hasExternalPackage
    shared = matrix.comm.size > 1
    package = next(filter(has, ("mumps", "superlu_dist")), "petsc")
    if package == "petsc" and shared:
        raise ComputationError("this PETSc has no parallel factorization: use --solver iterative")
    kind = "cholesky" if symmetric and package == "mumps" else "lu"
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "cholesky")
    single = single_precision and package == "mumps" and _has_single_precision()
    with _option(ksp, "pc_precision", "single") if single else nullcontext():
        code = _try_factorization(ksp, matrix, kind, package)
        for percent in _MORE_WORKSPACE:
            if code not in _WORKSPACE_TOO_SMALL:
                break
            # PETSc will not reuse a factor that failed, and a new one reads the options again.
            ksp.pc.reset()
            ksp.pc.setType("none")
            with _option(ksp, "mat_mumps_icntl_14", percent):
                code = _try_factorization(ksp, matrix, kind, package)
    if ksp.pc.getFailedReason():
        detail = f" (MUMPS error {code})" if code else ""
        raise ConvergenceError(
            f"a factorization failed: the matrix is singular, or memory ran out{detail}"
        ) from (MemoryError() if code == _ALLOCATION_FAILED else None)


def largest_pivots(ksp: PETSc.KSP) -> AbstractContextManager[None]:
    """A context in which a factorization takes each column's largest entry as its pivot."""
    return _option(ksp, "mat_mumps_cntl_1", 1.0)


def solve_factored(
    ksp: PETSc.KSP, matrix: PETSc.Mat, block: Array, unit: float, single_precision: bool
) -> Array:
    """The inverse of `unit` times the factored matrix, applied to a block. Collective."""
    sizes: Array | float = 1.0
    if single_precision:  # It has no room for the user's units.
        sizes = column_products(matrix.comm.tompi4py(), block, block) ** 0.5 + 1e-300
        block = block / sizes
    with translated("a solve with a factorization"):
        solutions = through_dense(ksp.matSolve, matrix, block)
    solutions *= sizes / unit
    return solutions


def _try_factorization(ksp: PETSc.KSP, matrix: PETSc.Mat, kind: str, package: str) -> int:
    """Set the solver up, and return the status of MUMPS if that is what it uses."""
    ksp.setType("preonly")
    ksp.setErrorIfNotConverged(False)
    ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
    ksp.pc.setType(kind)
    ksp.pc.setFactorSolverType(package)
    ksp.setOperators(matrix)
    with translated("a factorization"):
        ksp.setFromOptions()
        if mumps := ksp.pc.getType() == kind and ksp.pc.getFactorSolverType() == "mumps":
            ksp.pc.setFactorSetUpSolverType()
            _choose_ordering(ksp.pc.getFactorMatrix(), matrix)
        ksp.setUp()
    return int(ksp.pc.getFactorMatrix().getMumpsInfog(1)) if mumps else 0


def _choose_ordering(factor: PETSc.Mat, matrix: PETSc.Mat) -> None:
    has = PETSc.Sys.hasExternalPackage
    size = matrix.getSize()[0]
    for control, choice in _PLAIN_ANALYSIS.items() if matrix.comm.size == 1 else ():
        factor.setMumpsIcntl(control, choice)
    if matrix.comm.size > 1 and size > _LARGE and has("ptscotch"):
        # Otherwise rank 0 would gather the whole pattern, and order it alone.
        factor.setMumpsIcntl(_PARALLEL_ANALYSIS, 2)
    elif (
        size > _WORTH_ORDERING and matrix.getInfo()["nz_used"] > _DENSE_ROWS * size and has("metis")
    ):
        factor.setMumpsIcntl(_ORDERING, _METIS)


@contextmanager
def _option(ksp: PETSc.KSP, name: str, value: object) -> Iterator[None]:
    """Set one of a solver's options for a while."""
    options = PETSc.Options(ksp.getOptionsPrefix())
    given = options.getString(name, "")
    options[name] = value
    try:
        yield
    finally:
        options.setValue(name, given) if given else options.delValue(name)


@cache
def _has_single_precision() -> bool:
    """Whether this PETSc has MUMPS in single precision too. Only trying it tells."""
    matrix = PETSc.Mat().createAIJ(1, csr=([0, 1], [0], [1.0]), comm=PETSc.COMM_SELF)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOptionsPrefix("hom_trial_")
    try:
        with _option(ksp, "pc_precision", "single"):
            return _try_factorization(ksp, matrix, "lu", "mumps") == 0
    except ConvergenceError:
        return False
    finally:
        ksp.destroy()
        matrix.destroy()
