"""The complex wavenumbers of least decay at one frequency, on one discretisation.

Rounding lets one ring tell waves apart over a few decades of |μ| only. So the search climbs in
windows: the first is about Im k = 0, and each further one starts where the last one ended.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..notation import spoken
from ..operators.bloch import BlochOperator
from ..solvers.blocks import apply, column_products
from ..spectrum.points.observables import polarisation
from .condensed import CondensedSlab, condense
from .crossing import Crossing
from .face_map import FaceMap
from .ring import Ring
from .slab import MeshedSlab
from .wavenumbers import Wavenumbers, settle
from .window import WindowIteration

# The trial wave's ka, above a window's bottom. It keeps clear of the real axis and of Re ka = 0 and
# π, where waves gather. The others serve if a wave lies on it all the same.
_TRIAL_WAVES = (2.7 + 0.35j, -2.3 + 0.6j, 1.6 + 0.9j)
_TOO_NEAR = 300
# The height of a window in nepers per period. Each neper multiplies rounding by e.
_LEAST_REACH = 6.0
_MOST_REACH = 15.0
# The states of a block beyond the two that each wanted wave takes, one for either direction.
_SPARE_STATES = 8
# A window seldom holds more waves than this, however many are wanted.
_MOST_FIRST_STATES = 24
# No wave that a mesh resolves loses more nepers than this from one layer of nodes to the next.
_MOST_DECAY_PER_LAYER = 10
# A mass of a chain can lose this many, before the frequency's square overflows.
_MOST_DECAY_PER_MASS = 600
_RINGS_KEPT = 3
# Past this many nepers per period, a wave's energy lies wherever the cell happens to begin.
_MOST_POLARISED_DECAY = 1.0


class WavenumberSolver:
    """Finds the waves that cross a crystal in one way. All methods are collective.

    Args:
        operator: The discretisation.
        true_operators: For each frequency, that with the true materials.
        crossing: The direction, and the wavevector across it.
    """

    def __init__(
        self,
        operator: BlochOperator,
        true_operators: Callable[[complex], BlochOperator],
        crossing: Crossing,
    ) -> None:
        self._operator = operator
        self._true_operators = true_operators
        self._crossing = crossing
        self._slab: MeshedSlab | None = None
        self._condensed: CondensedSlab | None = None
        self._rings: dict[complex, Ring] = {}

    def prepare_range(self, omegas: Array) -> None:
        """Get ready for many frequencies. The materials must be lossless and fixed."""
        self._condensed = condense(self._slab_at(omegas[0]), omegas)

    def solve(self, omega: complex, count: int, tol: float) -> Wavenumbers:
        """The `count` waves of least decay or a few more, and fewer if the mesh has no more.

        Their errors stay below `tol`, relative to the larger of |k| and π/a, if rounding allows.
        """
        links = self._slab_at(omega).faces.link_count
        count = min(count, links)
        reach = float(np.clip(np.log(tol / 1e-14), _LEAST_REACH, _MOST_REACH))
        found = Wavenumbers(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0), np.zeros((0, 3)))
        bottom = 0.0
        while len(found.ka) < count and bottom < self._most_decay(links):
            more, bottom = self._search(omega, bottom, reach, count - len(found.ka), tol)
            found = found.followed_by(more)
            if links == 1 and not len(found.ka):
                bottom = max(bottom, self._just_below_only_wave(omega, bottom))
        return found

    def close(self) -> None:
        """Free the matrices."""
        for owner in (*self._rings.values(), self._condensed, self._slab):
            if owner:
                owner.close()
        self._rings.clear()
        self._condensed = None
        self._slab = None

    def _search(
        self, omega: complex, bottom: float, reach: float, count: int, tol: float
    ) -> tuple[Wavenumbers, float]:
        """The waves of the window from Im ka = `bottom` up, and where the next window starts."""
        size = min(2 * count + _SPARE_STATES, _MOST_FIRST_STATES)
        for trial_wave in _TRIAL_WAVES:
            with self._face_map(omega, trial_wave + 1j * bottom) as face_map:
                iteration = WindowIteration(face_map, size, reach)
                if np.abs(iteration.window.thetas).max(initial=0) < _TOO_NEAR:
                    found, states, top = settle(iteration, bottom, count, tol)
                    if self._operator.physics.has_polarisation and not bottom:
                        shares = self._polarisation(face_map.ring, found.ka, states)
                        found = replace(found, polarisation=shares)
                    if not face_map.ring.can_correct:
                        unseen = np.finfo(float).eps * self._operator.contrast * self._operator.dofs
                        found = replace(found, errors=found.errors + unseen)
                    return found, top
        raise ComputationError(
            f"rounding leaves nothing of the waves at {spoken().equation(omega.real)}"
        )

    def _polarisation(self, ring: Ring, ka: Array, states: Array) -> Array:
        """The shares of kinetic energy (waves, 3). They are NaN for waves that decay fast."""
        operator = self._operator
        crossing = self._crossing
        observable = polarisation(operator)
        shares = np.full((len(ka), 3), np.nan)
        for wave in operator.comm.bcast(np.flatnonzero(ka.imag < _MOST_POLARISED_DECAY)):
            nodal = ring.slab.nodal(ring.trial_wave * states[: ring.faces.size, [wave]])
            nodal = nodal / np.sqrt(
                column_products(operator.comm, nodal, apply(operator.mass, nodal))
            )
            k = crossing.direction
            if crossing.transverse.any():
                k = crossing.transverse + ka[wave].real / crossing.period * k
            shares[wave] = observable.of_modes(k, np.ones(1), nodal)[0]
        return shares

    def _just_below_only_wave(self, omega: complex, low: float) -> float:
        """An Im ka within a window's reach below that of a 1D crystal's wave, by bisection."""
        high = np.inf
        while high - low > _LEAST_REACH / 3 and low < self._most_decay(1):
            middle = min(2 * low, (low + high) / 2)
            if self._only_wave_is_above(omega, middle):
                low = middle
            else:
                high = middle
        return low - 1

    def _only_wave_is_above(self, omega: complex, decay: float) -> bool:
        """Whether it decays faster. Then its θ has Re θ < −1/2, and the backward wave's is 0."""
        with self._face_map(omega, _TRIAL_WAVES[0].real + 1j * decay) as face_map:
            theta = face_map.on_face(face_map(face_map.unit_states()))
        return bool(np.trace(theta).real < -0.5)

    def _slab_at(self, omega: complex) -> MeshedSlab:
        """The slab with the materials of a frequency. All is kept while they stay the same."""
        operator = self._true_operators(omega)
        if self._slab is None or not self._slab.is_made_of(operator):
            self.close()
            self._slab = MeshedSlab(operator, self._crossing)
        return self._slab

    def _face_map(self, omega: complex, shift: complex) -> closing[FaceMap]:
        """Θ about a trial wave, on the present slab."""
        assert self._slab is not None
        if shift not in self._rings:
            if len(self._rings) == _RINGS_KEPT:
                self._rings.popitem()[1].close()
            # A condensed slab's fields span the cell, so a fast decay cannot be divided out.
            slab = self._condensed if shift in _TRIAL_WAVES else None
            self._rings[shift] = Ring(slab or self._slab, shift)
        return closing(FaceMap(self._rings[shift], omega))

    def _most_decay(self, links: int) -> float:
        """The Im ka past which there is no use in looking."""
        layers = self._operator.dofs / links
        return layers * (_MOST_DECAY_PER_MASS if links == 1 else _MOST_DECAY_PER_LAYER)
