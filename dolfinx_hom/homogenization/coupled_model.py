"""The model of several long waves in a cell with fluids, such as Biot's two waves of pressure."""

from dataclasses import dataclass
from typing import Any, override

import numpy as np

from ..arrays import Array, unit_vector
from ..operators.long_waves import LongWaves
from .acoustic import with_real_largest
from .branch_series import branch_series, real_eigenpairs
from .cluster import ClusterModel
from .model import Direction
from .series import Series, sample_directions

# A squared speed below this share of the largest is rounding, as where layers slide.
_AT_REST = 1e-9


def coupling_powers(long_waves: LongWaves, count: int, pressures: int) -> Array:
    """The least power of q in each entry of H, if the last few of `count` amplitudes are pressures.

    The gradient of a pressure pushes a solid, and a solid's acceleration squeezes a fluid.
    """
    is_pressure = (np.arange(count) >= count - pressures).astype(int)
    return np.asarray(long_waves.coupling_powers(count) + is_pressure[:, None] - is_pressure)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CoupledLongWaves(ClusterModel):
    """A `ClusterModel` whose amplitudes are solids' rigid motions, and then fluids' pressures.

    Its matrices are not Hermitian, though their eigenvalues are real. `rho` has each solid's
    density with its added mass, and each fluid's compressibility. Layers of fluid whose pressures
    must balance across a plate share one amplitude.

    Attributes:
        pressures: How many of the amplitudes are pressures.
    """

    pressures: int

    @override
    def along(self, direction: Any) -> Direction:
        unit = unit_vector(direction, len(self.k), "a direction")
        terms = self._graded_terms(unit)
        fastest = self._fastest
        sizes = fastest / (10 * self._base_point.zone_radius) ** np.arange(len(terms))
        # The slowest wave can be far slower than the fastest, and is known as well.
        leading = np.abs(np.linalg.eigvals(terms[0]))
        slowest = leading[leading > _AT_REST * fastest].min(initial=fastest)
        resolutions = sizes * min(self._noise, slowest / fastest / 10)
        series = branch_series(terms, resolutions, is_hermitian=False).real
        squares = np.where(series[:, 0] > _AT_REST * fastest, series[:, 0], 0)
        series[:, 0] = squares
        modes = real_eigenpairs(terms[0], resolutions[0])[1].T
        bending = None
        if self.flexural and self.density is not None:
            bending = self.density * series[: self.flexural, 2]
        return Direction(
            direction=unit,
            rank=0,
            slopes=0 * squares,
            curvatures=squares,
            regime="parabolas",
            taylor=np.pad(series, [(0, 0), (2, 0)]),
            speeds=squares**0.5,
            polarisations=with_real_largest(modes),
            bending_stiffness=bending,
        )

    @property
    @override
    def _acoustic(self) -> bool:
        return True

    @property
    @override
    def _powers(self) -> Array:
        long_waves = LongWaves(self.lattice, self.flexural)
        return coupling_powers(long_waves, len(self.bands), self.pressures)

    @property
    def _fastest(self) -> float:
        """Roughly, the largest squared speed in any direction."""
        terms = self._shift.degrees(2).terms.values()
        return float(max(np.abs(np.diag(term)).max() for term in terms))

    @property
    def _grading(self) -> Array:
        """The power of q that each entry of H has beyond a solid's own."""
        return coupling_powers(LongWaves(self.lattice), len(self.bands), self.pressures) - 2

    @override
    def _matrix(self, q: Array, order: int) -> Array:
        highest = 4 + self._grading if order else self._powers
        return Series({a: H * (sum(a) <= highest) for a, H in self._shift.terms.items()})(q)

    @override
    def _dispersion(self, q: Array, order: int) -> Array:
        leading, values = (np.sort(np.linalg.eigvals(self._matrix(q, n)).real) for n in (0, order))
        # A branch without a speed may be zero to this order too, and what is left has either sign.
        is_still = leading <= _AT_REST * self._fastest * (q**2).sum(axis=-1, keepdims=True)
        return np.where(is_still, np.maximum(values, 0), values)

    @override
    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        values, modes = np.linalg.eig(self._matrix(q, order))
        means = modes[:, np.argsort(values.real)] / np.sqrt(self.rho)[:, None]
        shapes = self._cell.series("chi", q * bool(order))
        return np.asarray(shapes @ (means / np.linalg.norm(means, axis=0)))

    def _graded_terms(self, direction: Array) -> Array:
        """The terms of H/t² along q = t·direction, with each pressure divided by i·t·speed."""
        grading = self._grading
        degrees = range(1, self._shift.order + 1)
        plain = np.array([0 * grading, *(self._shift.degrees(n)(direction) for n in degrees)])
        graded = np.arange(2, len(plain) - grading.max())[:, None, None] + grading
        terms = np.take_along_axis(plain, graded, axis=0)
        return np.asarray(terms * (1j * self._fastest**0.5) ** -grading.astype(float))


def long_wave_invariants(model: CoupledLongWaves) -> list[tuple[Array, float]]:
    """The coefficients that must converge, each with the size below which it does not matter."""
    series = np.array([model.along(each).taylor for each in sample_directions(len(model.k))])
    fastest = series[:, :, 2].max()
    found = [(branch, 1e3 * _AT_REST * fastest) for branch in series[:, :, 2].T]
    found += [(branch, 0.0) for branch in series[:, : model.flexural, 4].T]
    # Two branches that nearly meet have large terms, which cancel in their sum.
    for degree in range(3, series.shape[2]):
        small = fastest * model.lattice.length ** (degree - 2) / 100
        found.append((series[:, :, degree].sum(axis=1), small))
    return found
