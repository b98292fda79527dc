"""Timing whole processes on one thread, and reporting the outcome."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
RESULTS = ROOT / "benchmarks" / "results"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Run:
    """A finished process: its wall time, its peak memory, and what it printed."""

    seconds: float
    megabytes: float
    output: str

    @property
    def record(self) -> Any:
        """The JSON on the last line of the output."""
        return json.loads(self.output.splitlines()[-1])


def timed(*command: object, given: str = "", **environment: str) -> Run:
    """Run a command to its end, with `given` on its standard input."""
    with tempfile.TemporaryFile("w+") as source, tempfile.TemporaryFile("w+") as sink:
        source.write(given)
        source.seek(0)
        start = time.perf_counter()
        process = subprocess.Popen(
            [*map(str, command)],
            stdin=source,
            stdout=sink,
            env=os.environ | ONE_THREAD | environment,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise RuntimeError(f"{command} failed")
        sink.seek(0)
        return Run(seconds, usage.ru_maxrss / 1024, sink.read())


def product(*arguments: object, ranks: int = 1, **environment: str) -> Run:
    """Run `dolfinx-hom`."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    return timed(*launcher, BIN / "dolfinx-hom", *arguments, "--json", "--quiet", **environment)


def fastest(runs: list[Run]) -> Run:
    """The run that other load on the machine disturbed least."""
    return min(runs, key=lambda run: run.seconds)


def fastest_of_each(turns: Sequence[Sequence[Run]]) -> list[Run]:
    """Each job's fastest run, from turns in which all the jobs ran once."""
    return [fastest(list(runs)) for runs in zip(*turns, strict=True)]


def report(name: str, titles: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table, and save it under results/."""
    cells = [titles, ["---"] * len(titles)]
    cells += [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    text = "".join(f"| {' | '.join(row)} |\n" for row in cells)
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.md").write_text(text)
    print(f"\n## {name}\n\n{text}", flush=True)
