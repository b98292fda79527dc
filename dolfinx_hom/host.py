"""The memory and the cores that this job may use, which can be far less than the node has."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_LOCAL_SIZES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE")


def ranks_on_node(environment: Mapping[str, str] = os.environ) -> int:
    """How many ranks the launcher put on this node. Slurm lists all nodes, as in 32(x2),16."""
    listing = next(filter(None, map(environment.get, _LOCAL_SIZES)), "1")
    return max(map(int, re.findall(r"(?<![x\d])\d+", listing)), default=1) or 1


def memory_per_rank() -> float:
    """In bytes: the least of the node's memory and the cgroups' limits, shared among the ranks."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits) / ranks_on_node()


def usable_cores() -> float:
    """The cores that the ranks on this node may run on, or the time that the cgroups allow."""
    cores = [float(os.cpu_count() or 1)]
    with suppress(AttributeError, OSError):  # Only Linux has affinities.
        own = os.sched_getaffinity(0)
        # A launcher may bind each rank to a core of its own, and then it has them all itself.
        cores.append(len(own | os.sched_getaffinity(os.getppid()) if ranks_on_node() > 1 else own))
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us") + _numbers(
            folder / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            cores.append(quota[0] / quota[1])
    return min(cores)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it, in version 2 or in version 1."""
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (own, *own.parents))


def _numbers(path: Path) -> list[float]:
    """The whole numbers in a file. "max" and −1 stand for no limit, and are left out."""
    with suppress(OSError):
        return [float(word) for word in path.read_text().split() if word.isdigit()]
    return []
