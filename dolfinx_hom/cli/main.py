"""Running a command: exit status, messages, and one voice for all ranks."""

import gc
import logging
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from typing import Any, NoReturn, TextIO

from .. import launcher, stack
from ..errors import AccuracyWarning, ComputationError, InputError
from ..progress import one_job
from .arguments import parse
from .progress_display import ProgressDisplay

# A rank that fails waits this long to learn whether all did, before it ends the others.
_SECONDS_TO_AGREE = 10
# An abort also ends the launcher, which must first have had time to pass the message on.
_SECONDS_TO_PRINT = 1


def console() -> NoReturn:
    """The entry point. Whatever the C libraries print goes to standard error."""
    stack.use_one_thread()
    stack.keep_freed_memory()
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    output = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="replace")
    os.dup2(2, 1)
    status = main(sys.argv[1:], output)
    with suppress(BrokenPipeError):
        output.close()
    stack.leave(status)


def main(argv: Sequence[str], output: TextIO) -> int:
    """Run one command, print its result on `output`, and return the exit status."""
    try:
        try:
            with (
                open(os.devnull, "w") as silence,
                redirect_stdout(silence if launcher.launcher_rank() else output),
            ):
                options = parse(argv)
        except SystemExit:  # After --help or --version.
            return 0
        text = _execute(options)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    if text is not None:
        with suppress(BrokenPipeError):
            print(text, file=output, flush=True)
    return 0


def _execute(options: Any) -> str | None:
    """The text to print, on rank 0."""
    stack.start()
    stack.defer_unused_imports()
    from mpi4py import MPI

    from ..json_values import to_json
    from .session import Session

    comm = MPI.COMM_WORLD
    logger = logging.getLogger("dolfinx_hom")
    if mismatch := launcher.launcher_mismatch(comm.size, os.environ):
        raise ComputationError(mismatch)
    progress = ProgressDisplay(sys.stderr)
    logger.setLevel(
        logging.ERROR if comm.rank else logging.WARNING if options.quiet else logging.INFO
    )
    logger.addHandler(progress)
    try:
        with warnings.catch_warnings(record=True) as caught, Session(options, comm) as session:
            warnings.simplefilter("always", AccuracyWarning)
            with one_job():
                record, table = import_module(f".{options.command}", __package__).execute(session)
            session.check_petsc_options()
            notes = [str(note.message) for note in caught if note.category is AccuracyWarning]
            record["warnings"] = list(dict.fromkeys(notes))
            written = session.write_outputs(record)
    finally:
        logger.removeHandler(progress)
        progress.close()
        logger.setLevel(logging.NOTSET)
    if comm.rank:
        return None
    for note in record["warnings"]:
        print(f"warning: {note}", file=sys.stderr)
    return to_json(record) if options.json else f"{table()}{written}"


def _fail(error: BaseException) -> int:
    """Say what went wrong once. If only some ranks failed, end them all."""
    status = (
        2 if isinstance(error, InputError) else 130 if isinstance(error, KeyboardInterrupt) else 1
    )
    known = isinstance(error, InputError | ComputationError | OSError)
    reasons = {KeyboardInterrupt: "interrupted", MemoryError: "out of memory"}
    message = str(error) if known else reasons.get(type(error), f"{type(error).__name__}: {error}")
    if os.environ.get("DOLFINX_HOM_TRACEBACK"):
        traceback.print_exception(error)
    comm = _world()
    alone = comm is not None and not _all_arrive(comm)
    if comm is None or comm.rank == 0 or alone:
        with suppress(BrokenPipeError):
            print(f"error: {message}", file=sys.stderr, flush=True)
    if alone:
        time.sleep(_SECONDS_TO_PRINT)
        comm.Abort(status)
    elif comm is not None:
        comm.barrier()
    return status


def _world() -> Any:
    """The world communicator, if there are other ranks to think of."""
    if "mpi4py.MPI" not in sys.modules and launcher.launcher_rank() is None:
        return None
    with suppress(ComputationError):  # If the stack cannot start, that is the error at hand.
        stack.start()
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.size > 1 else None


def _all_arrive(comm: Any) -> bool:
    """Whether every other rank fails too. Plain messages cannot be confused with a collective."""
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    tag = 30_000
    requests = [comm.Isend(b"", rank, tag) for rank in others] + [
        comm.Irecv(bytearray(), rank, tag) for rank in others
    ]
    deadline = time.monotonic() + _SECONDS_TO_AGREE
    while not all(request.Test() for request in requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
