"""The inverse of a sparse matrix: exact by factorization, or approximate by multigrid."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ComputationError
from .blocks import inner, through_dense, whitening
from .failures import translated

# From this many unknowns on, ranks that share a matrix also share its ordering.
_LARGE = 100_000
# Nested dissection halves the work of MUMPS's default ordering on 3D meshes, which have this many
# entries per row, and from this size on.
_METIS, _DENSE_ROWS, _WORTH_ORDERING = 5, 45, 2500
# Controls of MUMPS, its errors that ask for more work space, and the percentages to add in turn.
_ORDERING, _PARALLEL_ANALYSIS = 7, 28
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -15, -17, -20)
_MORE_WORKSPACE = (100, 400, 1600, 6400)
# No matching of rows to columns, and a scaling by the diagonal. Ours is strong, so that will do.
_PLAIN_ANALYSIS = {6: 0, 8: 1, 12: 1}
# Incomplete factors smooth where point methods fail: at high degree, and on thin elements.
_SMOOTHER = {
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_shift_type": "positive_definite",
}
_ALGEBRAIC = {"pc_type": "gamg", "pc_gamg_coarse_eq_limit": 1000, **_SMOOTHER}
_TWO_LEVEL = {"pc_mg_galerkin": "none", "mg_coarse_ksp_type": "preonly", **_SMOOTHER} | {
    f"mg_coarse_{name}": value for name, value in _ALGEBRAIC.items()
}


@dataclass(frozen=True, eq=False)
class Coarsening:
    """What multigrid knows of a matrix's unknowns.

    Attributes:
        interpolation: The real one from a coarser space, if there is one. Algebraic coarsening
            takes over below it.
        rigid_motions: For displacements, those of the unknowns that algebraic coarsening starts
            from, (nodes, components, motions).
    """

    interpolation: PETSc.Mat | None = None
    rigid_motions: Array | None = None


@dataclass(frozen=True, eq=False)
class Approach:
    """How to invert a matrix.

    Attributes:
        gauge: If given, use multigrid, which needs a positive definite matrix. The gauge holds
            the phases that make smooth vectors nearly constant. Multigrid coarsens the real part
            of the matrix in that gauge, which is positive definite too.
        coarsening: For multigrid, what it knows of the unknowns.
        symmetric: Whether the matrix equals its transpose, which halves a factorization.
    """

    gauge: Array | None = None
    coarsening: Coarsening = Coarsening()
    symmetric: bool = False

    @property
    def exact(self) -> bool:
        """Whether it is a factorization."""
        return self.gauge is None


def factorize(ksp: PETSc.KSP, matrix: PETSc.Mat, symmetric: bool) -> None:
    """Make `ksp` a direct solver, and set it up. Collective.

    MUMPS has a symmetric factorization, but no Hermitian one. Pivoting can outgrow the work space
    that it planned for, and then it gets more.
    """
    has, shared = PETSc.Sys.hasExternalPackage, matrix.comm.size > 1
    package = next(filter(has, ("mumps", "superlu_dist")), "petsc")
    if package == "petsc" and shared:
        raise ComputationError("this PETSc has no parallel factorization: use --solver iterative")
    kind = "cholesky" if symmetric and package == "mumps" else "lu"
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "cholesky")
    code = _try_factorization(ksp, matrix, kind, package)
    options, name = PETSc.Options(ksp.getOptionsPrefix()), "mat_mumps_icntl_14"
    for percent in _MORE_WORKSPACE:
        if code not in _WORKSPACE_TOO_SMALL:
            break
        # PETSc will not reuse a factor that failed, and a new one reads the options again.
        given, options[name] = options.getString(name, ""), percent
        ksp.pc.reset()
        ksp.pc.setType("none")
        code = _try_factorization(ksp, matrix, kind, package)
        options.setValue(name, given) if given else options.delValue(name)
    if ksp.pc.getFailedReason():
        detail = f" (MUMPS error {code})" if code else ""
        raise ComputationError(
            f"a factorization failed: the matrix is singular, or memory ran out{detail}"
        )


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
    has, size = PETSc.Sys.hasExternalPackage, matrix.getSize()[0]
    for control, choice in _PLAIN_ANALYSIS.items() if matrix.comm.size == 1 else ():
        factor.setMumpsIcntl(control, choice)
    if matrix.comm.size > 1 and size > _LARGE and has("ptscotch"):
        # Otherwise rank 0 would gather the whole pattern, and order it alone.
        factor.setMumpsIcntl(_PARALLEL_ANALYSIS, 2)
    elif (
        size > _WORTH_ORDERING and matrix.getInfo()["nz_used"] > _DENSE_ROWS * size and has("metis")
    ):
        factor.setMumpsIcntl(_ORDERING, _METIS)


def _set_rigid_motions(matrix: PETSc.Mat, motions: Array) -> None:
    matrix.setBlockSize(motions.shape[1])
    block = motions.reshape(-1, motions.shape[2])
    block = block @ whitening(inner(matrix.comm.tompi4py(), block, block))
    vectors = [matrix.createVecRight() for _ in block.T]
    for vector, column in zip(vectors, block.T, strict=True):
        vector.array[:] = column
    space = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
    matrix.setNearNullSpace(space)
    for owned in (space, *vectors):
        owned.destroy()


class Inverse:
    """Applies the inverse of a matrix to blocks. It takes the matrix over. Collective."""

    def __init__(self, matrix: PETSc.Mat, approach: Approach) -> None:
        self._matrix, self._gauge = matrix, approach.gauge
        self._ksp = ksp = PETSc.KSP().create(matrix.comm)
        # Unit entries keep the solvers' absolute pivot thresholds out of the user's units.
        self._size = matrix.norm(PETSc.NormType.INFINITY)
        matrix.scale(1 / self._size)
        ksp.setOperators(matrix)
        try:
            if approach.gauge is None:
                ksp.setOptionsPrefix("hom_factor_")
                factorize(ksp, matrix, approach.symmetric)
            else:
                self._use_multigrid(approach.gauge, approach.coarsening)
        except ComputationError:
            self.destroy()
            raise

    def _use_multigrid(self, gauge: Array, coarsening: Coarsening) -> None:
        coarse, algebraic = coarsening.interpolation, self._matrix
        left, right = self._matrix.createVecs()
        left.array[:], right.array[:] = gauge.conj(), gauge
        self._matrix.diagonalScale(left, right)
        self._matrix.realPart()
        for option in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.HERMITIAN):
            self._matrix.setOption(option, True)
        left.destroy()
        right.destroy()
        self._ksp.setOptionsPrefix("hom_algebraic_" if coarse is None else "hom_multigrid_")
        self._ksp.setType("preonly")
        if coarse is not None:
            self._ksp.pc.setType("mg")
            self._ksp.pc.setMGLevels(2)
            self._ksp.pc.setMGInterpolation(1, coarse)
            algebraic = self._matrix.ptap(coarse)
            algebraic.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            algebraic.setOption(PETSc.Mat.Option.HERMITIAN, True)
            self._ksp.pc.getMGCoarseSolve().setOperators(algebraic)
        if coarsening.rigid_motions is not None:
            _set_rigid_motions(algebraic, coarsening.rigid_motions)
        if coarse is not None:
            algebraic.destroy()  # The coarse solver keeps it alive.
        options = PETSc.Options(self._ksp.getOptionsPrefix())
        for name, value in (_ALGEBRAIC if coarse is None else _TWO_LEVEL).items():
            if not options.hasName(name):
                options[name] = value
        self._ksp.setFromOptions()
        with translated("multigrid"):
            self._ksp.setUp()

    def __call__(self, block: Array) -> Array:
        """The inverse times `block`."""
        if self._gauge is None:
            with translated("a solve with a factorization"):
                solutions = through_dense(self._ksp.matSolve, self._matrix, block)
            solutions *= 1 / self._size
            return solutions
        # One vector at a time: PETSc's block multigrid crashes on several ranks.
        result, (x, b) = np.empty(block.shape, complex, order="F"), self._matrix.createVecs()
        for index, column in enumerate(block.T):
            b.array[:] = self._gauge.conj() * column
            self._ksp.solve(b, x)
            result[:, index] = self._gauge * x.array_r / self._size
        x.destroy()
        b.destroy()
        return result

    def solve(self, block: Array) -> Array:
        """The same to a few digits at least: multigrid is iterated by conjugate gradients."""
        if self._gauge is None:
            return self(block)
        self._ksp.setType("cg")
        self._ksp.setTolerances(rtol=1e-6, max_it=100)
        try:
            return self(block)
        finally:
            self._ksp.setType("preonly")

    def destroy(self) -> None:
        """Free the factors and the matrix."""
        self._ksp.destroy()
        self._matrix.destroy()

    def __enter__(self) -> "Inverse":
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()
