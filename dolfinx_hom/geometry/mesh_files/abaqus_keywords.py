"""An Abaqus input file as keywords, each with its parameters and its lines of data."""

import re
from dataclasses import dataclass, field

from ...errors import InputError

# A comma that stands outside quotation marks.
_SEPARATOR = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


@dataclass(frozen=True, eq=False)
class Keyword:
    """One keyword. Abaqus ignores case, and blanks outside quotation marks.

    Attributes:
        name: Its name in capitals, without blanks.
        line: The number of its line in the file.
        parameters: Their values as written, under their names in capitals.
        rows: The entries of each line of data.
    """

    name: str
    line: int
    parameters: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    def refusal(self, cause: str) -> InputError:
        """An error that says where in the file it lies."""
        return InputError(f"*{self.name} at line {self.line}: {cause}")

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be there."""
        if not self.parameters.get(parameter):
            raise self.refusal(f"it has no {parameter}=")
        return self.parameters[parameter]


def read_keywords(text: str) -> list[Keyword]:
    """The keywords of a file, without its comments, which may stand between any two lines."""
    keywords: list[Keyword] = []
    is_open = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            name, *entries = _entries(line[1:]) or [""]
            keywords.append(Keyword(_plain(name), number, _parameters(entries)))
            is_open = line.endswith(",")
        elif is_open and ("=" in line or _plain(line) == "GENERATE"):
            keywords[-1].parameters.update(_parameters(_entries(line)))
            is_open = line.endswith(",")
        elif keywords:
            keywords[-1].rows.append(_entries(line))
            is_open = False
    return keywords


def _entries(line: str) -> list[str]:
    line = line.rstrip(", \t")
    parts = _SEPARATOR.split(line) if '"' in line else line.split(",")
    return [part.strip().strip('"') for part in parts] if line else []


def _parameters(entries: list[str]) -> dict[str, str]:
    pairs = (entry.partition("=") for entry in entries)
    return {_plain(name): value.strip().strip('"') for name, _, value in pairs}


def _plain(name: str) -> str:
    return "".join(name.split()).upper()
