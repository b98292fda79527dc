"""Watching over a refinement: what its next level will cost, and when it has to end early.

Once there is an estimate, there is a result. An interrupt or a lack of memory then ends the
refinement, and the job goes on with the last level that it finished.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from ..errors import warn
from ..host import memory_per_rank
from ..progress import Job, announce, current_job, report
from ..solvers.failures import is_out_of_memory
from .convergence import ErrorEstimator
from .discretisation import Discretisation

# A level's time grows as this power of its memory, since a factorization takes part in both.
_TIME_BY_MEMORY = 1.2


class Supervisor:
    """Reports on the levels whose error an estimator follows. Its methods are collective.

    Attributes:
        was_cut_short: Whether the work on a level was left half done.
    """

    def __init__(self, estimator: ErrorEstimator) -> None:
        self._estimator = estimator
        self._comm = estimator.comm
        self._job = current_job()
        self._last: Discretisation | None = None
        self._seconds = 0.0
        self._has_ended = False
        self.was_cut_short = False

    def goes_on(self) -> bool:
        """Whether another level may be tried."""
        if self._job and self._job.is_interrupted and self._has_result and not self._has_ended:
            self._end("the job was interrupted")
        return not self._has_ended

    def admits(self, discretisation: Discretisation) -> bool:
        """Whether a level fits in the memory. Without a result so far, it is tried anyway."""
        needed = discretisation.operator.peak_bytes
        needed, available = self._comm.bcast((needed, memory_per_rank()))
        if self._has_result and needed > available:
            self._end(
                f"the next level ({discretisation.label}) needs about {needed / 1e9:.1f} GB, and "
                f"there are {available / 1e9:.1f} GB"
            )
        return not self._has_ended

    @contextmanager
    def solving(self, discretisation: Discretisation) -> Iterator[None]:
        """A context for the work on one level, which first says where the job stands."""
        self._report(discretisation)
        start = time.monotonic()
        yield
        self._seconds = time.monotonic() - start
        self._last = discretisation

    @contextmanager
    def guard(self) -> Iterator[None]:
        """A context for work that the result can do without. It may be left early."""
        job = self._job
        if job is None or not self._has_result:
            yield
        elif self._comm.size > 1:
            with _deferred_interrupt(job, self._comm):
                yield
        else:
            try:
                yield
            except KeyboardInterrupt:
                if job.is_interrupted:
                    raise
                job.is_interrupted = True
                announce("finishing with the last level. Interrupt again to give up")
                self._cut_short("the job was interrupted")
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                self._cut_short("the memory ran out on the next level")

    @property
    def _has_result(self) -> bool:
        return bool(np.isfinite(self._estimator.estimate))

    def _cut_short(self, reason: str) -> None:
        self.was_cut_short = True
        self._end(reason)

    def _end(self, reason: str) -> None:
        self._has_ended = True
        warn(f"{reason}, so the result is that of the last level that was finished")

    def _report(self, discretisation: Discretisation) -> None:
        if self._last is None or not self._has_result:
            report("solving with %s", discretisation.label)
            return
        needed = discretisation.operator.peak_bytes
        growth = needed / max(self._last.operator.peak_bytes, 1.0)
        seconds = self._seconds * growth**_TIME_BY_MEMORY
        report(
            "the estimated error is %.1e. Solving with %s takes about %.0f s and %.1f GB",
            self._estimator.estimate,
            discretisation.label,
            max(seconds, 1),
            max(needed / 1e9, 0.1),
            seconds=seconds,
        )


@contextmanager
def _deferred_interrupt(job: Job, comm: MPI.Comm) -> Iterator[None]:
    """A context in which a first interrupt only marks the job. Collective.

    Ranks would be interrupted at different places, and could not agree on what was finished.
    """
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours = is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    was_asked = False

    def mark(*_: object) -> None:
        nonlocal was_asked
        was_asked = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        announce("finishing this level, which will be the last. Interrupt again to give up")

    if is_ours:
        signal.signal(signal.SIGINT, mark)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    job.is_interrupted |= any(comm.allgather(was_asked))
