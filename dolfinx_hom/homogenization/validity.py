"""How far from its base point a model stays close to the true bands."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from .bands_around import BandsAround, bands_around
from .direct_solve import solve_at_offset
from .neighbours import Neighbours
from .ritz_pencil import RitzPencil
from .series import sample_directions

# The radii that are tried, as fractions of the zone's, before bisection narrows in to 1%.
_RADII = 1.4 ** np.array([-11.0, -9, -7, -5, -4, -3, -2, -1, 0])
# Those at which a reduced basis is trained.
_TRAINED = 1.4 ** np.arange(0.0, -11, -2)


class Validity:
    """Compares a model with the true bands around its base point. Its methods are collective."""

    def __init__(self, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        self._space = neighbours.space
        self._lattice = self._space.expansion.operator.lattice
        half = sample_directions(self._lattice.dimension)
        self._directions = half if self._space.at_apex else np.concatenate([half, -half])
        self._rings: dict[float, Array] = {}

    def radius(self, model: Callable[[Array], Array], error: float, of_variation: bool) -> float:
        """How far from k the eigenvalues `model(q)` keep ω within the share `error` of itself.

        With `of_variation`, it is that share of the most that the bands have changed since k.
        """
        start = np.sqrt(self._space.eigenvalues)
        directions = self._directions
        # The mesh parts a repeated eigenvalue a little, which is no fault of the model's.
        split = np.abs(self._space.modes.values[self._space.indices] ** 0.5 - start).max()

        def fails(radius: float, among: Array, true: Array, variation: float) -> Array:
            misses = np.abs(np.sqrt(np.abs(model(radius * among))).reshape(true.shape) - true)
            allowed = error * (variation if of_variation else true) + split
            return np.asarray(~(misses <= allowed).all(axis=1))

        good = 0.0
        variations = [0.0]
        for bad in self._lattice.zone_radius * _RADII:
            if bad not in self._rings:
                self._rings[bad] = self.true_omega(bad * directions)
            variations.append(max(variations[-1], np.abs(self._rings[bad] - start).max()))
            if (failing := fails(bad, directions, self._rings[bad], variations[-1])).any():
                break
            good = bad
        else:
            return float(good)
        # The directions that failed first decide, with that of the largest variation as a scale.
        failing[np.abs(self._rings[bad] - start).max(axis=1).argmax()] |= of_variation
        while bad - good > 0.01 * bad and bad > 1e-6 * self._lattice.zone_radius:
            middle = (good + bad) / 2
            true = self.true_omega(middle * directions[failing], between_rings=True)
            variation = max(variations[-2], np.abs(true - start).max())
            failed = fails(middle, directions[failing], true, variation).any()
            good, bad = (good, middle) if failed else (middle, bad)
        return float(good)

    def true_omega(self, q: Array, between_rings: bool = False) -> Array:
        """The model's bands at offsets (points, d), with an error of higher order than its own."""
        expansion = self._space.expansion
        own = self._space.indices
        if (around := self._around) is not None:
            values = around.between(q) if between_rings else around.at(q)
        elif expansion.operator.coupling or self._is_long_light:
            return np.sqrt([solve_at_offset(self._space, offset, None)[0] for offset in q])
        elif expansion.operator.gradients:
            values = self._pencil.values_of_modes(q)
        else:
            values = np.linalg.eigvalsh(self._pencil.at(q))
        return np.sqrt(np.abs(expansion.comm.bcast(values[:, own])))

    @cached_property
    def _pencil(self) -> RitzPencil:
        """On the modes and correctors that are at hand."""
        basis = np.hstack([self._space.modes.vectors, self._neighbours.fields])
        return RitzPencil.project(self._space.expansion, basis, self._space.modes.vectors)

    @cached_property
    def _around(self) -> BandsAround | None:
        """At a high contrast, where a few correctors do not keep a stiff inclusion rigid.

        Nor do they hold the motions of a floating body.
        """
        operator = self._space.expansion.operator
        if operator.gradients or not (operator.has_high_contrast or operator.coupling):
            return None
        return bands_around(self._space.modes, self._trained_offsets)

    @property
    def _trained_offsets(self) -> Array:
        offsets = self._lattice.zone_radius * _TRAINED[:, None, None] * self._directions
        return np.asarray(offsets.reshape(-1, self._lattice.dimension))

    @property
    def _is_long_light(self) -> bool:
        return bool(self._space.expansion.operator.gradients and not self._space.eigenvalues.any())
