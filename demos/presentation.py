"""Printing and saving from one rank, for all the demos."""

from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure


def compare(name: str, value: Any, **expected: Any) -> None:
    """Print a result, and beside it what each named source gives."""

    def show(item: Any) -> str:
        return item if isinstance(item, str) else " ".join(f"{x:.6g}" for x in np.ravel(item))

    if MPI.COMM_WORLD.rank == 0:
        print(f"{name}: {show(value)}", *(f"  ({key}: {show(x)})" for key, x in expected.items()))


def save(figure: Figure, name: str) -> None:
    """Write a figure to the current folder."""
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(f"{name}.png", dpi=140)
        print(f"figure: {name}.png")
