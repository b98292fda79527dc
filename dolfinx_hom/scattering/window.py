"""The Bloch waves that decay about as fast as a ring's trial wave.

Most eigenvalues of the face map Θ crowd at −1 and at 0: those of waves that decay far faster than
the trial wave, and far more slowly. The filter F = Θ(Θ + 1) sends both crowds to 0. Its eigenvalue
is 1/(2 cos Δ − 2) with Δ = (k − k₀)a, which falls as exp(−|Im Δ|). So a block of states that is
filtered a few times holds every wave near k₀, each as often as it is repeated.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint
from ..solvers.small_spectra import (
    eigenvalue_errors,
    eigenvalue_moves,
    invariant_subspace,
    widest_gap,
)
from .face_map import FaceMap
from .state_metric import StateMetric

# Up to this many links per state of the block, all of Θ costs less than two rounds of filtering.
_SMALL_FACE = 2
# The filter leaves nothing but rounding of a state that it shrinks by this factor.
_FILTERED_OUT = 1e-13
# What a round adds to earlier ones is left out below this length, where its forces are unsure.
_NOTHING_NEW = 1e-7
# Waves that decay more slowly than the trial wave are kept for about this many nepers per period.
_REACH_BEHIND = (2.0, 4.0)
# A correction to a solve is repeated at most this often. Each gains several digits.
_MOST_CORRECTIONS = 5
_ROUNDING = 2 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Extent:
    """How far a window reaches.

    Attributes:
        middle: The trial wave's Im ka.
        reach: No wave is missing up to this far above it, nor as far below it, up to 2.
        is_full: Whether that is as high as was asked. Otherwise the block is too small.
        contraction: The factor by which a further round of filtering shrinks the errors.
    """

    middle: float
    reach: float
    is_full: bool
    contraction: float


@dataclass(frozen=True, eq=False)
class Window:
    """Waves of both directions. All but their states is the same on every rank.

    Attributes:
        ka: Their wavenumbers times the period, with any multiple of 2π in the real part.
        errors: The error of each, from rounding and from the filtering.
        rounding: The part of that error which a last, corrected solve has shown.
        rates: Roughly, |d(ka)/d ln ω|.
        thetas: Their eigenvalues of Θ.
        theta: Θ on a basis of their span.
        flux: The Hermitian form of the energy flux on that basis.
        extent: How far the window reaches.
        states: This rank's rows of each wave's state.
    """

    ka: Array
    errors: Array
    rounding: Array
    rates: Array
    thetas: Array
    theta: Array
    flux: Array
    extent: Extent
    states: Array


class WindowIteration:
    """Subspace iteration with the filter. All methods are collective.

    Args:
        face_map: Θ.
        size: The even number of states to start with.
        reach: How many nepers per period beyond the trial wave's decay to look.

    Attributes:
        window: The waves as they stand.
        size: The number of states that were drawn.
        corrected: Whether each solve is corrected for rounding, at several times the cost.
    """

    size: int
    _block: Array

    def __init__(self, face_map: FaceMap, size: int, reach: float) -> None:
        self._map = face_map
        self._reach = reach
        self._all_states = 2 * face_map.faces.link_count
        self._random = np.random.default_rng(face_map.faces.comm.rank)
        self.corrected = False
        if face_map.faces.link_count <= _SMALL_FACE * size:
            self._start_whole()
        else:
            self._start_from_noise(size)

    def enlarge(self) -> None:
        """Double the block with random states."""
        count = min(self.size, self._all_states - self.size)
        noise = self._map.random_states(count, self._random)
        self._block = np.hstack([self._block, self._filtered(self._apply(noise))])
        self.size += count

    def accelerate(self, depth: int) -> None:
        """Replace the block by the best one in the span of `depth` rounds of filtering.

        Where many waves decay alike, as in a wide guide, this gains far more than those rounds.
        """
        metric = self._metric
        basis = newest = metric.orthonormal(self._block, _FILTERED_OUT)
        filtered = []
        while True:
            filtered.append(self._filtered(newest))
            newest = filtered[-1] - basis @ metric.products(basis, filtered[-1])
            newest = metric.orthonormal(newest, _NOTHING_NEW)
            if len(filtered) == depth or not newest.shape[1]:
                break
            newest = newest - basis @ metric.products(basis, newest)
            basis = np.hstack([basis, newest])
        images = np.hstack(filtered)
        values, vectors = np.linalg.eig(metric.products(basis, images))
        strongest = np.argsort(-np.abs(values))[: self.size]
        self._block = images @ np.linalg.qr(vectors[:, strongest]).Q

    def iterate(self) -> None:
        """Filter the block once more."""
        basis = self._metric.orthonormal(self._block, _FILTERED_OUT)
        images = self._apply(basis)
        self._block = self._apply(images + basis)
        filter_matrix = self._metric.fit(basis, self._block)
        near, extent = self._select(filter_matrix, self._metric.fit(basis, images))
        # Θ has wiped the crowd at 0 from the images, which would swamp a θ that is near −1.
        states = images @ near
        self.window = self._measure(states, self._block @ near - states, extent)

    def _start_whole(self) -> None:
        """Begin with Θ on every state there is, which often needs no filtering at all."""
        images = self._map(self._map.unit_states())
        self._metric = StateMetric(self._map.faces, images)
        self._block = images / self._metric.lengths(images)
        self.size = self._all_states
        on_face = self._map.on_face(images)
        factor = self._metric.factor(images)
        to_basis = np.linalg.inv(factor)
        theta = factor @ on_face @ to_basis
        near, extent = self._select(theta @ theta + theta, theta)
        weights = on_face @ to_basis @ near
        self.window = self._measure(images @ weights, images @ (on_face @ weights), extent)

    def _start_from_noise(self, size: int) -> None:
        images = self._map(self._map.random_states(size, self._random))
        self._metric = StateMetric(self._map.faces, images)
        self._block = self._filtered(images)
        self.size = size
        self.iterate()

    def _filtered(self, states: Array) -> Array:
        """F times states of unit length."""
        states = states / self._metric.lengths(states)
        return self._apply(self._apply(states) + states)

    def _select(self, filter_matrix: Array, theta: Array) -> tuple[Array, Extent]:
        """The span of the waves within reach, from F and Θ on one basis."""
        fading = np.sort(_fading(filter_matrix))
        is_complete = self.size == self._all_states or len(fading) < self.size
        # A block's last quarter converges too slowly, and only speeds up the rest.
        trusted = np.inf if is_complete else fading[3 * len(fading) // 4]
        highest = min(trusted, self._reach)
        lowest = highest - 1
        if trusted < self._reach:
            lowest = max(lowest, fading[len(fading) // 2])
        cut = widest_gap(fading, lowest, highest)
        near = invariant_subspace(filter_matrix, lambda value: abs(value) > np.exp(-cut))

        theta = adjoint(near) @ theta @ near
        behind = widest_gap(_fading(theta), *_REACH_BEHIND)
        near = near @ invariant_subspace(theta, lambda value: abs(value) > np.exp(-behind))
        # F is weakest on the far side of the zone, and a wave there must make the cut too.
        reach = np.arccosh(max(np.exp(cut) / 2 - 1, 1))
        return near, Extent(
            middle=self._map.ring.shift.imag,
            reach=reach,
            is_full=trusted >= self._reach,
            contraction=0.0 if is_complete else np.exp(cut - fading[-1]),
        )

    def _measure(self, states: Array, images: Array, extent: Extent) -> Window:
        """The waves in the span of some states, from their images under Θ."""
        metric = self._metric
        to_basis = np.linalg.inv(metric.factor(states))
        states = states @ to_basis
        images = images @ to_basis
        rough = metric.fit(states, images)
        # Only in corrected states do the forces belong to the fields, so those become the basis.
        basis = images + self._map.correction(states, images)
        missed = self._map(basis - states @ rough)
        rate = self._map.rate(basis @ rough)
        to_basis = np.linalg.inv(metric.factor(basis))
        rough = np.linalg.solve(to_basis, rough @ to_basis)
        basis, missed, rate = (block @ to_basis for block in (basis, missed, rate))
        change, theta_rate = np.hsplit(metric.fit(basis, np.hstack([missed, rate])), 2)
        theta = rough + change
        thetas, vectors = np.linalg.eig(theta)

        residual = metric.factor(missed - basis @ change)
        floor = np.diag(_ROUNDING * (1 + np.linalg.norm(theta, axis=0)))
        errors = eigenvalue_errors(theta, thetas, np.vstack([residual, floor]))
        rounding = eigenvalue_moves(rough, thetas)
        step = _ROUNDING**0.5 / (1 + np.linalg.norm(theta_rate))
        rates = eigenvalue_moves(theta + step * theta_rate, thetas) / step

        ka = self._map.ring.shift - 1j * np.log(1 + 1 / thetas)
        slopes = 1 / np.abs(thetas * (thetas + 1))
        return Window(
            ka=ka,
            errors=slopes * (errors + rounding) + _ROUNDING * np.abs(ka),
            rounding=slopes * rounding,
            rates=slopes * rates,
            thetas=thetas,
            theta=theta,
            flux=self._map.flux_form(basis),
            extent=extent,
            states=basis @ vectors,
        )

    def _apply(self, states: Array) -> Array:
        """Θ·states, corrected if need be until only new rounding is left."""
        images = self._map(states)
        before = np.inf
        for _ in range(_MOST_CORRECTIONS if self.corrected else 0):
            correction = self._map.correction(states, images)
            images = images + correction
            lengths = self._metric.lengths(images) + np.finfo(float).tiny
            change = (self._metric.lengths(correction) / lengths).max(initial=0)
            if change**2 < _ROUNDING or change > before / 2:
                break
            before = change
        return images


def _fading(matrix: Array) -> Array:
    """The nepers by which a matrix shrinks each of its eigenvectors."""
    return np.asarray(-np.log(np.abs(np.linalg.eigvals(matrix)) + np.finfo(float).tiny))
