"""Writing files so that a reader, or a crash, never meets half of one, and clearing up."""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

# In seconds: long enough for a job to wait in a queue, and resume.
_ABANDONED_AFTER = 7 * 24 * 3600


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.stem}.{uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def remove_abandoned(folder: Path, pattern: str) -> None:
    """Remove what killed runs left in a folder: entries with such a name, untouched for long."""
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):
                if (
                    re.fullmatch(pattern, path.name)
                    and time.time() - path.lstat().st_mtime > _ABANDONED_AFTER
                ):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
