"""The words and numbers of a legacy VTK file, as text or binary."""

import re

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .cell_list import require_count

_NUMBER_TYPES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    "float": "f4",
    "double": "f8",
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_WORD = re.compile(rb"\s*(\S+)")
_LINE = re.compile(rb"([^\n]*)\n?")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


class VtkStream:
    """Reads a file's body from front to back. A section is a line of words, and then its data."""

    def __init__(self, body: bytes, is_binary: bool) -> None:
        self.is_binary = is_binary
        self._body = body
        self._position = 0

    def word(self) -> str:
        """The next word, or "" at the end. What VTK notes about an array is passed over."""
        while match := _WORD.match(self._body, self._position):
            self._position = match.end()
            if match[1].upper() != b"METADATA":
                return match[1].decode(errors="replace")
            blank = _BLANK_LINE.search(self._body, self._position)
            self._position = blank.end() if blank else len(self._body)
        return ""

    def peek(self) -> str:
        """The next word in capitals, which stays to be read."""
        position = self._position
        word = self.word()
        self._position = position
        return word.upper()

    def count(self) -> int:
        """The next word, which must be a whole number."""
        if not (word := self.word()).isdecimal():
            cause = f"'{word[:20]}' stands" if word else "it is truncated: the file ends"
            raise InputError(f"{cause} where a count should be")
        return int(word)

    def rest_of_line(self) -> list[str]:
        """The words up to the end of this line."""
        match = _LINE.match(self._body, self._position)
        assert match is not None
        self._position = match.end()
        return match[1].decode(errors="replace").split()

    def text_numbers(self, count: int, what: str) -> Array:
        """Numbers that are written out."""
        words = self._body[self._position :].split(None, min(count, len(self._body)))
        rest = words.pop() if len(words) > count else b""
        self._position = len(self._body) - len(rest)
        try:
            numbers = np.array(words, dtype=float)
        except ValueError:
            numbers = np.zeros(next(n for n, word in enumerate(words) if not _is_number(word)))
        require_count(f"numbers in {what}", count, len(numbers))
        return numbers

    def numbers(self, count: int, kind: str, what: str) -> Array:
        """The data of a section whose line has been read to its end."""
        kind = kind.lower()
        if kind == "string":
            return self._skip_strings(count)
        if kind not in (*_NUMBER_TYPES, "bit"):
            raise InputError(f"its {what} has the type '{kind[:20]}', which is not supported")
        if not self.is_binary:
            return self.text_numbers(count, what)
        if kind == "bit":
            return np.unpackbits(self._binary((count + 7) // 8, "u1", what).astype("u1"))[:count]
        return self._binary(count, _NUMBER_TYPES[kind], what)

    def _binary(self, count: int, kind: str, what: str) -> Array:
        size = np.dtype(kind).itemsize
        data = self._body[self._position : self._position + count * size]
        require_count(f"numbers in {what}", count, len(data) // size)
        self._position += len(data)
        return np.frombuffer(data, f">{kind}").astype(float)

    def _skip_strings(self, count: int) -> Array:
        """Pass over strings. In binary, two bits say how many bytes give each one's length."""
        require_count("strings", count, min(count, len(self._body) - self._position))
        for _ in range(count):
            if self.is_binary:
                head = self._body[self._position : self._position + 8].ljust(8, b"\0")
                size = (8, 4, 2, 1)[head[0] >> 6]
                self._position += size + int.from_bytes(head[:size]) % 2 ** (8 * size - 2)
            else:
                self.rest_of_line()
        return np.full(count, np.nan)


def _is_number(word: bytes) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
