"""Progress and notices go to the `dolfinx_hom` logger."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from . import launcher

_LOGGER = logging.getLogger("dolfinx_hom")
# Unless the user has set the logger's level, a job speaks up after this many seconds of silence.
_LONGEST_SILENCE = 30.0
# Work that will take this many seconds gets a line of its own.
_LONG_WORK = 10.0

# What the user must not miss, such as a choice made for them. Python prints it by default.
announce = _LOGGER.warning


@dataclass
class Job:
    """One call of the user's.

    Attributes:
        start: When it began, by `time.monotonic`.
        last_word: When it last showed its progress, or else when it began.
        is_interrupted: Whether the user has asked for the result as it stands.
    """

    start: float
    last_word: float
    is_interrupted: bool = False


_JOB: ContextVar[Job | None] = ContextVar("job", default=None)
_IS_SILENT = ContextVar("is_silent", default=False)


@contextmanager
def one_job() -> Iterator[None]:
    """A context for one call of the user's. The calls inside are part of it."""
    now = time.monotonic()
    token = _JOB.set(_JOB.get() or Job(now, now))
    try:
        yield
    finally:
        _JOB.reset(token)


def current_job() -> Job | None:
    """The job at hand, or None for work whose result the user does not get as it is."""
    return _JOB.get() if not _IS_SILENT.get() else None


def is_silent() -> bool:
    """Whether the work at hand repeats what the user has seen."""
    return _IS_SILENT.get()


def report(message: str, *args: Any, seconds: float = 0.0, extra: Any = None) -> None:
    """Say what is being worked on, which will take about `seconds` if that is known.

    The command shows it once the work has proved long, and so does Python if nobody listens.
    """
    if seconds >= _LONG_WORK:
        extra = {"always": True}
    _LOGGER.info(message, *args, extra=extra)
    running = current_job()
    if running is None or _LOGGER.level or _LOGGER.isEnabledFor(logging.INFO):
        return
    now = time.monotonic()
    if now + seconds - running.last_word > _LONGEST_SILENCE and not launcher.launcher_rank():
        running.last_word = now
        announce("[%.0f s] " + message, now - running.start, *args)


def report_count(what: str, done: int, total: int) -> None:
    """Report how many of a known number of things are done."""
    report("%d of %d %s done", done, total, what, extra={"share": done / total})


@contextmanager
def silence() -> Iterator[None]:
    """No progress and no notices, for work that repeats what the user has seen."""
    level = _LOGGER.level
    _LOGGER.setLevel(logging.ERROR)
    token = _IS_SILENT.set(True)
    try:
        yield
    finally:
        _IS_SILENT.reset(token)
        _LOGGER.setLevel(level)
