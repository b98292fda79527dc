"""Writing a cell's case file."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...errors import InputError
from ...files import replacing
from ...media.medium import Medium


def save_case(cell: Medium, path: Path) -> None:
    """Write the tables that a cell was made of, as a file that `load` reads back."""
    if cell.case is None:
        raise InputError("a cell of UFL expressions has no case file: pickle it instead")
    tables = dict(cell.case)
    for title, table in cell.case.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if isinstance(value, np.ndarray):  # The pixels of an [image] go beside the case.
                beside = path.with_name(f"{path.name}.npy")
                with replacing(beside) as draft, draft.open("wb") as stream:
                    np.save(stream, value)
                tables[title] = table | {key: beside.name}
    with replacing(path) as draft:
        draft.write_text(tomli_w.dumps(_without_complex(tables)), "utf-8")


def _without_complex(value: Any) -> Any:
    """A case's tables, with each complex number as a table of re and im, since TOML has none."""
    if isinstance(value, dict):
        return {key: _without_complex(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_complex(item) for item in value]
    return {"re": value.real, "im": value.imag} if isinstance(value, complex) else value
