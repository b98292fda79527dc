"""What slows a level's convergence: its part in the error estimate, and its words for the user."""

from ..arrays import Array
from ..errors import show_point
from ..geometry.mesh.singularities import PINCH, Singularity
from ..geometry.meshing.mesh_source import corner_obstacle
from ..operators.bloch import BlochOperator
from .discretisation import Discretisation
from .levels import Level, with_ungraded_corner

# Below this exponent, a metal's corner draws energy in at all scales, and no degree shows that.
_CRITICAL = 0.05


def judge_level(
    operator: BlochOperator,
    level: Level,
    corner: tuple[Singularity, Array] | None,
    unresolved_error: float,
    obstacle: str,
) -> Discretisation:
    """A level's discretisation, given the worst corner that its mesh is not graded toward."""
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
    return Discretisation(operator, level.safety_factor, unresolved_error, obstacle=obstacle)
