"""Some eigenvectors of a small dense Hermitian pencil, by the steps of LAPACK's own driver.

That driver either transforms every vector back, or finds the wanted ones by slow bisection.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array

# Work space per row or column, which lets LAPACK work in blocks, and what those take themselves.
_BLOCK, _BLOCK_SPACE = 32, 4200


def dominant_vectors(A: Array, B: Array, count: int) -> Array:
    """The eigenvectors of the `count` largest μ in A y = μ B y, for a positive definite B."""
    # The transposes are laid out as LAPACK wants, and have the conjugate vectors.
    root, failure = lapack.zpotrf(B.T, lower=True)
    if failure:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    if len(A) == 1:
        return np.asarray(1 / root)
    plain = lapack.zhegst(A.T, root, lower=True)[0]
    mirrors, *tridiagonal, scales, _ = lapack.zhetrd(
        plain, lower=True, lwork=_BLOCK * len(A), overwrite_a=True
    )
    _, vectors, failure = lapack.dstevd(*tridiagonal)
    if failure:
        raise np.linalg.LinAlgError("a dense eigensolver does not converge")
    vectors, work = vectors[:, -count:].astype(complex), _BLOCK * count + _BLOCK_SPACE
    vectors[1:] = lapack.zunmqr("L", "N", mirrors[1:, :-1], scales, vectors[1:], work)[0]
    return np.asarray(blas.ztrsm(1, root, vectors, lower=True, trans_a=2).conj())
