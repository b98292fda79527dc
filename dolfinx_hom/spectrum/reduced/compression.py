"""Shrinking a reduced basis to the part that the modes use.

Training adds about twice the vectors that are needed, and a point costs the cube of their number.
So the modes at a few *anchor* points are gathered, only the directions that matter to them are
kept, and the smaller basis is tested at further points.
"""

import numpy as np

from ...arrays import Array, adjoint
from ...solvers.blocks import whitening
from ..eigensolves.rounding import relative_errors
from .band_limits import BandLimits
from .mode_metric import ModeMetric
from .reduced_model import ReducedModel

# Anchors by the number of directions in which the points spread, and test points per round.
_ANCHORS = {1: 12, 2: 12, 3: 16}
_TESTS = 4
# Shares of the error allowed: a dropped direction's at the anchors, and all of theirs at the tests.
_NEGLIGIBLE = 0.03
_HARMLESS = 0.05
# Compression must leave at most this share of the basis, and have this many points per anchor.
_WORTHWHILE = 0.85
_POINTS_PER_ANCHOR = 4
# A basis of this size is so costly to evaluate that twice as many anchors are worth trying.
_LARGE_BASIS = 200


def dominant_span(
    energy: Array, block: Array, in_fluid: Array | None = None
) -> tuple[Array, Array]:
    """The directions in the span of a block, and how much of its energy lies along each.

    This is a singular value decomposition in the inner product of a positive semi-definite matrix.
    If a mask says which rows are a fluid's, each direction has only those or only the others.

    Returns:
        The directions as columns that are orthonormal in `energy`, and the energies, descending.
    """
    if in_fluid is not None:
        return _by_phase(energy, block, in_fluid)
    orthonormal = whitening(energy, drop=1e-15)
    coordinates = adjoint(orthonormal) @ energy @ block
    # A Gram matrix would square the sizes, and lose the weak directions beside a long wave.
    triangle = np.linalg.qr(adjoint(coordinates), "r")
    directions, sizes, _ = np.linalg.svd(adjoint(triangle), full_matrices=False)
    return orthonormal @ directions, sizes**2


def _by_phase(energy: Array, block: Array, in_fluid: Array) -> tuple[Array, Array]:
    spans = []
    sizes = []
    for rows in (~in_fluid, in_fluid):
        if np.diag(energy)[rows].any():
            directions, energies = dominant_span(energy[np.ix_(rows, rows)], block[rows])
            spans.append(np.eye(len(rows))[:, rows] @ directions)
            sizes.append(energies)
    order = np.argsort(-np.concatenate(sizes))
    return np.hstack(spans)[:, order], np.concatenate(sizes)[order]


def compress(
    model: ReducedModel, metric: ModeMetric, k: Array, limits: BandLimits, fixed: int
) -> Array | None:
    """Fewer combinations of a basis that serve some points, as columns. None if that does not pay.

    Args:
        model: The operator on the whole basis.
        metric: What spreads the anchors.
        k: The points.
        limits: The errors that the bands may have.
        fixed: This many leading vectors stay as they are.
    """
    saving = 2 if limits.are_many else 1
    anchor_count = _ANCHORS[max(_extent(k), 1)] // saving
    test_count = _TESTS // saving
    most = len(k) // _POINTS_PER_ANCHOR
    if most < anchor_count + test_count or model.size < 3 * limits.count // 2:
        return None
    points = metric.most_unlike(k, 2 * most if model.size > _LARGE_BASIS else most)

    bands = limits.held_tightly
    anchors = model.eigenpairs(points[:anchor_count], limits.count)
    values = anchors.values
    vectors = anchors.vectors
    for end in range(anchor_count, len(points) - test_count + 1, test_count):
        mixing = _needed_by(model, points[:end], values, vectors, limits, fixed)
        if mixing.shape[1] > _WORTHWHILE * model.size:
            break
        tests = points[end : end + test_count]
        whole = model.eigenpairs(tests, limits.count)
        compressed = model.restrict(mixing).eigenpairs(tests, bands)
        misses = compressed.values - (whole.values + whole.rounding)[:, :bands]
        errors = relative_errors(whole.values[:, :bands], misses, model.rigid_modes.count(tests))
        if errors.max() <= _HARMLESS * limits.tight:
            return mixing
        # Points that fail the test become anchors.
        values = np.vstack([values, whole.values])
        vectors = np.vstack([vectors, whole.vectors])
    return None


def _extent(k: Array) -> int:
    """The number of directions in which some points spread."""
    widths = np.linalg.svd(k - k.mean(axis=0), compute_uv=False)
    return int((widths > 0.05 * widths[0]).sum())


def _needed_by(
    model: ReducedModel, k: Array, values: Array, vectors: Array, limits: BandLimits, fixed: int
) -> Array:
    """The combinations that matter to the modes at some points, orthonormal in the energy at Γ."""
    # With these weights, dropping the energy 1 from a mode moves its ω by its limit.
    is_moving = np.arange(limits.count) >= model.rigid_modes.count(k)[:, None]
    weights = is_moving / np.sqrt(2 * limits.at(values) * np.maximum(values, 1e-300))
    modes = np.hstack(list(vectors * weights[:, None]))[fixed:]
    K, M = model.at(k).mean(axis=1)[:, fixed:, fixed:]
    energy = K + model.shift * M
    if np.isrealobj(model.matrices):
        modes = np.hstack([modes.real, modes.imag])
        energy = energy.real

    in_fluid = None if model.in_fluid is None else model.in_fluid[fixed:]
    directions, energies = dominant_span(energy, modes, in_fluid)
    kept = directions[:, energies > _NEGLIGIBLE]
    at_origin = model.energy_at_origin[fixed:, fixed:]
    root = np.linalg.cholesky(adjoint(kept) @ at_origin @ kept)
    mixing = np.eye(model.size, fixed + kept.shape[1], dtype=kept.dtype)
    mixing[fixed:, fixed:] = adjoint(np.linalg.solve(root, adjoint(kept)))
    return mixing
