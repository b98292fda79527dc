"""The forward waves of one window, iterated until they can be trusted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..solvers.small_spectra import widest_gap
from .forward import is_forward
from .window import Window, WindowIteration

# Filtering that leaves more than this share of the error in each round is accelerated.
_FAST_CONTRACTION = 0.05
_ACCELERATED_ROUNDS = 8
# After this many turns that fall short, the block is doubled.
_TURNS = 4
# After this many turns with corrected solves that gain little, only rounding is left.
_STALLS = 2


@dataclass(frozen=True, eq=False)
class Wavenumbers:
    """Waves that go forward, ascending in Im k.

    Attributes:
        ka: The wavenumbers times the period, with the real part in (−π, π].
        errors: The error of each that the solver and rounding leave.
        rates: Roughly, |d(ka)/d ln ω|, by which an error of the mesh is magnified.
        polarisation: The shares of each one's kinetic energy, (waves, 3), as for bands, or NaN.
    """

    ka: Array
    errors: Array
    rates: Array
    polarisation: Array

    @property
    def scales(self) -> Array:
        """What each error is compared with: the larger of |ka| and π."""
        return np.maximum(np.abs(self.ka), np.pi)

    def first(self, count: int) -> "Wavenumbers":
        """The `count` of least decay."""
        return Wavenumbers(*(values[:count] for values in vars(self).values()))

    def followed_by(self, more: "Wavenumbers") -> "Wavenumbers":
        """The wavenumbers with `more` appended, which decay faster."""
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Wavenumbers(*map(np.concatenate, pairs))


def settle(
    iteration: WindowIteration, bottom: float, count: int, tol: float
) -> tuple[Wavenumbers, Array, float]:
    """Iterate until a window's first waves meet `tol`, or rounding keeps them from it. Collective.

    Args:
        iteration: The window's iteration.
        bottom: The Im ka at which the window begins.
        count: How many waves are wanted. The window may hold fewer.
        tol: The error asked of them, relative to the larger of |ka| and π.

    Returns:
        The waves, their states, and the Im ka at which the next window should begin.
    """
    best: _Attempt | None = None
    stalls = turns = 0
    while True:
        attempt = _judge(iteration.window, bottom, count)
        is_fast = iteration.window.extent.contraction < _FAST_CONTRACTION
        if attempt.is_enough:
            has_gained = best is None or attempt.error < best.error / 2
            stalls = 0 if has_gained or not is_fast else stalls + 1
            if best is None or attempt.error < best.error:
                best = attempt
            if best.error <= tol or (iteration.corrected and stalls >= _STALLS):
                return best.waves, best.states, best.top

        is_rounded = attempt.rounding > max(tol, attempt.error) / 4 and is_fast
        if not iteration.corrected and (stalls or is_rounded):
            iteration.corrected = True
            stalls = 0
        turns += 1
        if not attempt.is_enough or (turns >= _TURNS and not is_fast):
            iteration.enlarge()
            turns = 0
        if not is_fast:
            iteration.accelerate(_ACCELERATED_ROUNDS)
        iteration.iterate()


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A window's waves after one turn, with the largest relative errors of the wanted ones."""

    waves: Wavenumbers
    states: Array
    top: float
    is_enough: bool
    error: float
    rounding: float


def _judge(window: Window, bottom: float, count: int) -> _Attempt:
    own, top = _own_waves(window, bottom)
    scales = np.maximum(np.abs(_in_zone(window.ka, 0.0)), np.pi)
    # Any wave counts whose error leaves room for it to be among the wanted ones.
    highest = window.ka.imag[own[count - 1]] if len(own) >= count else top
    rivals = _may_lie_between(window, bottom, highest)
    errors = window.errors[own]
    unknown = np.full((len(own), 3), np.nan)
    return _Attempt(
        waves=Wavenumbers(_in_zone(window.ka[own], errors), errors, window.rates[own], unknown),
        states=window.states[:, own],
        top=top,
        is_enough=len(own) >= count or window.extent.is_full,
        error=(window.errors / scales)[rivals].max(initial=0),
        rounding=(window.rounding / scales)[rivals].max(initial=0),
    )


def _own_waves(window: Window, bottom: float) -> tuple[Array, float]:
    """The window's forward waves by rising decay, and the Im ka up to which they go."""
    decay = window.ka.imag
    extent = window.extent
    if extent.middle - extent.reach >= bottom:
        return np.arange(0), bottom
    top = extent.middle + extent.reach
    if extent.is_full:  # The next window must agree on which side each wave lies.
        top = widest_gap(decay, top - 0.5, top)
    is_own = (decay > bottom) if bottom else is_forward(window)
    own = np.flatnonzero(is_own & (decay <= top))
    return own[np.argsort(decay[own])], top


def _may_lie_between(window: Window, low: float, high: float) -> Array:
    decay = window.ka.imag
    return np.asarray((decay + window.errors >= low) & (decay - window.errors <= max(high, low)))


def _in_zone(ka: Array, errors: Array | float) -> Array:
    """Re ka in (−π, π], and exactly on the real axis or the zone's edge if within its error."""
    phase = (ka.real + np.pi) % (2 * np.pi) - np.pi
    phase = np.where(np.pi - np.abs(phase) <= errors, np.pi, phase)
    return np.asarray(phase + 1j * np.where(ka.imag <= errors, 0, ka.imag))
