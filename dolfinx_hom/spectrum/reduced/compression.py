"""The part of a reduced basis that the modes use. Training leaves about twice that much."""

import numpy as np

from ...arrays import Array, adjoint, hermitian
from ..eigensolves.rounding import relative_errors
from ..points.kpoints import spread
from .reduced_model import ReducedModel

# With more bands than this, each point samples an error many times over, and fewer points do.
MANY_BANDS = 30
# Anchors by the number of directions in which the points spread, and test points per round.
_ANCHORS = {1: 12, 2: 12, 3: 16}
_TESTS = 4
# Shares of the error allowed: a dropped direction's at the anchors, and all of theirs at the tests.
_NEGLIGIBLE = 0.03
_HARMLESS = 0.05
# Compression must leave at most this share of the basis, and have this many points per anchor.
_WORTHWHILE = 0.85
_POINTS_PER_ANCHOR = 4
# A band's limit loosens by a factor e with each such share of λ above the highest that is wanted.
_CLEARANCE = 0.03


def extent(k: Array) -> int:
    """The number of directions in which the points spread."""
    widths = np.linalg.svd(k - k.mean(axis=0), compute_uv=False)
    return int((widths > 0.05 * widths[0]).sum())


def dominant_span(energy: Array, block: Array, least: float) -> Array:
    """The directions in which a block has more than the `least` energy, orthonormal in that."""
    sizes, mixing = np.linalg.eigh(hermitian(adjoint(block) @ energy @ block))
    kept = sizes > max(least, 1e-14 * sizes[-1])
    return np.asarray(block @ (mixing[:, kept] / np.sqrt(sizes[kept])))


def band_limits(values: Array, limits: Array) -> Array:
    """The error allowed in each ω (..., bands), from the tight `limits` and those of guard bands.

    A guard band just above the wanted ones may be one of them at the next point.
    """
    tight = limits[0]
    top = values[..., limits == tight].max()
    clearances = 1 - top / np.maximum(values, top + 1e-300)
    allowed = np.minimum(tight * np.exp(clearances / _CLEARANCE), clearances / 4)
    return np.clip(allowed, tight, limits)


def compress(model: ReducedModel, k: Array, limits: Array, fixed: int) -> Array | None:
    """Fewer combinations of the basis that serve these points, as columns. None if none pay.

    Args:
        model: The operator on the whole basis.
        k: The points.
        limits: The relative error allowed in the ω of each band.
        fixed: This many leading vectors stay as they are.
    """
    bands = int((limits == limits[0]).sum())
    fewer = 1 + (len(limits) > MANY_BANDS)
    anchors = _ANCHORS[max(extent(k), 1)] // fewer
    step = _TESTS // fewer
    order = k[spread(model.likeness(k), len(k) // _POINTS_PER_ANCHOR)]
    if len(order) < anchors + step or model.size < 3 * len(limits) // 2:
        return None
    values, vectors, _ = model.eigenpairs(order[:anchors], len(limits))
    for end in range(anchors, len(order) - step + 1, step):
        mixing = _span(model, order[:end], values, vectors, limits, fixed)
        if mixing.shape[1] > _WORTHWHILE * model.size:
            break
        tests = order[end : end + step]
        true, more, rounding = model.eigenpairs(tests, len(limits))
        misses = model.restrict(mixing).eigenpairs(tests, bands)[0] - (true + rounding)[:, :bands]
        errors = relative_errors(true[:, :bands], misses, model.rigid_modes.count(tests))
        if errors.max() <= _HARMLESS * limits[0]:
            return mixing
        values = np.vstack([values, true])
        vectors = np.vstack([vectors, more])
    return None


def _span(
    model: ReducedModel, k: Array, values: Array, vectors: Array, limits: Array, fixed: int
) -> Array:
    """The combinations that matter to the modes at k, orthonormal in the energy at Γ."""
    moving = np.arange(len(limits)) >= model.rigid_modes.count(k)[:, None]
    weights = moving / np.sqrt(2 * band_limits(values, limits) * np.maximum(values, 1e-300))
    block = np.hstack(list(vectors * weights[:, None]))[fixed:]
    K, M = model.at(k).mean(axis=1)[:, fixed:, fixed:]
    energy = K + model.shift * M
    at_origin = model.matrices[0, 0] + model.shift * model.matrices[0, 1]
    if np.isrealobj(model.matrices):
        block = np.hstack([block.real, block.imag])
        energy = energy.real
    # Long waves weigh too much for the products that `dominant_span` takes.
    root = adjoint(np.linalg.cholesky(energy))
    triangle = np.linalg.qr(adjoint(root @ block), "r")
    directions, sizes, _ = np.linalg.svd(adjoint(triangle), full_matrices=False)
    kept = np.linalg.solve(root, directions[:, sizes**2 > _NEGLIGIBLE])
    whiten = np.linalg.cholesky(adjoint(kept) @ at_origin[fixed:, fixed:] @ kept)
    mixing = np.eye(model.size, fixed + kept.shape[1], dtype=kept.dtype)
    mixing[fixed:, fixed:] = adjoint(np.linalg.solve(whiten, adjoint(kept)))
    return mixing
