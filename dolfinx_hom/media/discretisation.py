"""One discretisation of a medium, with what is known of its error."""

import math
from dataclasses import dataclass

from .. import limits
from ..operators.bloch import BlochOperator
from .resolution import Resolution


@dataclass(frozen=True, eq=False)
class Discretisation:
    """One level of refinement.

    Attributes:
        operator: The discrete operator.
        safety_factor: The error may be this many times the change from the next coarser one.
        unresolved_error: An error that refinement does not show, such as a too singular corner's.
        exact: Whether there is no discretisation error at all.
        obstacle: What in the cell slows convergence, as a sentence for a warning.
        most_gain: The most by which all finer ones together can divide the error.
        edge_error: The most error that singular edges in 3D may leave.
    """

    operator: BlochOperator
    safety_factor: float = 1.0
    unresolved_error: float = 0.0
    exact: bool = False
    obstacle: str = ""
    most_gain: float = math.inf
    edge_error: float = 0.0

    @property
    def label(self) -> str:
        """The discretisation, in words."""
        return self.operator.label

    def solver_tol(self, resolution: Resolution) -> float:
        """The error that solvers should stay below. An exact medium gets every digit."""
        return limits.SMALLEST_TOL if self.exact else resolution.tol
