"""The modes that a profile traps: eigenvalues in a gap of the crystal at the mesh's boundary."""

from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..homogenization.model import base_point_of
from ..homogenization.series import sample_directions
from ..parallel import extent, joined
from ..solvers.blocks import apply, combine, diagonal
from ..solvers.eigen import ritz_pairs
from ..solvers.general_eigen import NearestPairs
from ..solvers.inverse import Inverse, SolverOptions
from ..solvers.lost_eigenvalues import search_until_complete
from .equation import EnvelopeEquation
from .macroscopic import as_vector

# Shares of the zone's radius at which the model's bands are sampled.
_RADII = np.append(0, np.geomspace(1e-3, 0.3, 50))
# A state with this share of itself in the rim belongs to the box.
_BOX_STATE = 0.3
# A state that absorption moves this share of half the gap off the real axis is a false one.
_FALSE_STATE = 0.25
# A sharper shift, as a share of half the gap, would mix a state with the box's at the same λ.
_BLUNT = 0.01
_ITERATIONS = 3
# Between branches, this many more are asked for, since some are false or belong to the box.
_SPARE = 4
_MOST_SEARCHES = 30
# A vector is a repeat if less than this share of its mass is new.
_REPEATED = 1e-7
# The error of a Ritz value is the square of this.
_RESIDUAL = 1e-7
# Distances from a gap's middle that differ by less than this share count as equal.
_TIE = 1e-6


@dataclass(frozen=True)
class FarGap:
    """A range of λ in which the crystal at the boundary has no waves, and its `middle`.

    Beside a band edge it is open on one side. It then ends where the profile is deepest, and
    that is its middle.
    """

    low: float
    high: float
    middle: float

    @property
    def is_closed(self) -> bool:
        """Whether it lies between two branches, and not beyond a band edge."""
        return bool(self.low < self.middle < self.high)

    @property
    def reach(self) -> float:
        """The distance from the middle to the continuum."""
        return max(self.high - self.middle, self.middle - self.low)

    def place_in_order(self, value: float) -> float:
        """The distance of an eigenvalue from the middle, by which modes are sorted.

        A wall traps pairs of modes at equal distances. The lower always comes first.
        """
        return abs(value - self.middle) * (1 + _TIE * (value > self.middle))

    def binding(self, value: float) -> float:
        """The distance of an eigenvalue from the continuum."""
        return self.reach - abs(value - self.middle)


def local_bands(equation: EnvelopeEquation, nodes: Array) -> Array:
    """λ (places, radii, directions, Q) of the uniform crystals like those at some nodes."""
    fields = equation.fields
    model = equation.model
    profile = equation.profile
    half = sample_directions(fields.dimension)
    along = base_point_of(model).zone_radius * _RADII[:, None, None] * np.vstack([half, -half])
    q = fields.offset + np.pad(along, [(0, 0), (0, 0), (0, len(model.k) - fields.dimension)])
    roots = np.sqrt(equation.coefficients.rho)
    H = equation.coefficients.operator.degrees(0, 1, 2)(q) / np.outer(roots, roots)
    if profile is None:
        return np.linalg.eigvalsh(H)[None]
    changes = profile.changes[nodes]
    # The extremes of each parameter, and a sample of what lies between.
    ranks = np.linspace(0, len(changes) - 1, 7 * bool(len(changes))).astype(int)
    changes = joined(fields.comm, changes[np.argsort(changes, axis=0)[ranks].ravel()])
    return np.linalg.eigvalsh(H + profile.shifts(changes)[:, None, None])


def far_gaps(equation: EnvelopeEquation) -> list[FarGap]:
    """The gaps between the model's branches, and those beyond a band edge."""
    boundary = equation.fields.on_boundary
    far, anywhere = (local_bands(equation, nodes) for nodes in (boundary, boundary | True))
    lows = far.min(axis=(0, 1, 2))
    highs = far.max(axis=(0, 1, 2))
    gaps = [FarGap(a, b, (a + b) / 2) for a, b in zip(highs[:-1], lows[1:], strict=True) if a < b]
    if lows[0] < far[:, -1].min():
        gaps.append(FarGap(anywhere.min(), lows[0], anywhere.min()))
    if highs[-1] > far[:, -1].max():
        gaps.append(FarGap(highs[-1], anywhere.max(), anywhere.max()))
    if not gaps:
        raise InputError(
            f"this model ({equation.model.feature}) has no gap at the box's boundary, so nothing "
            "is trapped. For a wall that runs out of the box, give the box only the axes across it"
        )
    return gaps


def trapped_modes(equation: EnvelopeEquation, count: int) -> list[tuple[float, FarGap, Array]]:
    """Up to `count` modes, nearest their gap's middle first. Collective.

    Each comes as its eigenvalue, its gap, and its nodal field.
    """
    found = []
    for gap in far_gaps(equation):
        if gap.reach > 1e-12 * abs(gap.middle):
            values, vectors = _in_gap(equation, gap, count)
            fields = map(equation.to_nodal, vectors.T)
            found += [(value, gap, U) for value, U in zip(values, fields, strict=True)]
    return sorted(found, key=lambda mode: mode[1].place_in_order(mode[0]))[:count]


def _in_gap(equation: EnvelopeEquation, gap: FarGap, count: int) -> tuple[Array, Array]:
    """The eigenvalues of the modes that one gap traps, and their vectors on the inner nodes."""
    A, M = equation.matrices
    _, unit = extent(equation.fields.comm, diagonal(M))
    # Off the very middle, where a wall's state lies exactly.
    target = gap.middle + 1e-3 * gap.reach * gap.is_closed

    with ExitStack() as cleanup:

        def owned(matrix: PETSc.Mat) -> PETSc.Mat:
            cleanup.callback(matrix.destroy)
            return matrix

        # This pencil has the eigenvalues (λ − target)/reach.
        terms: list[tuple[complex, PETSc.Mat]] = [
            (1 / (gap.reach * unit), A),
            (-target / (gap.reach * unit), M),
        ]
        if gap.is_closed:
            terms.append((-1j / unit, owned(_absorption(equation))))
        solver = NearestPairs(owned(combine(terms)), owned(combine([(1 / unit, M)])))
        cleanup.enter_context(closing(solver))
        search = _GapSearch(equation, gap, target, solver, count)
        nothing = np.empty((A.getLocalSize()[0], 0))
        basis = search_until_complete(nothing, search, _MOST_SEARCHES)

    values, basis = ritz_pairs(A, M, basis, _REPEATED)
    if gap.is_closed and len(values):
        for column, value in enumerate(values):
            basis[:, [column]] = _without_absorption(A, M, value, basis[:, [column]], gap)
        values, basis = ritz_pairs(A, M, basis, _REPEATED)
    return values, basis


class _GapSearch:
    """Adds the trapped modes that one more Krylov sequence finds. Collective."""

    def __init__(
        self,
        equation: EnvelopeEquation,
        gap: FarGap,
        target: float,
        solver: NearestPairs,
        count: int,
    ) -> None:
        self._equation = equation
        self._gap = gap
        self._target = target
        self._solver = solver
        self._count = count
        self._asked = count + _SPARE * gap.is_closed

    def __call__(self, known: Array) -> Array | None:
        """A block that spans the `known` modes and the new ones, or None if all are known."""
        gap = self._gap
        comm = self._equation.fields.comm
        roots, vectors = self._solver.search(self._asked, _RESIDUAL)
        is_inside = np.abs(self._target + gap.reach * roots.real - gap.middle) < gap.reach
        is_true = is_inside & (np.abs(roots.imag) < _FALSE_STATE)
        candidates = comm.bcast(np.flatnonzero(is_true))
        trapped = [n for n in candidates if not _of_box(self._equation, vectors[:, n])]
        block = np.hstack([known, vectors[:, trapped]])
        _, basis = ritz_pairs(*self._equation.matrices, block, _REPEATED)

        # If all that was asked for lies in the gap, but too little is trapped, ask for more.
        is_crowded = is_inside.all() and len(roots) >= self._asked
        if comm.bcast(is_crowded and len(trapped) < self._count):
            self._asked *= 2
        elif basis.shape[1] == known.shape[1]:
            return None
        else:
            self._asked = max(int(is_inside.sum()), 1)
        return basis


def _without_absorption(
    A: PETSc.Mat, M: PETSc.Mat, value: float, vector: Array, gap: FarGap
) -> Array:
    """A mode that was found with `_absorption`, freed of it by inverse iteration."""
    distance = _BLUNT * gap.reach
    with Inverse(combine([(1, A), (-value - 1j * distance, M)]), SolverOptions()) as inverse:
        for _ in range(_ITERATIONS):
            vector = distance * inverse(apply(M, vector))
    return vector


def _absorption(equation: EnvelopeEquation) -> PETSc.Mat:
    """A loss that is of the gap's size for waves that the mesh or the model cannot carry.

    Where a cone's branches bend back or the elements double them, they cross the gap again, and
    give false states. The loss moves those off the real axis, and barely touches the true ones.
    """
    fields = equation.fields
    space = equation.space
    U = as_vector(ufl.TrialFunction(space))
    V = as_vector(ufl.TestFunction(space))
    lengths = ufl.CellDiameter(fields.mesh) / (2 * space.ufl_element().degree)
    squares = lengths**2 + fields.constant(base_point_of(equation.model).zone_radius ** -2)
    density = fields.constant(np.diag(equation.coefficients.rho))
    return equation.inner_matrix(
        squares * ufl.inner(density * ufl.grad(U), ufl.grad(V)) * fields.dx
    )


def _of_box(equation: EnvelopeEquation, vector: Array) -> bool:
    share = equation.fields.rim_share(equation.to_nodal(vector))
    return bool(equation.fields.comm.bcast(share > _BOX_STATE))
