"""The exact Green's function of a chain, a laminate or a guide: one cell between two half-spaces.

With a single lattice vector there is no zone to sum over. So the cost does not grow with the length
of the field, and long waves lose nothing.
"""

from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, distinct_rows
from ..media.convergence import PointwiseEstimator
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.resolution import Resolution
from ..operators.sampler import Sampler
from ..parallel import from_root
from ..scattering.crossing import Crossing
from ..scattering.open_slab import OpenSlab, matched_admittance
from ..scattering.scattering_matrix import ScatteringMatrix, with_echoes
from ..scattering.slab import MeshedSlab
from .bloch_integral import Integral, field_distance, point_load

# With more unknowns on the first mesh's face, dense matrices cost more than a reduced basis.
_SMALL_FACE = 150
# The field is found again with these multiples of the frequency and of the admittance. The first
# stands for the rounding of the cell's own numbers, and the second changes that of the solves.
_OTHER_ROUNDINGS = ((1 + 1e-15, 0.37), (1 - 1e-15, 2.9))
# Rounding is claimed to be this many times the largest change that they make.
_ROUNDING_MULTIPLE = 10


@dataclass(frozen=True, eq=False)
class _Receivers:
    """Points, each as a place in the meshed cell and a number of periods.

    Attributes:
        places: The distinct positions within a period, (places, d).
        place: For each point, which of them it repeats.
        periods: For each point, how many periods it lies beyond that place.
    """

    places: Array
    place: Array
    periods: Array

    @classmethod
    def of(cls, points: Array, crossing: Crossing) -> "_Receivers":
        periods = np.floor(crossing.depth(points[:, :1]) + 1e-11)
        places = points.copy()
        places[:, :1] -= np.outer(periods, crossing.period * crossing.direction)
        first, place = distinct_rows(np.round(places / crossing.period, 13) + 0.0)
        return cls(places[first], place, periods.astype(int))


def has_small_face(cell: Medium, resolution: Resolution) -> bool:
    """Whether the cell has one lattice vector, and few unknowns on its face. Collective."""
    if cell.lattice.dimension > 1:
        return False
    return next(cell.discretisations(resolution)).operator.wall_size <= _SMALL_FACE


def integrate_guided(
    cell: Medium, resolution: Resolution, frequency: complex, source: Array, points: Array
) -> Integral:
    """The Green's function at a complex frequency, to the tolerance. Collective."""
    crossing = Crossing.checked(cell.lattice, None, None)
    receivers = _Receivers.of(points, crossing)

    def solve(discretisation: Discretisation) -> Integral:
        operator = cell.true_operators(discretisation.operator)(frequency)
        load, home = point_load(operator, source)
        with (
            closing(MeshedSlab(operator, crossing)) as slab,
            operator.sampler(receivers.places) as sampler,
        ):
            offsets = np.rint(crossing.depth(sampler.translations - home[:1])).astype(int)
            periods = receivers.periods + offsets[receivers.place]
            field = partial(_field, slab, slab.restrict(load), sampler, receivers.place, periods)
            admittance = matched_admittance(slab, frequency)
            u, *others = (
                field(tuning * frequency, factor * admittance)
                for tuning, factor in ((1, 1), *_OTHER_ROUNDINGS)
            )
        rounding = _ROUNDING_MULTIPLE * max(field_distance(other, u) for other in others)
        return Integral(u, 0.0, rounding, operator.dofs, discretisation.obstacle)

    estimator = PointwiseEstimator(cell, resolution.tol)
    for step in steps(cell, resolution, solve, estimator):
        change = field_distance(step.coarse.u, step.fine.u)
        if estimator.converged(change, step.discretisation, step.fine.rounding):
            break
    found = step.fine
    return Integral(found.u, estimator.estimate, found.rounding, found.dofs, found.obstacle)


def _field(
    slab: MeshedSlab,
    load: Array,
    sampler: Sampler,
    place: Array,
    periods: Array,
    frequency: complex,
    admittance: float,
) -> Array:
    """The values (receivers, components, forces) on one discretisation. Collective.

    Args:
        slab: The source's cell.
        load: The source's loads on it, one per force.
        sampler: Interpolation at the distinct places of the receivers.
        place: For each receiver, which of those it repeats.
        periods: For each receiver, how many cells it lies from the source's.
        frequency: The complex frequency.
        admittance: The Y of the slab's ports.
    """
    operator = slab.operator
    ports = 2 * slab.faces.link_count
    with closing(OpenSlab(slab, frequency, admittance)) as opened:
        fields = opened.solve(np.hstack([opened.port_loads(), load]))
        outgoing = opened.outgoing(fields, np.eye(ports, fields.shape[1]))
    values = sampler.values(slab.nodal(fields)).reshape(-1, operator.components, fields.shape[1])
    cells, which = np.unique(periods, return_inverse=True)

    whole, emitted = np.hsplit(outgoing, [ports])
    incoming = from_root(operator.comm, lambda: _incoming_waves(whole, emitted, cells))
    u = np.empty((len(which), operator.components, operator.components), dtype=complex)
    order = np.argsort(which, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(which))[:-1])
    for cell, waves, rows in zip(cells, incoming, members, strict=True):
        strengths = np.vstack([waves, (cell == 0) * np.eye(operator.components)])
        u[rows] = values[place[rows]] @ strengths
    return u


def _incoming_waves(whole: Array, emitted: Array, cells: Array) -> list[Array]:
    """The waves that enter some ascending cells, if a source in cell 0 alone emits these.

    `whole` is one cell's scattering matrix, with the ports of the left face first.
    """
    matrix = ScatteringMatrix.of(whole)
    endless = matrix.endless()
    ahead = endless.from_left
    behind = endless.from_right
    nothing = np.zeros_like(ahead)
    surroundings = np.block([[behind, nothing], [nothing, ahead]])
    leaving = with_echoes(whole @ surroundings, emitted)
    to_left, to_right = np.vsplit(leaving, 2)
    waves = {0: surroundings @ leaving}

    step = with_echoes(matrix.from_right @ ahead, matrix.rightward)
    for cell, entering in _passed_on(step, to_right, cells[cells > 0]).items():
        waves[cell] = np.vstack([entering, ahead @ (step @ entering)])
    step = with_echoes(matrix.from_left @ behind, matrix.leftward)
    for cell, entering in _passed_on(step, to_left, -cells[cells < 0][::-1]).items():
        waves[-cell] = np.vstack([behind @ (step @ entering), entering])
    return [waves[cell] for cell in cells]


def _passed_on(step: Array, first: Array, cells: Array) -> dict[int, Array]:
    """What enters some ascending cells, if `first` enters cell 1 and each applies `step`."""
    entering = {}
    wave = first
    reached = 1
    for cell in cells:
        wave = np.linalg.matrix_power(step, cell - reached) @ wave
        entering[cell] = wave
        reached = cell
    return entering
