"""What a slowly varying parameter adds to a model, beyond the linear shift of its bands.

A change δ(x) of the parameter couples the Bloch waves at two offsets. That coupling is a series
W(y, z), where z stands for the gradient of the envelope and y for that of the test function. Its
first term is the linear shift ∂H/∂p. The next ones say how the bands' slopes and curvatures change,
and where in the cell the parameter acts. To that comes the part of the shift that is not linear
in δ, from solving the changed cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import factorial, prod

import numpy as np
from scipy.linalg import qr

from ..arrays import Array, adjoint
from ..errors import ComputationError, InputError
from ..homogenization.equation import hermitian_operator
from ..homogenization.model import EffectiveModel, cell_fields_of, series_of
from ..homogenization.series import Series, powers_of_degree
from ..media.medium import Medium
from ..media.requests import resolution_for
from ..media.variations import vary
from ..operators.terms import Power
from ..solvers.blocks import apply, inner
from ..spectrum.eigensolves.eigenmodes import solve_modes

# The highest power of δ that is fitted, for one parameter and for two. For more it is 2.
_HIGHEST = {1: 4, 2: 3}
# A further cell is solved only if it tells this much that the earlier ones do not.
_NEW = 1e-2


@dataclass(frozen=True, eq=False)
class Bend:
    """The part of the bands' shift that is not linear in the parameters' changes δ.

    Attributes:
        powers: The exponents of δ in each term, (terms, parameters).
        matrices: Their factors in the ρ-orthonormal basis, (terms, Q, Q).
        share: Its largest share of the linear shift. It is 1 if some cell could not be solved.
    """

    powers: Array
    matrices: Array
    share: float

    def __call__(self, changes: Array) -> Array:
        """The matrices (n, Q, Q) for the changes (n, parameters)."""
        return np.tensordot(np.prod(changes[:, None] ** self.powers, axis=2), self.matrices, 1)


def fit_bend(model: EffectiveModel, names: list[str], changes: Array) -> Bend:
    """The bend over some changes (n, parameters), from a few cells among them. Collective."""
    degrees = range(2, _HIGHEST.get(len(names), 2) + 1)
    powers = np.array([a for degree in degrees for a in powers_of_degree(len(names), degree)])
    size = len(model.bands)
    none = np.zeros((len(powers), size, size))
    spans = np.abs(changes).max(axis=0)
    if not spans.any():
        return Bend(powers, none, 0.0)
    spans[spans == 0] = 1
    table = np.prod((changes / spans)[:, None] ** powers, axis=2)
    # Pivoting picks the rows that fix a polynomial best.
    _, triangle, order = qr(table.T, pivoting=True, mode="economic")
    pivots = np.abs(np.diag(triangle))
    chosen = order[: np.count_nonzero(pivots > _NEW * pivots[0])]

    rates = np.array([model.derivative(name) for name in names])
    shifts = np.tensordot(changes[chosen], rates, 1)
    linear, bases = np.linalg.eigh(np.diag(model.eigenvalues) + shifts)
    cell = cell_fields_of(model).cell
    assert cell is not None
    misses = np.zeros_like(linear)
    for row, change in enumerate(changes[chosen]):
        values = {p: cell.parameters[p] + step for p, step in zip(names, change, strict=True)}
        try:
            misses[row] = _true_near(cell.with_parameters(values), model, linear[row]) - linear[row]
        except (InputError, ComputationError):
            return Bend(powers, none, 1.0)
    bends = bases * misses[:, None] @ adjoint(bases)
    matrices = np.tensordot(np.linalg.pinv(table[chosen]), bends, 1)
    matrices /= np.prod(spans**powers, axis=1)[:, None, None]
    shift = max(np.abs(linear - model.eigenvalues).max(), 1e-4 * model.eigenvalues.max())
    return Bend(powers, *cell.comm.bcast((matrices, min(np.abs(misses).max() / shift, 0.99))))


def coupling(model: EffectiveModel, name: str) -> Series:
    """W(y, z) to the second degree for one parameter, in the ρ-orthonormal basis. Collective."""
    fields = cell_fields_of(model)
    assert fields.cell is not None
    operator = fields.operator
    count = len(model.k)
    powers = [a for degree in range(3) for a in powers_of_degree(count, degree)]
    centre = operator.comm.bcast(operator.points[:1].sum(axis=0))
    x = operator.points - centre

    # The Bloch waves exp(z·x) Y(z), with their phase, term by term.
    shapes = fields.unit_correctors().map(fields.space.expansion.nodal)
    phases = {a: np.prod(x**a, axis=1)[:, None] / _factorial(a) for a in powers}
    waves = [
        sum(phases[a] * shapes.terms[b] for a, b in _pairs(power) if b in shapes.terms)
        for power in powers
    ]
    block = np.hstack(waves)

    # The change has the phase exp(−(y + z)·x), so its terms weigh the cell with powers of x.
    size = len(model.bands)
    stiffness: dict[Power, Array] = {}
    mass: dict[Power, Array] = {}
    moments = fields.cell.moments(operator, vary(fields.cell, name), centre, powers)
    for weight, matrices in zip(powers, moments, strict=True):
        for terms, matrix in zip((stiffness, mass), matrices, strict=True):
            products = inner(operator.comm, block, apply(matrix, block))
            matrix.destroy()
            _add_terms(terms, products.reshape(len(powers), size, -1, size), powers, weight)

    H = hermitian_operator(model.eigenvalues, np.ones(size), series_of(model).degrees(1, 2))
    zero = powers[0]
    of_test = Series({a + zero: (-1) ** sum(a) * term for a, term in H.terms.items()})
    of_envelope = Series({zero + a: term for a, term in H.terms.items()})
    left = of_test.times(Series(mass), 2).terms
    right = Series(mass).times(of_envelope, 2).terms
    found = {a: term - (left[a] + right[a]) / 2 for a, term in stiffness.items()}
    return Series(fields.cell.comm.bcast(found))


def _add_terms(
    terms: dict[Power, Array], products: Array, powers: list[Power], weight: Power
) -> None:
    """Add the products of all pairs of the waves' terms, under one weight, to a series in y, z."""
    for row, column in np.ndindex(len(powers), len(powers)):
        for of_y, of_z in _pairs(weight):
            power = (*np.add(powers[row], of_y).tolist(), *np.add(powers[column], of_z).tolist())
            if sum(power) <= 2:
                factor = (-1) ** sum(weight) / _factorial(of_y + of_z)
                terms[power] = terms.get(power, 0) + factor * products[row, :, column]


def _pairs(power: Power) -> Iterator[tuple[Power, Power]]:
    """All pairs of multi-indices with this sum."""
    for part in np.ndindex(*np.add(power, 1)):
        yield part, tuple(np.subtract(power, part).tolist())


def _factorial(power: Power) -> int:
    return prod(map(factorial, power))


def _true_near(cell: Medium, model: EffectiveModel, linear: Array) -> Array:
    """A changed cell's λ for the model's bands, as accurate as the model's own.

    A band of another symmetry may have crossed them, so they are the run that is nearest `linear`.
    """
    cell.require_lossless()
    tol = float(np.clip(3 * model.error_estimate, 1e-8, 1e-2))
    count = min(max(model.bands) + 2, cell.band_count)
    *_, level = islice(cell.discretisations(resolution_for(cell, tol, max(model.bands), None)), 2)
    values = solve_modes(level.operator, model.k, count, tol).values
    offsets = np.array(model.bands) - min(model.bands)
    runs = values[np.arange(len(values) - offsets[-1])[:, None] + offsets]
    return np.asarray(runs[np.abs(runs - linear).max(axis=1).argmin()])
