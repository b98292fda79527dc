"""Progress and notices go to the `dolfinx_hom` logger."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGER = logging.getLogger("dolfinx_hom")

# What is being worked on. The command shows it once the work has proved long.
report = _LOGGER.info
# What the user must not miss, such as a choice made for them. Python prints it by default.
announce = _LOGGER.warning


def report_count(what: str, done: int, total: int) -> None:
    """Report how many of a known number of things are done."""
    report("%d of %d %s done", done, total, what, extra={"share": done / total})


@contextmanager
def silence() -> Iterator[None]:
    """No progress and no notices, for work that repeats what the user has seen."""
    level = _LOGGER.level
    _LOGGER.setLevel(logging.ERROR)
    try:
        yield
    finally:
        _LOGGER.setLevel(level)
