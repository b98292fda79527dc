"""Things on meshes that are kept for later, but only so many at a time.

Each DOLFINx mesh, space and factorization holds MPI communicators, and MPICH has just 2,048. So the
oldest of such things are let go, and are computed again if they are ever wanted.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

from .parallel import world_ranks


@dataclass(eq=False)
class Shelf:
    """Room for `size` things, for each set of ranks."""

    size: int
    _things: dict[tuple[int, ...], WeakValueDictionary[int, "Kept[Any]"]] = field(
        default_factory=dict
    )
    _counters: dict[tuple[int, ...], "count[int]"] = field(default_factory=dict)

    def admit(self, thing: "Kept[Any]", comm: MPI.Comm) -> None:
        """Add a thing, and let go of the oldest if there is no room. Collective."""
        ranks = world_ranks(comm)
        things = self._things.setdefault(ranks, WeakValueDictionary())
        things[next(self._counters.setdefault(ranks, count()))] = thing
        # Ranks drop their references at different times, and must still let go of the same ones.
        numbers = sorted(set().union(*comm.allgather(list(things))))
        for number in numbers[: -self.size]:
            if (oldest := things.pop(number, None)) is not None:
                oldest.let_go()


class Kept[T]:
    """A value that its shelf may let go of. Constructing it is collective.

    Args:
        shelf: Where it is kept.
        comm: The ranks that hold it.
        value: The value.
        again: What computes it once more. Collective.
    """

    def __init__(self, shelf: Shelf, comm: MPI.Comm, value: T, again: Callable[[], T]) -> None:
        self._shelf = shelf
        self._comm = comm
        self._again = again
        self._value: T | None = value
        shelf.admit(self, comm)

    @property
    def value(self) -> T:
        """The value. Collective, if it was let go."""
        if (value := self._value) is None:
            self._value = value = self._again()
            self._shelf.admit(self, self._comm)
        return value

    def let_go(self) -> None:
        """Forget the value."""
        self._value = None
