"""The condition that a crystal's wall puts on the envelope of a band edge.

At the edge's own frequency, the crystal has the mode φ, and a field that grows linearly with the
distance d from the wall. All other waves die out. The wall allows one mixture of the two, whose
envelope is U = ℓ + d far from it. So U = ℓ ∂U/∂d on the wall, with the *extrapolation length* ℓ.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.layer import ON_FACE, Layer
from ..homogenization.isolated import IsolatedModel
from ..media.convergence import ErrorEstimator
from ..media.cuts import lumped_end, meshed_as
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import SupervisedRefinement
from ..media.requests import resolution_for
from ..operators.bloch import BlochOperator
from ..parallel import extent
from ..transmission.piece import Piece
from .edge_row import EdgeRow
from .wall_condition import WallCondition, angle_of

# The wall's angle is held to this multiple of the tolerance, as effective coefficients are.
WALL_SLACK = 100
# That of a chain has only this error.
_ROUNDING = 1e-12


def wall_condition(
    cell: Medium,
    model: IsolatedModel,
    layer: Layer,
    inward: int,
    is_clamped: bool,
    axes: int,
    tol: float,
) -> WallCondition:
    """The condition of a wall in a layer's first face. Collective.

    The crystal lies toward that layer's normal if `inward` is 1, and the other way if it is −1. The
    envelope varies along the first `axes`.
    """
    wall = layer.start * layer.spacing
    if end := lumped_end(cell, wall, inward, is_clamped):
        return _from_relation(model, wall, inward, *end)
    layer = replace(layer, start=layer.start - round(layer.start))
    cell = meshed_as(cell, layer)

    def solve(level: Discretisation, before: WallCondition | None) -> WallCondition:
        fitted = _on_mesh(level.operator, layer)
        with closing(Piece(level.operator, lambda _: level.operator, fitted)) as piece:
            row = EdgeRow(piece, model, inward, is_clamped)
            found = row.condition(WALL_SLACK * tol / 10)
            if before is None:  # The first mesh is good enough for small corrections.
                before = row.with_corrections(found, axes)
        return replace(
            before, angle=found.angle, error=found.error, boundary_layer=found.boundary_layer
        )

    estimator = ErrorEstimator(cell, WALL_SLACK * tol)
    levels = cell.discretisations(resolution_for(cell, tol, model.bands[0], None))
    for step in SupervisedRefinement(levels, solve, estimator):
        change = abs(np.sin(step.fine.angle - step.coarse.angle))
        if estimator.converged(change, step.discretisation, step.fine.error):
            break
    return replace(step.fine, angle=cell.comm.bcast(step.fine.angle), error=estimator.estimate)


def _on_mesh(operator: BlochOperator, layer: Layer) -> Layer:
    """The copy of a layer that a mesh fills. A user's own mesh cannot be cut to fit."""
    low, high = extent(operator.comm, layer.depth(operator.positions))
    planes = np.floor(low + 100 * ON_FACE)
    if high > planes + 1 + 100 * ON_FACE:
        raise InputError(
            "a wall cuts the mesh of this Cell. Put the wall on a side of the mesh, or write the "
            "mesh to a file, with a group for each material"
        )
    return replace(layer, start=layer.start + planes)


def _from_relation(
    model: IsolatedModel, wall: float, inward: int, x: Array, weights: Array
) -> WallCondition:
    """The condition of a wall on a line, at which Σ weights·u(x) = 0."""
    phi = model.sample("phi", x[:, None])
    growing = inward * (phi * (x - wall) + model.sample("chi1", x[:, None])[:, 0])
    value = -complex(weights @ growing)
    slope = model.lattice.volume * complex(weights @ phi)
    return WallCondition(angle_of(value, slope), _ROUNDING)
