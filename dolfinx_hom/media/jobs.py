"""What every computation that a user calls on a cell has in common."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

from ..notation import speaking
from ..progress import one_job
from ..result import Result, with_notation
from .medium import Medium


def job[F: Callable[..., Result]](compute: F) -> F:
    """Make a function of a cell one job, whose messages and result have the cell's notation."""

    @wraps(compute)
    def run(cell: Medium, **options: Any) -> Result:
        notation = cell.notation
        with one_job(), speaking(notation):
            return with_notation(compute(cell, **options), notation)

    return cast(F, run)
