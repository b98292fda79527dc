"""Starting the FEniCSx stack in the right order, or saying what is wrong with it."""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import NoReturn

from . import launcher
from .errors import ComputationError
from .host import ranks_on_node, usable_cores

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# PETSc answers these with a crash report, though they only ask the process to end.
_ORDINARY_SIGNALS = ("SIGPIPE", "SIGTERM", "SIGHUP", "SIGQUIT")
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


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. Fresh pages for every array cost a fifth of a large job."""
    trim_threshold = -1
    mmap_threshold = -3
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 256 << 20)


def defer_unused_imports() -> None:
    """Load two parts of numpy only when they are used. scipy imports them, for 0.06 s, unasked."""
    import numpy

    for name in ("numpy.f2py", "numpy.testing"):
        if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name.partition(".")[2], module)


def leave(status: int) -> NoReturn:
    """Exit. A serial run skips the teardown of every module and matrix, which takes a while."""
    mpi = sys.modules.get("mpi4py.MPI")
    # Some PETSc options, such as -log_view, act only when PETSc is torn down.
    if mpi and mpi.COMM_WORLD.size == 1 and "PETSC_OPTIONS" not in os.environ:
        with suppress(OSError):
            sys.stderr.flush()
        mpi.Finalize()
        os._exit(status)
    sys.exit(status)


@cache
def start() -> None:
    """Import MPI, then PETSc and DOLFINx, and check that they suit this package."""
    try:
        if "mpi4py.MPI" not in sys.modules:
            _start_mpi()
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            use_one_thread()
        with _signals_kept():
            # Loaded after DOLFINx, SLEPc would bind to the older BLAS that comes with Basix.
            import_module("slepc4py.SLEPc")
            import dolfinx
            from petsc4py import PETSc
    except ComputationError:
        raise
    except (ImportError, RuntimeError) as error:
        raise ComputationError(f"the FEniCSx stack does not load ({error}). {_REMEDY}") from error
    if PETSc.ScalarType(0).dtype.name != "complex128":
        raise ComputationError(f"this PETSc lacks complex double-precision scalars. {_REMEDY}")
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ComputationError(f"DOLFINx {dolfinx.__version__} is too old. {_REMEDY}")


def _start_mpi() -> None:
    """Start MPI in an environment that suits it, and that child processes do not inherit."""
    import mpi4py

    # Loaded but not started, the library can say what it is.
    wanted = mpi4py.rc.initialize
    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = wanted if mpi4py.rc.finalize is None else mpi4py.rc.finalize
    settings = {}
    if launcher.runs_on_one_host(os.environ):
        # An unusable RDMA device would abort MPI_Init, and one host has no need of it.
        settings["UCX_TLS"] = "self,sm,tcp"
    if ranks_on_node() > usable_cores():
        settings |= SHARED_CORES
    settings = {name: value for name, value in settings.items() if name not in os.environ}
    hidden = {}
    os.environ.update(settings)
    try:
        from mpi4py import MPI

        library = MPI.Get_library_version()
        if mismatch := launcher.pmix_mismatch(library, os.environ):
            del sys.modules["mpi4py.MPI"]  # It must not pass for started.
            raise ComputationError(mismatch)
        hidden = {
            name: os.environ.pop(name)
            for name in launcher.misleading_variables(library, os.environ)
        }
        if not MPI.Is_initialized():
            MPI.Init_thread()
    finally:
        os.environ.update(hidden)
        for name in settings:
            del os.environ[name]


@contextmanager
def _signals_kept() -> Iterator[None]:
    """Give ordinary signals back to Python's handlers, once PETSc has taken them."""
    numbers = [getattr(signal, name) for name in _ORDINARY_SIGNALS]
    handlers = {number: signal.getsignal(number) for number in numbers}
    yield
    with suppress(ValueError):  # Only the main thread may.
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
