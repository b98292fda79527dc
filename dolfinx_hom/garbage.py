"""Giving back the memory and the communicators of meshes that are no longer in use.

On several ranks, PETSc only marks a dropped object, and frees it when all ranks clean up its
communicator together. Each DOLFINx mesh has a communicator of its own, which is gone with the mesh
while PETSc's twin of it still holds the garbage. So an empty object keeps hold of each twin.
"""

import gc
import weakref
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from .errors import ComputationError
from .parallel import world_ranks

# One level of a computation makes about this many communicators at most.
_NEEDED_COMMUNICATORS = 40


@dataclass(frozen=True, eq=False)
class _Watched:
    """A shared mesh, and an empty PETSc object on its communicator."""

    mesh: weakref.ref[Any]
    anchor: PETSc.IS


_WATCHED: dict[tuple[int, ...], list[_Watched]] = {}


def watch(mesh: Any) -> None:
    """Have `collect_garbage` look after the objects on a mesh's communicator. Collective."""
    if mesh.comm.size > 1:
        watched = _WATCHED.setdefault(world_ranks(mesh.comm), [])
        if not any(each.mesh() is mesh for each in watched):
            watched.append(_Watched(weakref.ref(mesh), PETSc.IS().createStride(0, comm=mesh.comm)))


def collect_garbage(comm: MPI.Comm) -> None:
    """Free what all ranks have dropped, and refuse to go on without communicators. Collective."""
    _clean_up(comm)
    if all(comm.allgather(_has_communicators())):
        return
    gc.collect()
    _clean_up(comm)
    if not all(comm.allgather(_has_communicators())):
        raise ComputationError(
            "MPI is running out of communicators, of which each DOLFINx mesh holds about ten. Keep "
            "fewer meshes alive, and fewer Cells and results that are made of them"
        )


def _clean_up(comm: MPI.Comm) -> None:
    if comm.size == 1:
        return
    watched = _WATCHED.get(world_ranks(comm), [])
    # Those that are gone before the cleaning can leave no garbage after it.
    gone = comm.allgather([each.mesh() is None for each in watched])
    for each, *is_gone in zip(list(watched), *gone, strict=True):
        PETSc.garbage_cleanup(each.anchor.comm)
        if all(is_gone):
            each.anchor.destroy()
            watched.remove(each)
    PETSc.garbage_cleanup(comm)


def _has_communicators() -> bool:
    """Whether enough are left. Only trying tells, and DOLFINx would abort the process."""
    made = []
    try:
        for _ in range(_NEEDED_COMMUNICATORS):
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for comm in made:
            comm.Free()
    return True
