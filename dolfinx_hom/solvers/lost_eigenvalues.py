"""Making sure that a Krylov solver has lost no eigenvalue.

One Krylov sequence holds one copy of a repeated eigenvalue, save by rounding. So a result counts as
complete only when a further search, from a new random start, adds nothing to it.
"""

from collections.abc import Callable

from ..errors import ConvergenceError


def search_until_complete[T](found: T, search: Callable[[T], T | None], most_searches: int) -> T:
    """Search again and again, until nothing more turns up. Collective.

    Args:
        found: What is known so far.
        search: Looks once more, and returns all that is known then, or None if it is complete.
        most_searches: After this many that each bring something new, the solver is not trusted.
    """
    for _ in range(most_searches):
        more = search(found)
        if more is None:
            return found
        found = more
    raise ConvergenceError("the eigensolver keeps finding eigenvalues that it had missed")
