"""Compiling forms through a cache that processes, nodes and users share without a lock.

The cache holds only finished libraries, each put there by one atomic rename. FFCx never sees it:
it works in a scratch folder of the process's own, with links to the libraries that may fit.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx.fem
import ffcx.naming

from ..arrays import Array
from ..errors import CompilerError, InputError
from ..files import remove_abandoned, replacing
from ..parallel import on_root, together

# Fixed, so that one user's configuration of DOLFINx does not change the libraries' names.
_JIT_OPTIONS = {
    "cffi_extra_compile_args": ["-O2", "-g0"],
    "cffi_debug": False,
    "cffi_libraries": [],
}
_SCRATCH = ".dolfinx-hom-compiling-"


@cache
def cache_directory() -> Path:
    """The first that is writable of $DOLFINX_HOM_CACHE, the user's cache, and a temporary one."""
    chosen = os.environ.get("DOLFINX_HOM_CACHE")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    private = [Path(home, "dolfinx-hom"), Path(tempfile.gettempdir(), f"dolfinx-hom-{os.getuid()}")]
    for directory in [Path(chosen), *private] if chosen else private:
        shared = directory not in private
        with suppress(OSError):
            directory.mkdir(mode=0o777 if shared else 0o700, parents=True, exist_ok=True)
            # The cache holds code that gets loaded, so a stranger's folder must be a chosen one.
            if (shared or directory.stat().st_uid == os.getuid()) and os.access(directory, os.W_OK):
                remove_abandoned(directory, re.escape(_SCRATCH) + r"\w+")
                return directory.absolute()
    raise CompilerError(
        f"cannot write the form cache {chosen or private[0]}: set DOLFINX_HOM_CACHE to a writable "
        "folder"
    )


def compile_form(comm: MPI.Comm, form: Any, sides: Array | None = None) -> dolfinx.fem.Form:
    """A UFL form, compiled. Its ds(1) is over the `sides`: (cell, facet of it). Collective."""

    # DOLFINx prepares the mesh collectively, so only the compiling itself is done rank by rank.
    def compile_with(options: dict[str, Any]) -> Any:
        return dolfinx.fem.compile_form(MPI.COMM_SELF, form, {"scalar_type": complex}, options)

    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    coefficients, constants = (
        {c: c for c in own} for own in (form.coefficients(), form.constants())
    )
    compiled = _through_cache(comm, form.signature(), compile_with)
    parts = {}
    if sides is not None:
        parts[dolfinx.fem.IntegralType.exterior_facet] = [(1, sides.astype("int32").ravel())]
    return dolfinx.fem.create_form(compiled, spaces, spaces[0].mesh, parts, coefficients, constants)


def compile_expression(comm: MPI.Comm, expression: Any, points: Array) -> dolfinx.fem.Expression:
    """A UFL expression at reference points, compiled. Collective."""
    return _through_cache(
        comm,
        ffcx.naming.compute_signature([(expression, points)], ""),
        lambda options: dolfinx.fem.Expression(
            expression, points, MPI.COMM_SELF, jit_options=options
        ),
    )


def _through_cache(
    comm: MPI.Comm, signature: str, compile_with: Callable[[dict[str, Any]], Any]
) -> Any:
    """Rank 0 goes first. A rank that cannot see its library then compiles one of its own."""
    first = on_root(comm, lambda: _load_or_compile(signature[:24], compile_with))
    return together(
        comm, lambda: _load_or_compile(signature[:24], compile_with) if comm.rank else first
    )


def _load_or_compile(key: str, compile_with: Callable[[dict[str, Any]], Any]) -> Any:
    directory = cache_directory()
    readable = filter(None, map(os.environ.get, ("DOLFINX_HOM_CACHE", "DOLFINX_HOM_PRECOMPILED")))
    libraries = {
        library.name.removeprefix(f"{key}-"): library.absolute()
        for folder in (*map(Path, readable), directory)
        for library in folder.glob(f"{key}-libffcx_*.so")
        if os.access(library, os.R_OK)
    }
    # Links need no right to execute, so they can be local. A new library does need it.
    with suppress(ImportError):  # A damaged library is replaced.
        if libraries:
            return _compile_in(None, libraries, key, compile_with)
    return _compile_in(directory, {}, key, compile_with)


def _compile_in(
    parent: Path | None,
    libraries: dict[str, Path],
    key: str,
    compile_with: Callable[[dict[str, Any]], Any],
) -> Any:
    with tempfile.TemporaryDirectory(
        prefix=_SCRATCH, dir=parent, ignore_cleanup_errors=True
    ) as name:
        scratch = Path(name)
        for module, library in libraries.items():
            (scratch / module).symlink_to(library)
            for marker in (".c", ".c.cached"):  # They tell FFCx that the library is complete.
                (scratch / (module.partition(".")[0] + marker)).touch()
        try:
            compiled = compile_with(_JIT_OPTIONS | {"cache_dir": scratch})
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # Some of UFL's errors are no Exceptions.
            if libraries and isinstance(error, ImportError):
                raise
            raise _explained(error) from error
        for library in scratch.glob("libffcx_*.so"):
            # Another user may have been first, and then their library serves.
            if library.name not in libraries:
                with (
                    suppress(OSError),
                    replacing(cache_directory() / f"{key}-{library.name}") as draft,
                ):
                    shutil.copyfile(library, draft)
                    draft.chmod(0o755)
    return compiled


def _explained(error: BaseException) -> Exception:
    """The error, laid at the door of the C compiler, of the cache, or of the user's expression."""
    if type(error).__module__.startswith(("cffi", "distutils", "setuptools")):
        return CompilerError(f"a form does not compile (is a C compiler installed?): {error}")
    if isinstance(error, OSError | ImportError):
        return CompilerError(
            f"the form cache {cache_directory()} must be writable, and allow executable files: "
            f"{error}"
        )
    return InputError(f"UFL or FFCx cannot handle a coefficient: {type(error).__name__}: {error}")
