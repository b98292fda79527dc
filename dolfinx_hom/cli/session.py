"""What every command needs: its cell, its options, and a place for its files."""

import argparse
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, vector
from ..errors import InputError, warn
from ..files import replacing
from ..io.cases.case_file import load
from ..json_values import Record, to_json
from ..media.medium import Medium
from ..media.resolution import Numerics
from ..notation import checked_unit
from ..operators.form_cache import cache_directory
from ..parallel import from_root, on_root
from ..spectrum.points.kpoints import parse_numbers
from .values import parse_assignments

# A command's JSON object, and a function that makes what is printed in its place.
type Outcome = tuple[Record, Callable[[], object]]


class Session:
    """One run of a command. Files are queued, and written only once all has been computed."""

    def __init__(self, options: argparse.Namespace, comm: MPI.Comm) -> None:
        self.options = options
        self.comm = comm
        self.folder: Path | None = None
        self._queued: dict[str, Callable[[], Any]] = {}
        self._petsc = _split_petsc_options(getattr(options, "petsc", ""))

    def __enter__(self) -> "Session":
        for name, value in self._petsc.items():
            PETSc.Options()[name] = value
        return self

    def __exit__(self, *_: object) -> None:
        for name in self._petsc:
            del PETSc.Options()[name]

    def check_petsc_options(self) -> None:
        """Warn of options that no solver read."""
        for name in self._petsc:
            if not PETSc.Options().used(name):
                warn(f"no solver used the PETSc option {name}")

    @cached_property
    def cell(self) -> Medium:
        """The case's cell. Collective."""
        options = self.options
        changes = parse_assignments(self.options.set, "--set", "r=0.3")
        cell = load(options.case, parameters=changes, allow_geo=options.allow_geo, comm=self.comm)
        if getattr(options, "unit", None) is not None:
            cell.unit = checked_unit(options.unit)
        return cell

    @property
    def accuracy(self) -> dict[str, Any]:
        """The keywords `tol` and `numerics` of every computation."""
        given = {
            name: getattr(self.options, name)
            for name in Numerics.__dataclass_fields__
            if name in self.options
        }
        return {"tol": self.options.tol, "numerics": Numerics(**given)}

    @property
    def checkpoint(self) -> Path:
        """Where an interrupted sweep leaves its finished work. Collective."""
        return (
            self.folder / ".checkpoint" if self.folder else from_root(self.comm, _own_checkpoints)
        )

    def points(self, texts: list[str], name: str) -> Array:
        """Positions (n, d) from the values of an option."""
        return self._vectors(texts, name, self.cell.dimension)

    def wavevectors(self, texts: list[str], name: str) -> Array:
        """Cartesian wavevectors from the values of an option, with only the lattice's axes."""
        return self._vectors(texts, name, self.cell.lattice.dimension)

    @staticmethod
    def _vectors(texts: list[str], name: str, dimension: int) -> Array:
        return np.reshape(
            [vector(parse_numbers(text, name), dimension, name) for text in texts], (-1, dimension)
        )

    def use_folder(self, folder: Path | None) -> None:
        """Choose the output folder, and refuse at once one that cannot be written. Collective."""

        def check(folder: Path) -> None:
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not existing.is_dir() or not os.access(existing, os.W_OK):
                raise InputError(f"cannot write to {folder}: {existing} is not a writable folder")

        if folder is not None:
            on_root(self.comm, lambda: check(folder))
        self.folder = folder

    def queue(self, name: str, make: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        """Have rank 0 write the text or the figure that `make` returns for these arguments."""
        self._queued[name] = partial(make, *args, **kwargs)

    def queue_figure(self, stem: str, make: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        """Have rank 0 write the figure that `make` returns, in the format that was asked for."""
        self.queue(f"{stem}.{self.options.figures}", make, *args, **kwargs)

    def write_outputs(self, record: Record) -> str:
        """Write results.json and the queued files, and say so. Collective."""
        folder = self.folder
        files = {"results.json": lambda: to_json(record) + "\n"} | self._queued
        if folder is None:
            return ""

        def write() -> None:
            # No file replaces an earlier one until all are complete.
            with ExitStack() as drafts:
                for name, make in files.items():
                    content = make()
                    draft = drafts.enter_context(replacing(folder / name))
                    if isinstance(content, str):
                        draft.write_text(content, "utf-8")
                    else:
                        content.savefig(draft)

        on_root(self.comm, write)
        names = [*files, *(["fields/"] if "fields" in record or "models" in record else [])]
        return f"\n\nWrote to {folder}: {', '.join(names)}"


def _own_checkpoints() -> Path:
    """A folder in the form cache. Users who share that have one each."""
    cache = cache_directory()
    return cache / (
        "checkpoint" if cache.stat().st_uid == os.getuid() else f"checkpoint-{os.getuid()}"
    )


def _split_petsc_options(text: str) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    for word in text.split():
        if word.startswith("-") and word[1:2].isalpha():
            options[word] = None
        elif not options:
            raise InputError(f"--petsc takes options that start with a dash, got '{word}'")
        else:
            options[next(reversed(options))] = word
    return options
