"""Reading a result that `save` or a command wrote."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..json_values import Record
from ..result import Result, with_record
from ..text_encoding import read_text
from .records.bands import BANDS, MODES
from .records.green import GREEN
from .records.layout import FORMAT
from .records.models import read_model
from .records.named import BY_NAME

# The first of these keys that an object has tells its kind. Only later kinds name it outright.
_READERS: dict[str, Callable[[Record], Result]] = {
    "result": lambda record: BY_NAME[record["result"]].read(record),
    "gaps": BANDS.read,
    "kind": read_model,
    "edges": GREEN.read,
    "omega": MODES.read,
}


def load_result(path: str | PathLike[str]) -> Any:
    """Read what `save` or a command wrote, in this release or an earlier one.

    Args:
        path: A JSON file, or the folder that holds its results.json.

    Returns:
        What the Python function returns. The results of `run` are `Bands` with
        `models`. Fields on the mesh are not stored, and say so when they are asked for.
    """
    path = Path(path, "results.json") if Path(path).is_dir() else Path(path)
    try:
        record = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(record, dict) or "format" not in record:
        raise InputError(f"{path} is no result of dolfinx-hom: it has no format")
    if record["format"] != FORMAT:
        raise InputError(
            f"{path}: format {record['format']!r} is unknown: this version reads format {FORMAT}"
        )
    read = next((read for key, read in _READERS.items() if key in record), None)
    if read is None:
        raise InputError(f"{path} holds no bands, modes, model or Green's function")
    try:
        return with_record(read(record), record)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a whole result: {reason}") from error
