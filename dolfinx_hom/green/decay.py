"""How fast the field from a band edge really decays: the complex wavenumber at ω.

An envelope's decay length comes from the band's curvature, and holds only next to the edge. The
true one is found across planes of the lattice. Between their normals, its ratio to the envelope's
is taken to be that of the nearest.
"""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..geometry.lattices.lattice import Lattice, integer_box
from ..homogenization.series import contract, sample_directions
from ..media.medium import Medium
from ..media.resolution import Resolution
from ..operators.bloch import BlochOperator
from ..parallel import share_out
from ..scattering.crossing import Crossing
from ..scattering.forward import phase_distance
from ..scattering.wave_solver import WavenumberSolver
from ..spectrum.eigensolves.eigenmodes import solve_modes
from .band_edges import DetunedEdge, curvature
from .gap_survey import GapSurvey

# An edge with less than this share of the longest decay length does not show in the far field.
_MINOR_EDGE = 0.5
# An edge's own wave has an Im k between these multiples of the envelope's.
_OWN_DECAYS = (0.2, 1.5)
# And its Re k is nearer to the edge's than this share of its Im k.
_OTHER_PLACE = 0.7
# An envelope whose decay lengths differ by less than this share has no axes of its own.
_ISOTROPIC = 0.02
# The waves that are looked through, beyond one for each of the edge's bands.
_MORE_WAVES = 2
_PRECISION = 1e-5
# Deep in a gap, the slowest wave in some direction may belong to another edge.
_FEWEST_DIRECTIONS = 2


def true_edges(
    cell: Medium, resolution: Resolution, edges: list[DetunedEdge], survey: GapSurvey
) -> list[DetunedEdge]:
    """The edges with the crystal's own decay lengths, by decreasing length. Collective."""
    if not edges:
        return []
    bands = max(max(edge.model.bands) for edge in edges)
    rough = replace(resolution, tol=survey.tol, bands=bands, focus=None)
    operator = next(cell.discretisations(rough)).operator
    # Copies of an edge by symmetry decay alike.
    originals = [next(e for e in edges if _is_like(e, edge, survey.tol)) for edge in edges]
    distinct = list(dict.fromkeys(originals))
    measure = partial(_decay_lengths, operator, survey.omega)
    pairs = share_out(operator.kpoint_comm(cell.comm), measure, distinct)

    found = []
    for edge, original in zip(edges, originals, strict=True):
        if pair := pairs[distinct.index(original)]:
            edge = replace(edge, decay_length=pair[0], shortest_decay_length=pair[1])
        elif edge.decay_length > _MINOR_EDGE * edges[0].decay_length:
            warn(
                f"the decay length of band {edge.model.bands[0]}'s edge comes from its curvature "
                "alone, and may be a third too short or worse"
            )
        found.append(edge)
    return sorted(found, key=lambda edge: -round(edge.decay_length / cell.lattice.length, 3))


def _is_like(first: DetunedEdge, second: DetunedEdge, tol: float) -> bool:
    """Whether two edges have the same bands, and envelopes that decay alike."""
    own, other = ((edge.decay_length, edge.shortest_decay_length) for edge in (first, second))
    return first.model.bands == second.model.bands and np.allclose(
        own, other, rtol=10 * tol, atol=0
    )


def _decay_lengths(
    operator: BlochOperator, omega: float, edge: DetunedEdge
) -> tuple[float, float] | None:
    """An edge's longest and shortest decay length. None if its wave is not found."""
    if not operator.factors_fit:
        return None
    model = edge.model
    # A mesh shifts the edge, so ω is shifted with it.
    modes = solve_modes(operator, model.k, max(model.bands), _PRECISION**2)
    shift = modes.values[np.array(model.bands) - 1].mean() - model.eigenvalues[0]
    shifted = np.sqrt(omega**2 + shift)

    axes = _axes(edge)
    normals = _normals(operator.lattice, axes)
    lengths = np.array([_decay_length(operator, edge, shifted, normal) for normal in normals])
    is_found = np.isfinite(lengths)
    if is_found.sum() < min(len(normals), _FEWEST_DIRECTIONS):
        return None
    lengths = lengths[is_found]
    directions = _unit(normals[is_found])
    ratios = lengths / _envelope_lengths(edge, directions)
    nearest = np.abs(axes @ directions.T).argmax(axis=1)
    lengths = np.append(lengths, ratios[nearest] * _envelope_lengths(edge, axes))
    return float(lengths.max()), float(lengths.min())


def _axes(edge: DetunedEdge) -> Array:
    """The directions of the envelope's slowest and fastest decay, unless all are alike."""
    curvatures = curvature(edge.model)
    directions = sample_directions(len(edge.model.k))
    if len(curvatures) == 1:
        directions = np.linalg.eigh(curvatures[0, 0].real).eigenvectors.T
    lengths = _envelope_lengths(edge, directions)
    if np.ptp(lengths) <= _ISOTROPIC * lengths.max():
        return directions[:0]
    return np.asarray(directions[[lengths.argmax(), lengths.argmin()]])


def _normals(lattice: Lattice, axes: Array) -> Array:
    """The short reciprocal vectors to look along.

    In 2D they are all four. In 3D, where each takes long, they are the nearest to each axis, or
    else the shortest and a diagonal.
    """
    steps = integer_box(lattice.dimension)
    vectors = steps[[tuple(step) > tuple(-step) for step in steps]] @ lattice.short_reciprocal
    if lattice.dimension < 3:
        return np.asarray(vectors)
    lengths = np.linalg.norm(vectors, axis=1)
    chosen = [lengths.argmin(), lengths.argmax()]
    if len(axes):
        chosen = list(np.abs(axes @ _unit(vectors).T).argmax(axis=1))
    return np.asarray(vectors[np.unique(chosen)])


def _envelope_lengths(edge: DetunedEdge, directions: Array) -> Array:
    """The decay length of the envelope's slowest branch, along each direction."""
    bends = np.linalg.eigvalsh(contract(curvature(edge.model), directions, 2))
    return np.asarray(np.sqrt(np.abs(bends).max(axis=1) / abs(edge.detuning)))


def _decay_length(operator: BlochOperator, edge: DetunedEdge, omega: float, normal: Array) -> float:
    """1/Im k of the edge's slowest wave along a reciprocal vector, or NaN."""
    crossing = Crossing.through(edge.model.k, normal)
    with closing(WavenumberSolver(operator, lambda _: operator, crossing)) as solver:
        ka = solver.solve(omega, len(edge.model.bands) + _MORE_WAVES, _PRECISION).ka
    expected = crossing.period / _envelope_lengths(edge, crossing.direction[None])[0]
    apart = phase_distance(ka.real, crossing.period * edge.model.k @ crossing.direction)
    slowest, fastest = expected * np.array(_OWN_DECAYS)
    is_own = (apart <= _OTHER_PLACE * ka.imag) & (slowest < ka.imag) & (ka.imag < fastest)
    return float(crossing.period / ka.imag[is_own][0]) if is_own.any() else np.nan


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
