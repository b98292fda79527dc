"""Many nearby wavevectors, by the much smaller basis that a few of them span."""

import numpy as np

from ..arrays import Array
from .band_table import BandTable
from .compression import dominant_span, extent
from .kpoints import spread
from .reduced_model import ReducedModel
from .rounding import relative_errors

# The most points that share a local basis, and the fewest that repay its anchors.
PATCH_POINTS, _FEWEST_POINTS = 100, 16
# A direction is dropped if losing it costs less than this share of the error allowed.
_NEGLIGIBLE = 0.03
# A local basis has a few vectors per band, so the whole one must have this many to gain by it.
_LEAST_SAVING = 5
# More anchors are taken this many at a time, while this many points miss the tolerance.
_MORE_ANCHORS, _WORTH_ANCHORS, _MOST_ROUNDS = 2, 8, 5


def solve_patch(model: ReducedModel, k: Array, bands: int, tol: float, split: float) -> BandTable:
    """The model's bands at nearby points (n, d), with an added error of ω below `tol`.

    The next band follows them, roughly, if the model has one. Every point is checked: where bands
    cross, as they do at a weak contrast, a few samples miss errors a hundred times too large.
    """
    # One more band shows whether the top one is repeated, and may cross it within the patch.
    count = min(bands + 1, model.size)
    if len(k) < _FEWEST_POINTS or model.size < _LEAST_SAVING * count:
        return model.bands(k, count, split)
    likeness, unmet = model.likeness(k), np.arange(len(k))
    new, anchors, places, pieces = spread(likeness, 3 + 2 * extent(k)), [], [], []
    while len(unmet):
        anchors.append(model.eigenpairs(k[new], count))
        places.append(new)
        pieces.append(model.bands(k[new], count, split, anchors[-1]).table)
        if not len(unmet := np.setdiff1d(unmet, new)):
            break
        values, vectors, _ = map(np.concatenate, zip(*anchors, strict=True))
        span = _span(model, k.mean(axis=0), values, vectors, bands, tol)
        local = model.restrict(span)
        pairs = local.eigenpairs(k[unmet], count)
        errors = model.ritz_errors(k[unmet], pairs[0][:, :bands], span @ pairs[1][..., :bands])
        errors = relative_errors(pairs[0][:, :bands], errors, model.rigid_modes.count(k[unmet]))
        if (met := errors.max(axis=1) <= tol).any():
            found = local.bands(k[unmet[met]], count, split, tuple(part[met] for part in pairs))
            found.bounds[:, :bands] += errors[met]
            places.append(unmet[met])
            pieces.append(found.table)
        new = unmet = unmet[~met]
        if len(unmet) >= _WORTH_ANCHORS and len(anchors) < _MOST_ROUNDS:
            worst_first = unmet[np.argsort(-errors[~met].max(axis=1), kind="stable")]
            new = worst_first[spread(likeness[worst_first], _MORE_ANCHORS, 1)]
    return BandTable.gather(places, pieces)


def _span(
    model: ReducedModel, middle: Array, values: Array, vectors: Array, bands: int, tol: float
) -> Array:
    """The directions that matter among the anchors' modes, orthonormal in energy."""
    K, M = model.at(middle[None])[:, 0]
    limits = np.where(np.arange(values.shape[1]) < bands, tol, tol**0.5)
    weights = 1 / np.sqrt(2 * limits * np.maximum(values, 1e-3 * model.shift))
    block = np.hstack(list(vectors * weights[:, None]))
    return dominant_span(K + model.shift * M, block, _NEGLIGIBLE)
