"""The inverse of a sparse matrix: exact by factorization, or approximate by multigrid."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Self

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError
from .blocks import column_products, inner, scale_both_sides, whitening
from .factorization import factorize, largest_pivots, solve_factored
from .failures import translated

# A solve is corrected at most this often. Each correction gains several digits.
_MOST_CORRECTIONS = 8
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
class SolverOptions:
    """How to invert a matrix.

    Attributes:
        gauge: If given, use multigrid, which needs a positive definite matrix. The gauge holds
            the phases that make smooth vectors nearly constant. Multigrid coarsens the real part
            of the matrix in that gauge, which is positive definite too.
        coarsening: For multigrid, what it knows of the unknowns.
        symmetric: Whether the matrix equals its transpose, which halves a factorization.
        single_precision: Whether factors in single precision will do, which halves them again.
        lopsided: Whether its entries differ widely from their mirror images. A factorization then
            takes the largest pivots, since milder ones let rounding grow without bound.
        hermitian: Whether an eigensolver may take its pencil for Hermitian.
    """

    gauge: Array | None = None
    coarsening: Coarsening = Coarsening()
    symmetric: bool = False
    single_precision: bool = False
    lopsided: bool = False
    hermitian: bool = True

    @property
    def exact(self) -> bool:
        """Whether it is a factorization."""
        return self.gauge is None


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

    def __init__(self, matrix: PETSc.Mat, options: SolverOptions) -> None:
        self._matrix = matrix
        self._gauge = options.gauge
        self._single_precision = options.single_precision
        self._ksp = ksp = PETSc.KSP().create(matrix.comm)
        # Unit entries keep the solvers' absolute pivot thresholds out of the user's units.
        self._size = matrix.norm(PETSc.NormType.INFINITY)
        matrix.scale(1 / self._size)
        ksp.setOperators(matrix)
        try:
            if options.gauge is None:
                ksp.setOptionsPrefix("hom_factor_")
                with largest_pivots(ksp) if options.lopsided else nullcontext():
                    factorize(ksp, matrix, options.symmetric, options.single_precision)
            else:
                self._use_multigrid(options.gauge, options.coarsening)
        except ConvergenceError:
            self.destroy()
            raise

    def _use_multigrid(self, gauge: Array, coarsening: Coarsening) -> None:
        coarse = coarsening.interpolation
        algebraic = self._matrix
        scale_both_sides(self._matrix, gauge.conj(), gauge)
        self._matrix.realPart()
        for option in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.HERMITIAN):
            self._matrix.setOption(option, True)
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
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        for name, value in (_ALGEBRAIC if coarse is None else _TWO_LEVEL).items():
            if not database.hasName(name):
                database[name] = value
        self._ksp.setFromOptions()
        with translated("multigrid"):
            self._ksp.setUp()

    def __call__(self, block: Array) -> Array:
        """The inverse times `block`."""
        if self._gauge is None:
            return solve_factored(
                self._ksp, self._matrix, block, self._size, self._single_precision
            )
        # One vector at a time: PETSc's block multigrid crashes on several ranks.
        result = np.empty(block.shape, complex, order="F")
        x, b = self._matrix.createVecs()
        for index, column in enumerate(block.T):
            b.array[:] = self._gauge.conj() * column
            self._ksp.solve(b, x)
            result[:, index] = self._gauge * x.array_r / self._size
        x.destroy()
        b.destroy()
        return result

    def solve(self, block: Array) -> Array:
        """The inverse times `block`, to a few digits at least: multigrid is iterated by CG."""
        if self._gauge is None:
            return self(block)
        self._ksp.setType("cg")
        self._ksp.setTolerances(rtol=1e-6, max_it=100)
        try:
            return self(block)
        finally:
            self._ksp.setType("preonly")

    def refined(self, loads: Array, product: Callable[[Array], Array]) -> Array:
        """The solutions, corrected by a more accurate product until only new rounding is left."""
        comm = self._matrix.comm.tompi4py()
        solutions = self(loads)
        before = np.inf
        for _ in range(_MOST_CORRECTIONS):
            correction = self(loads - product(solutions))
            solutions = solutions + correction
            moved, whole = (column_products(comm, part, part) for part in (correction, solutions))
            change = comm.bcast(np.sqrt(moved / (whole + np.finfo(float).tiny)).max())
            # Each correction leaves about the share that the first one was.
            if change**2 < np.finfo(float).eps or change > before / 2:
                break
            before = change
        return solutions

    def destroy(self) -> None:
        """Free the factors and the matrix."""
        self._ksp.destroy()
        self._matrix.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()
