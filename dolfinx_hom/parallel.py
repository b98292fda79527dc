"""Sharing work among ranks so that a failure on one is raised on all."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from .arrays import Array
from .errors import ComputationError, InputError


def together[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work`, which must not communicate over `comm`, and return this rank's result."""
    if comm.size == 1:
        return work()
    result: Any = None
    failure: Exception | None = None
    try:
        result = work()
    except (InputError, ComputationError, OSError, MemoryError, np.linalg.LinAlgError) as error:
        failure = error
    except Exception as error:  # Foreign exceptions may not survive pickling.
        failure = ComputationError(f"rank {comm.rank} failed: {error!r}")
    for reported in comm.allgather(failure):
        if reported is not None:
            raise reported
    return result


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do `work` on rank 0. The other ranks get None. Collective."""
    return together(comm, work if comm.rank == 0 else lambda: None)


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give every rank the result. Collective."""
    result: Any = on_root(comm, work)
    return result if comm.size == 1 else comm.bcast(result)


def share_out[S, T](comm: MPI.Comm, work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Map `work` over `items`, dealt out to the ranks. Every rank gets all results."""
    if comm.size == 1:
        return [work(item) for item in items]
    mine = together(comm, lambda: [work(item) for item in items[comm.rank :: comm.size]])
    hands = comm.allgather(mine)
    return [hands[index % comm.size][index // comm.size] for index in range(len(items))]


def total(comm: MPI.Comm, part: Array) -> Array:
    """The sum of `part` over the ranks. Collective."""
    if comm.size == 1:
        return part
    summed = np.array(part, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def joined(comm: MPI.Comm, part: Array) -> Array:
    """Every rank's `part`, concatenated in rank order. Collective."""
    return part if comm.size == 1 else np.concatenate(comm.allgather(part))


def extent(comm: MPI.Comm, values: Array) -> tuple[float, float]:
    """The least and the largest of all ranks' real `values`. Collective."""
    low = comm.allreduce(values.min(initial=np.inf), MPI.MIN)
    high = comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
    return float(low), float(high)


def first_of(comm: MPI.Comm, count: int) -> int:
    """Where this rank's `count` items start among those of all ranks. Collective."""
    return sum(comm.allgather(count)[: comm.rank])


def world_ranks(comm: MPI.Comm) -> tuple[int, ...]:
    """A communicator's ranks in the world, which all its duplicates share."""
    own = comm.Get_group()
    world = MPI.COMM_WORLD.Get_group()
    ranks = tuple(own.Translate_ranks(None, world))
    own.Free()
    world.Free()
    return ranks
