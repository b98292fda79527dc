"""The one loop that trains a reduced basis, for bands and for Green's functions alike."""

from collections.abc import Callable

from ...arrays import Array
from ...errors import ConvergenceError


def train_greedily(
    worst_points: Callable[[], Array], enrich: Callable[[Array], bool], most_rounds: int = 60
) -> None:
    """Enrich a basis where it is likely to be worst, until it passes there. Collective.

    Args:
        worst_points: Gives a few wavevectors at which the basis as it stands is most in doubt.
            If it gives none, every point has been seen.
        enrich: Measures the basis at such points, and adds what it lacks. It returns whether the
            basis was good enough there already.
        most_rounds: After this many rounds, the basis is given up.
    """
    for _ in range(most_rounds):
        points = worst_points()
        if not len(points) or enrich(points):
            return
    raise ConvergenceError("the reduced basis does not converge")
