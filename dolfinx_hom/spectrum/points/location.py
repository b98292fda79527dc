"""Where a mode lives: at a wall of a ribbon, or at the defect of a supercell."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ...geometry.meshing.supercell import periodic_distance
from ...media.medium import Medium, Ribbon
from ...operators.bloch import BlochOperator
from .observables import Observable, Observer, QuadraticForm, means

# The lower, the middle and the upper quarter of a ribbon's width.
_ZONES = (-np.inf, 0.25), (0.375, 0.625), (0.75, np.inf)
# Weights go from 0 to 1 over a border, so that rounding does not decide a node's side. It has this
# share of a ribbon's width, or of a lattice constant.
_RIBBON_BORDER = 0.02
_DEFECT_BORDER = 0.4


def location(ribbon: Ribbon) -> Observer:
    """The shares of a mode's kinetic energy in the lower, the middle and the upper quarter."""

    def depth(x: Array, low: float, high: float) -> Array:
        heights = (x[:, 1] - ribbon.walls[0]) / np.ptp(ribbon.walls)
        return np.asarray(np.minimum(heights - low, high - heights) / _RIBBON_BORDER)

    def observe(operator: BlochOperator) -> Observable:
        depths = (partial(depth, low=low, high=high) for low, high in _ZONES)
        forms = [_energy_within(operator, each) for each in depths]
        return Observable("location", [*forms, QuadraticForm(operator.mass)], _shares, False)

    return observe


def confinement(cell: Medium) -> Observer:
    """The share of a mode's kinetic energy within one lattice constant of a supercell's defects."""
    supercell = cell.supercell
    assert supercell is not None
    reach = np.linalg.norm(supercell.crystal.lattice.compact.vectors, axis=1).min()

    def evaluate(k: Array, values: Array, products: Array) -> Array:
        return _shares(k, values, products)[..., 0]

    def depth(x: Array) -> Array:
        distances = [periodic_distance(shape, x, cell.enclosure) for shape in supercell.defects]
        return np.asarray((1 - np.min(distances, axis=0) / reach) / _DEFECT_BORDER)

    def observe(operator: BlochOperator) -> Observable:
        form = _energy_within(operator, depth)
        return Observable(
            "confinement", [form, QuadraticForm(operator.mass)], evaluate, symmetric=False
        )

    return observe


def _shares(_: Array, __: Array, products: Array) -> Array:
    """Each form over the last, the whole cell's. That is 1 unless the cell has a fluid."""
    energies = means(products)
    return np.asarray(np.clip(energies[..., :-1] / np.maximum(energies[..., -1:], 1e-300), 0, 1))


def _energy_within(operator: BlochOperator, depth: Callable[[Array], Array]) -> QuadraticForm:
    """The kinetic energy of a zone, from a point's depth inside it in widths of its border."""
    weigh = operator.multiplier(lambda x: np.clip(depth(x) + 0.5, 0, 1))
    return QuadraticForm(operator.mass, weigh)
