"""Compiling forms through a cache that many processes can share."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import ComputationError
from ..parallel import together


@cache
def cache_directory() -> Path:
    """$DOLFINX_HOM_CACHE, else the user's cache, else a private folder among the temporary files.

    Forms compiled into a read-only image, under $DOLFINX_HOM_PRECOMPILED, are copied in.
    """
    if chosen := os.environ.get("DOLFINX_HOM_CACHE"):
        candidates = [Path(chosen)]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        candidates = [
            Path(home, "dolfinx-hom"),
            Path(tempfile.gettempdir(), f"dolfinx-hom-{os.getuid()}"),
        ]
    for directory in candidates:
        with suppress(OSError):
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that gets loaded, so a stranger's folder will not do.
            trusted = chosen or directory.stat().st_uid == os.getuid()
            if trusted and os.access(directory, os.W_OK):
                _copy_precompiled(directory)
                return directory
    raise ComputationError(
        f"cannot write the form cache {candidates[0]}: set DOLFINX_HOM_CACHE to a writable folder"
    )


def compile_cached(comm: MPI.Comm, compile_with: Callable[[dict[str, Any]], Any]) -> Any:
    """Call `compile_with(jit_options)` while no other process compiles. Collective."""
    directory = together(comm, cache_directory)
    try:
        with _exclusive(directory, comm.rank == 0):
            return compile_with({"cache_dir": directory, "timeout": 600})
    except Exception as error:  # FFCx, cffi and the C compiler each raise their own.
        raise ComputationError(
            f"a form does not compile (is a C compiler installed?): {error}"
        ) from error


@contextmanager
def _exclusive(directory: Path, wanted: bool = True) -> Iterator[None]:
    with open(directory / "lock", "a") as lock:
        # Without locks, as on some cluster file systems, FFCx's own marker files still protect us.
        with suppress(OSError):
            if wanted:
                fcntl.flock(lock, fcntl.LOCK_EX)
                _remove_unfinished(directory)
        yield


def _remove_unfinished(directory: Path) -> None:
    """Delete what a killed compilation left: FFCx would wait for it to finish."""
    names = set(os.listdir(directory))
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            os.unlink(directory / name)


def _copy_precompiled(directory: Path) -> None:
    source = Path(os.environ.get("DOLFINX_HOM_PRECOMPILED") or directory)
    if source == directory:
        return
    with _exclusive(directory):
        for marker in source.glob("*.c.cached"):
            if not (directory / marker.name).exists():
                stem = marker.name.removesuffix(".c.cached")
                for library in source.glob(f"{stem}*.so"):
                    shutil.copyfile(library, directory / library.name)
                (directory / f"{stem}.c").touch()
                (directory / marker.name).touch()
