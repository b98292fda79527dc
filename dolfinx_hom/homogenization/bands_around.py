"""The true bands around a base point, from a reduced basis that all its models share."""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.reduced.compression import dominant_span
from ..spectrum.reduced.reduced_model import ReducedModel
from ..spectrum.reduced.reduced_solver import ReducedSolver, try_training

# The relative error of ω. A resonance can be flat to 1e-5, and its variation must still show.
_REDUCED_TOL = 1e-8
# Between offsets that were solved on one ray, the modes at this many of them are a basis.
_ANCHORS = 3
# Of that basis, a direction with this share of a mode's energy is dropped.
_NEGLIGIBLE = 1e-10


class BandsAround:
    """The lowest `count` eigenvalues of a reduced model, at offsets from k. Not collective.

    The model cannot do without its first `fixed` vectors, such as the motions of a floating body.
    """

    def __init__(self, model: ReducedModel, k: Array, count: int, fixed: int = 0) -> None:
        self._fixed = fixed
        self._model = model
        self._k = k
        self._count = count
        self._solved: dict[tuple[float, ...], tuple[Array, Array]] = {}
        self._local: dict[tuple[int, ...], ReducedModel] = {}

    def at(self, q: Array) -> Array:
        """The eigenvalues (points, count) at offsets (points, d)."""
        if new := [place for place in map(tuple, q) if place not in self._solved]:
            values, vectors, _ = self._model.eigenpairs(self._k + np.array(new), self._count)
            self._solved.update(zip(new, zip(values, vectors, strict=True), strict=True))
        return np.array([self._solved[tuple(offset)][0] for offset in q])

    def between(self, q: Array) -> Array:
        """The eigenvalues at offsets, quickly, if they lie on rays along which `at` was asked."""
        return np.vstack([self._on_ray(offset) for offset in q])

    def _on_ray(self, q: Array) -> Array:
        solved = np.array(list(self._solved))
        k = (self._k + q)[None]
        radii = np.linalg.norm(solved, axis=1)
        radius = np.linalg.norm(q)
        ray = np.flatnonzero(solved @ q > (1 - 1e-12) * radii * radius)
        if len(ray) < _ANCHORS or not radii[ray].min() < radius < radii[ray].max():
            return self.at(q[None])  # It will be an anchor for the next ones.
        nearest = tuple(sorted(ray[np.argsort(np.abs(np.log(radii[ray] / radius)))[:_ANCHORS]]))
        if nearest not in self._local:
            block = np.hstack([self._solved[tuple(offset)][1] for offset in solved[[*nearest]]])
            self._local[nearest] = self._restricted(k, block)
        return self._local[nearest].eigenpairs(k, self._count).values

    def _restricted(self, k: Array, modes: Array) -> ReducedModel:
        """The model on its fixed vectors, and on the span of the rest of some modes."""
        model = self._model
        rest = slice(self._fixed, None)
        K, M = model.at(k)[:, 0, rest, rest]
        in_fluid = None if model.in_fluid is None else model.in_fluid[rest]
        directions, energies = dominant_span(K + model.shift * M, modes[rest], in_fluid)
        least = max(_NEGLIGIBLE * model.shift, 1e-14 * energies[0])
        return model.restrict(block_diag(np.eye(self._fixed), directions[:, energies > least]))


_SHARED: WeakKeyDictionary[Eigenmodes, BandsAround | None] = WeakKeyDictionary()


def bands_around(modes: Eigenmodes, offsets: Array) -> BandsAround | None:
    """All but the last of these modes, trained at some offsets. None if that fails. Collective."""
    if modes not in _SHARED:
        operator = modes.expansion.operator
        k = modes.expansion.k
        count = max(len(modes.values) - 1, 1)
        tol = _REDUCED_TOL ** (0.6 if operator.dimension == 3 else 1)
        points = operator.lattice.fold(k + offsets)
        solver = try_training(partial(ReducedSolver, modes, count, tol, operator.comm), points)
        _SHARED[modes] = None
        if solver is not None:
            fixed = solver.fixed_count if operator.coupling else 0
            _SHARED[modes] = BandsAround(solver.model, k, len(modes.values), fixed)
            solver.close()
    return _SHARED[modes]
