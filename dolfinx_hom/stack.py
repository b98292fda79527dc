"""Starting the FEniCSx stack in the right order, or saying what is wrong with it."""

import os
import sys
from collections.abc import Mapping
from functools import cache
from typing import NoReturn

from .errors import ComputationError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# With more ranks than cores, MPICH must sleep while it waits, or it starves the rank awaited.
SHARED_CORES = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
}
_REMEDY = (
    "Either install this package with its extra into a new environment, "
    "pip install '.[wheels]', or activate a complex build of DOLFINx 0.11 with SLEPc "
    "(conda: 'petsc=*=complex*'; official image: source /usr/local/bin/dolfinx-complex-mode)."
)


def use_one_thread() -> None:
    """Keep BLAS to one thread, unless the environment already sets a number."""
    if any(name in os.environ for name in _THREAD_VARIABLES):
        return
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def launcher_mismatch(world_size: int, environment: Mapping[str, str]) -> str | None:
    """A message if a launcher started several processes that do not see each other."""
    for name in _LAUNCHER_SIZES:
        started = environment.get(name, "")
        if started.isdigit():
            if world_size > 1 or int(started) == 1:
                return None
            return (
                f"the launcher started {started} processes ({name}), but each is rank 0 of 1: "
                "it does not match the MPI library. Use that library's own mpirun, or "
                f"srun --mpi=pmi2 for MPICH. For independent copies on purpose, unset {name}."
            )
    return None


def launcher_rank() -> int | None:
    """This process's rank according to its launcher, known before MPI starts."""
    ranks = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))
    return next((int(rank) for rank in ranks if rank.isdigit()), None)


def leave(status: int) -> NoReturn:
    """Exit. A serial run skips the teardown of every module and matrix, which takes a while."""
    mpi = sys.modules.get("mpi4py.MPI")
    # Some PETSc options, such as -log_view, act only when PETSc is torn down.
    if mpi and mpi.COMM_WORLD.size == 1 and "PETSC_OPTIONS" not in os.environ:
        sys.stderr.flush()
        mpi.Finalize()
        os._exit(status)
    sys.exit(status)


@cache
def start() -> None:
    """Import MPI, then PETSc and DOLFINx, and check that they suit this package."""
    if "mpi4py.MPI" not in sys.modules and _runs_on_one_host():
        # An unusable RDMA device would abort MPI_Init, and one host has no need of it.
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
        for name, value in SHARED_CORES.items():
            os.environ.setdefault(name, value)
    try:
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            use_one_thread()
        import dolfinx
        from petsc4py import PETSc
        from slepc4py import SLEPc  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise ComputationError(f"the FEniCSx stack does not load ({error}). {_REMEDY}") from error
    if PETSc.ScalarType(0).dtype.name != "complex128":
        raise ComputationError(f"this PETSc lacks complex double-precision scalars. {_REMEDY}")
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ComputationError(f"DOLFINx {dolfinx.__version__} is too old. {_REMEDY}")


def _runs_on_one_host() -> bool:
    environment = os.environ
    if "MPI_LOCALNRANKS" in environment:
        return environment["MPI_LOCALNRANKS"] == environment.get("PMI_SIZE")
    return not any(name in environment for name in (*_LAUNCHER_SIZES, "PMIX_RANK"))
