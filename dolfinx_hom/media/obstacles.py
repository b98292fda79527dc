"""What slows a level's convergence: its part in the error estimate, and its words for the user."""

import math

from .. import limits
from ..arrays import Array
from ..errors import InputError, show_point
from ..geometry.mesh.singularities import PINCH, Singularity
from ..geometry.meshing.mesh_source import corner_obstacle
from ..operators.bloch import BlochOperator
from ..operators.finite_element import FiniteElementOperator
from ..operators.periodic_space import varying_rule
from .coefficients import JUMP_RULES
from .discretisation import Discretisation
from .levels import Level, with_ungraded_corner

# Below this exponent, a metal's corner draws energy in at all scales, and no degree shows that.
_CRITICAL = 0.05
# A kink inside the cells leaves an error of one over the degree, as a corner of this exponent does.
_JUMP_EXPONENT = 0.25
# At best the error then falls as this power of the degree. If even that cannot meet the tolerance,
# the refinement stops.
_JUMP_RATE = 2.0
_JUMP = "a coefficient jumps inside cells of the mesh. Refine the mesh, or fit it to the interface"


def judge_level(
    operator: BlochOperator,
    level: Level,
    corner: tuple[Singularity, Array] | None,
    unresolved_error: float,
    obstacle: str,
    jump_error: float = 0.0,
) -> Discretisation:
    """A level's discretisation, given the worst corner that its mesh is not graded toward.

    `jump_error` is that of the integrals of coefficients that have jumps or kinks inside cells.
    """
    most_gain = math.inf
    if jump_error:
        # A rule's error on a jump falls as its degree to the power 3/2.
        gain = (JUMP_RULES[operator.dimension][0] / varying_rule(level.degree)) ** 1.5
        unresolved_error += jump_error * gain / 2
        level = with_ungraded_corner(level, _JUMP_EXPONENT)
        most_gain = (limits.DEGREE[operator.dimension] / level.degree) ** _JUMP_RATE
        obstacle = obstacle or _JUMP
    if isinstance(operator, FiniteElementOperator) and (walls := operator.continuum.unmatched):
        # λ changes at most as much as the volume does, and ω half as much.
        unresolved_error += walls.gap_volume / operator.continuum.enclosure.body_volume / 2
    if corner is not None:
        singularity, place = corner
        level = with_ungraded_corner(level, singularity.exponent)
        if singularity == PINCH or (singularity.plasmonic and singularity.exponent < _CRITICAL):
            unresolved_error += PINCH.strength
            obstacle = corner_obstacle(singularity, place)
        obstacle = obstacle or (
            "the field is singular where materials or clamps meet near "
            f"{show_point(place.round(9))}, and "
            "the mesh is not graded there. Refine it toward such corners, or round them off"
        )
    return Discretisation(
        operator, level.safety_factor, unresolved_error, obstacle=obstacle, most_gain=most_gain
    )


def refuse_hinges(level: Discretisation, is_pinched: bool) -> None:
    """Refuse a cell with fluids whose parts touch at a point. A hinge would be a false band."""
    if is_pinched and level.operator.physics.has_fluid:
        raise InputError(f"in a cell with a fluid, {level.obstacle}")
