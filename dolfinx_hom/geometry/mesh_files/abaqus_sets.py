"""The named sets of nodes, or of elements, in an Abaqus input file."""

import numpy as np

from ...arrays import Array
from .abaqus_keywords import Keyword


class Sets:
    """Sets of one kind, by the file's own numbers. A set that is named again grows.

    A part and its assembly may both have a set of some name. The assembly's then keeps the plain
    name, and the part's becomes "part.NAME".

    Args:
        numbers: The numbers of all nodes or elements, in the order in which we count them.
    """

    def __init__(self, numbers: Array) -> None:
        self._numbers = numbers
        self._order = np.argsort(numbers)
        self._members: dict[tuple[bool, str], list[Array]] = {}
        self._spellings: dict[str, str] = {}

    def add(self, name: str, indices: Array, in_assembly: bool) -> None:
        """Add to a set."""
        self._spellings.setdefault(name.upper(), name)
        self._members.setdefault((in_assembly, name.upper()), []).append(indices)

    def indices(self, numbers: Array, keyword: Keyword) -> Array:
        """Where the members with these numbers stand in our count."""
        places = np.searchsorted(self._numbers, numbers, sorter=self._order)
        indices = self._order[places.clip(max=len(self._order) - 1)]
        if (unknown := self._numbers[indices] != numbers).any():
            raise keyword.refusal(f"it names number {numbers[unknown][0]}, which is not defined")
        return np.asarray(indices)

    def listed(self, keyword: Keyword, in_assembly: bool) -> Array:
        """The members that the data of *NSET or *ELSET lists: numbers, ranges or other sets."""
        if "GENERATE" in keyword.parameters:
            parts = [self._generated(row, keyword) for row in keyword.rows]
            return np.concatenate([np.arange(0), *parts])
        entries = [entry for row in keyword.rows for entry in row if entry]
        # In an assembly, a number may follow the name of its instance.
        tails = [entry.rpartition(".")[2] if in_assembly else entry for entry in entries]
        numbers = np.array([tail for tail in tails if tail.isdecimal()], dtype=np.int64)
        others = [
            self.named(entry, keyword, in_assembly)
            for entry, tail in zip(entries, tails, strict=True)
            if not tail.isdecimal()
        ]
        return np.concatenate([self.indices(numbers, keyword), *others])

    def named(self, name: str, keyword: Keyword, in_assembly: bool) -> Array:
        """The members that a set has so far."""
        in_assembly = in_assembly and "INSTANCE" not in keyword.parameters
        for key in ((in_assembly, name.upper()), (False, name.upper().rpartition(".")[2])):
            if key in self._members:
                return np.concatenate(self._members[key])
        raise keyword.refusal(f"it names the set '{name}', which is not defined above it")

    def by_name(self) -> dict[str, Array]:
        """Every set."""
        sets = {}
        for (in_assembly, key), parts in self._members.items():
            is_hidden = not in_assembly and (True, key) in self._members
            sets["part." * is_hidden + self._spellings[key]] = np.unique(np.concatenate(parts))
        return sets

    def _generated(self, row: list[str], keyword: Keyword) -> Array:
        """The members from a first number to a last, in steps. Numbers may be missing."""
        if len(row) not in (2, 3):
            raise keyword.refusal("GENERATE needs a first number, a last one, and a step if any")
        first, last, step = [*map(int, row), 1][:3]
        numbers = self._numbers
        is_within = (numbers >= first) & (numbers <= last)
        return np.flatnonzero(is_within & ((numbers - first) % max(step, 1) == 0))
