"""Finished pieces of a long computation, kept on disk until it completes."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import override

from mpi4py import MPI

import numpy as np

from ... import __version__
from ...arrays import Array
from ...files import remove_abandoned, replacing
from ...operators.bloch import BlochOperator
from ...progress import report

# A computation shorter than this is not worth a file.
SECONDS_BEFORE_SAVING = 2.0
# The name of a piece, or of its draft.
_PIECE = r"\.?[0-9a-f]{32}-[0-9a-f]{32}(\.[0-9a-f]{8})?\.npy"


class Checkpoint:
    """Where a computation keeps its finished pieces. This plain one keeps none."""

    def recall(self, operator: BlochOperator, *key: object) -> Array | None:
        """The piece saved under `key`, if all the operator's ranks have theirs. Collective."""
        return None

    def save(self, piece: Array, operator: BlochOperator, *key: object) -> None:
        """Keep a piece. Failing to is no reason to stop the computation."""

    def clear(self) -> None:
        """Forget the pieces of the operators that were used."""

    def once(self, compute: Callable[[], Array], operator: BlochOperator, *key: object) -> Array:
        """The saved piece, or else `compute()`, saved. Collective over the operator's ranks."""
        piece = self.recall(operator, *key)
        if piece is None:
            piece = compute()
            self.save(piece, operator, *key)
        return piece


UNSAVED = Checkpoint()


def open_checkpoint(folder: str | PathLike[str] | None) -> Checkpoint:
    """The checkpoint in the folder that a user names, if they name one."""
    return UNSAVED if folder is None else FolderCheckpoint(Path(folder))


class FolderCheckpoint(Checkpoint):
    """A folder of arrays, each named by a digest of all that it depends on.

    The digest covers the operator's matrices, so a changed cell never meets stale pieces.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._start = time.monotonic()
        self._prefixes: set[str] = set()
        remove_abandoned(folder, _PIECE)
        # A computation may also meet its own pieces, which is no resuming.
        self._inherited = set(folder.glob("*.npy"))

    @override
    def recall(self, operator: BlochOperator, *key: object) -> Array | None:
        path = self._path(operator, key)
        piece = None
        with suppress(OSError, ValueError, EOFError):
            piece = np.load(path)
        if not operator.comm.allreduce(piece is not None, MPI.LAND):
            return None
        if path in self._inherited:
            self._inherited.clear()
            report("resuming from %s", self._folder, extra={"always": True})
        return piece

    @override
    def save(self, piece: Array, operator: BlochOperator, *key: object) -> None:
        if time.monotonic() - self._start >= SECONDS_BEFORE_SAVING:
            with suppress(OSError), replacing(self._path(operator, key)) as draft:
                np.save(draft, piece)

    @override
    def clear(self) -> None:
        for prefix in self._prefixes:
            for path in self._folder.glob(f"{prefix}-*.npy"):
                path.unlink(missing_ok=True)
        with suppress(OSError):  # It goes only if that has emptied it.
            self._folder.rmdir()

    def _path(self, operator: BlochOperator, key: tuple[object, ...]) -> Path:
        prefix = operator.fingerprint.hex()[:32]
        digest = hashlib.blake2b(__version__.encode(), digest_size=16)
        for part in key:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        self._prefixes.add(prefix)
        return self._folder / f"{prefix}-{digest.hexdigest()}.npy"
