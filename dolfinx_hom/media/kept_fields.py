"""Keeping the fields of the latest results, and solving again for those of older ones."""

from collections.abc import Callable
from warnings import catch_warnings

from ..errors import AccuracyWarning
from ..kept import Kept, Shelf
from ..progress import silence
from .medium import Medium

# The fields of a result hold up to 30 communicators.
_RESULTS = Shelf(48)


def keep_fields[T](medium: Medium, fields: T, again: Callable[[], T]) -> Kept[T]:
    """Keep a result's fields. If they are let go, `again` gives them anew. Collective."""
    as_it_was = medium.remember()

    def quietly() -> T:
        with as_it_was(), silence(), catch_warnings(action="ignore", category=AccuracyWarning):
            return again()

    return Kept(_RESULTS, medium.comm, fields, quietly)
