"""Many nearby wavevectors, by the much smaller basis that a few of them span."""

import numpy as np

from ..arrays import Array, adjoint, hermitian
from .band_table import BandTable
from .kpoints import spread
from .reduced_model import ReducedModel
from .rounding import relative_errors

# The most points that share a local basis, and the fewest that repay its anchors.
PATCH_POINTS, _FEWEST_POINTS = 100, 16
# A direction is dropped if losing it costs less than this share of the error allowed.
_NEGLIGIBLE = 0.01
# The error may be this many times larger at a point that was not checked than at those that were.
_UNCHECKED = 2.0
_CHECKS = 2
# A local basis has a few vectors per band, so the whole one must have this many to gain by it.
_LEAST_SAVING = 5


def solve_patch(model: ReducedModel, k: Array, bands: int, tol: float, split: float) -> BandTable:
    """The model's bands at nearby points (n, d), with an added error of ω below `tol`.

    The next band follows them, roughly, if the model has one.
    """
    # One more band shows whether the top one is repeated, and may cross it within the patch.
    count = min(bands + 1, model.size)
    if len(k) < _FEWEST_POINTS or model.size < _LEAST_SAVING * count:
        return model.bands(k, count, split)
    order, known = spread(model.likeness(k), len(k) // 2), 2 + 2 * _extent(k)
    if known + _CHECKS > len(order):
        return model.bands(k, count, split)
    anchors = model.eigenpairs(k[order[:known]], count)
    while True:
        local = model.restrict(_span(model, k.mean(axis=0), *anchors[:2], bands, tol))
        checks = k[order[known : known + _CHECKS]]
        checked = model.eigenpairs(checks, count)
        errors = _UNCHECKED * np.abs(local.eigenpairs(checks, count)[0] - checked[0])
        relative = relative_errors(checked[0], errors, model.rigid_modes.count(checks))
        values, vectors, rounding = map(np.concatenate, zip(anchors, checked, strict=True))
        anchors = values, vectors, rounding
        known += _CHECKS
        if relative[:, :bands].max() <= tol or known + _CHECKS > len(order):
            break
    found = local.bands(k, count, split)
    # Near Γ an error that is small for the patch can be large for a long wave.
    least = _NEGLIGIBLE * tol * np.median(anchors[0], axis=0)
    found.bounds[...] += relative_errors(
        found.values, errors.max(axis=0) + least, model.rigid_modes.count(k)
    )
    found.table[order[:known]] = model.bands(k[order[:known]], count, split, anchors).table
    if (unmet := (found.bounds[:, :bands] > tol).any(axis=1)).any():
        found.table[unmet] = model.bands(k[unmet], count, split).table
    return found


def _extent(k: Array) -> int:
    """The number of directions in which the points spread."""
    widths = np.linalg.svd(k - k.mean(axis=0), compute_uv=False)
    return int((widths > 0.05 * widths[0]).sum())


def _span(
    model: ReducedModel, middle: Array, values: Array, vectors: Array, bands: int, tol: float
) -> Array:
    """The directions that matter among the anchors' modes, orthonormal in energy."""
    K, M = model.at(middle[None])[:, 0]
    limits = np.where(np.arange(values.shape[1]) < bands, tol, tol**0.5)
    weights = 1 / np.sqrt(2 * limits * np.maximum(values, 1e-3 * model.shift))
    block = np.hstack(list(vectors * weights[:, None]))
    sizes, mixing = np.linalg.eigh(hermitian(adjoint(block) @ (K + model.shift * M) @ block))
    kept = sizes > max(_NEGLIGIBLE, 1e-14 * sizes[-1])
    return np.asarray(block @ (mixing[:, kept] / np.sqrt(sizes[kept])))
