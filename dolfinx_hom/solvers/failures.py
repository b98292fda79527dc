"""Failures inside PETSc and SLEPc, as errors of ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..errors import ConvergenceError

_PETSC_OUT_OF_MEMORY = 55


@contextmanager
def translated(solver: str) -> Iterator[None]:
    """Raise a `ConvergenceError` for an error of PETSc's, and a callback's own error as it was."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        # slepc4py wraps PETSc's error in a SystemError, and petsc4py wraps a callback's in its own.
        cause: BaseException = error
        while isinstance(cause, PETSc.Error | SystemError) and (deeper := cause.__cause__):
            cause = deeper
        if not isinstance(cause, PETSc.Error | SystemError):
            raise cause from None
        raise ConvergenceError(f"{solver} failed: {_reason(cause)}") from error


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether an error, or one that has caused it, is a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY:
            return True
        error = error.__cause__
    return False


def _reason(error: BaseException) -> str:
    """The last line of PETSc's message that is not part of its traceback."""
    lines = [line.partition("] ")[2] or line for line in str(error).splitlines()]
    return next((line for line in reversed(lines) if line and "() at " not in line), repr(error))
