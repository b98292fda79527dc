"""What the environment says of the launcher that started this process, before MPI does."""

import os
from collections.abc import Mapping

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_REMEDY = "Use that library's own mpirun, or srun --mpi=pmi2 for MPICH."


def launcher_rank() -> int | None:
    """This process's rank according to its launcher."""
    ranks = (os.environ.get(name, "") for name in _RANKS)
    return next((int(rank) for rank in ranks if rank.isdigit()), None)


def launched_size(environment: Mapping[str, str]) -> tuple[str, int] | None:
    """The variable that counts the processes that were started together, and their number."""
    if in_slurm_shell(environment):
        return None
    return next(
        ((n, int(environment[n])) for n in _SIZES if environment.get(n, "").isdigit()), None
    )


def in_slurm_shell(environment: Mapping[str, str]) -> bool:
    """Whether this runs by hand under `srun --pty`, whose other tasks run nothing."""
    own_launcher = any(name in environment for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"))
    first = environment.get("SLURM_PROCID", "0") == "0"
    return "SLURM_PTY_PORT" in environment and first and not own_launcher


def launcher_mismatch(world_size: int, environment: Mapping[str, str]) -> str | None:
    """A message if a launcher started several processes that do not see each other."""
    name, started = launched_size(environment) or ("", 1)
    if world_size > 1 or started == 1:
        return None
    return (
        f"the launcher started {started} processes ({name}), but each is rank 0 of 1: it does not "
        f"match the MPI library. {_REMEDY} For independent copies on purpose, unset {name}."
    )


def pmix_mismatch(library: str, environment: Mapping[str, str]) -> str | None:
    """A message if starting this MPI library would abort, for want of the launcher's PMIx."""
    if not _lacks_pmix(library, environment) or _needs_no_pmix(environment):
        return None
    return (
        "the launcher speaks PMIx (Open MPI's mpirun, or srun --mpi=pmix), which does not match "
        f"the MPI library, {' '.join(library.splitlines()[0].split())}. {_REMEDY}"
    )


def misleading_variables(library: str, environment: Mapping[str, str]) -> list[str]:
    """The variables that would make MPI abort, or wait for ranks that will never come."""
    # A task of an srun that was started from such a shell has the same variables, but no terminal.
    if in_slurm_shell(environment) and _has_terminal():
        return [name for name in environment if name.startswith(("PMI_", "PMIX_"))]
    if _lacks_pmix(library, environment):
        return [name for name in environment if name.startswith("PMIX_")]
    return []


def runs_on_one_host(environment: Mapping[str, str]) -> bool:
    """Whether all ranks are known to share this node."""
    if "MPI_LOCALNRANKS" in environment:
        return environment["MPI_LOCALNRANKS"] == environment.get("PMI_SIZE")
    if in_slurm_shell(environment):
        return _has_terminal() or not any(name in environment for name in _RANKS)
    return _needs_no_pmix(environment) or not any(
        name in environment for name in (*_SIZES, "PMIX_RANK")
    )


def _lacks_pmix(library: str, environment: Mapping[str, str]) -> bool:
    offered = any(name in environment for name in ("PMIX_RANK", "PMIX_NAMESPACE"))
    # MPICH lists its configuration. Of builds that derive from it, too little is known.
    return offered and "MPICH configure" in library and "pmix" not in library.lower()


def _needs_no_pmix(environment: Mapping[str, str]) -> bool:
    # MPICH's own mpirun, inside a job of a PMIx launcher, serves its ranks itself.
    if in_slurm_shell(environment) or "MPI_LOCALNRANKS" in environment:
        return True
    return (launched_size(environment) or ("", 0))[1] == 1


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True
