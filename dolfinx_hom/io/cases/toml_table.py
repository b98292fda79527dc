"""A TOML table whose keys may be in any letter case, and whose errors name their place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...arrays import Array, finite_array, positive_number, vector
from ...errors import InputError, require_choice, suggest
from .parameters import Parameters


class TomlTable:
    """One table of a case file. `place` is its name in messages."""

    def __init__(self, content: Any, place: str, parameters: Parameters) -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{place or 'a case'} must be a table, got {content!r}")
        self.place = place
        self.parameters = parameters
        self._spelling: dict[str, str] = {}
        self._values: dict[str, Any] = {}
        for key, value in content.items():
            folded = str(key).strip().lower().replace("centre", "center")
            if folded in self._values:
                raise InputError(f"{self.name(str(key))} is given twice")
            self._spelling[folded] = str(key)
            self._values[folded] = value

    def name(self, key: str) -> str:
        """A key's full name."""
        return f"{self.place}.{key}" if self.place else key

    def allow(self, *keys: str) -> "TomlTable":
        """Refuse any key but these."""
        for folded, written in self._spelling.items():
            if folded not in map(str.lower, keys):
                raise InputError(f"unknown key '{self.name(written)}'. {suggest(written, keys)}")
        return self

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._values

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise InputError(f"{self.name(key)} is missing")
        return self._values[key.lower()]

    def get(self, key: str, default: Any) -> Any:
        """A value, or `default` if the key is absent."""
        return self._values.get(key.lower(), default)

    def table(self, key: str, *keys: str) -> "TomlTable":
        """A table inside this one, which may hold `keys`."""
        return TomlTable(self[key], self.name(key), self.parameters).allow(*keys)

    def numbers(self, key: str, default: Any = None) -> Any:
        """A value with its arithmetic done, or if there is one, `default` for an absent key."""
        value = self[key] if default is None else self.get(key, default)
        return self.parameters.evaluate(value, self.name(key))

    def arithmetic(self, *keys: str) -> str:
        """The values of these keys that hold text, as they are written."""
        written = (repr(self.get(key, 0)) for key in keys)
        return " ".join(text for text in written if "'" in text or "j" in text)

    def array(self, key: str) -> Array:
        """Finite numbers, in any shape."""
        return finite_array(self.numbers(key), self.name(key))

    def complex_array(self, key: str) -> Array:
        """Finite numbers that may be complex."""
        return finite_array(self.numbers(key), self.name(key), complex_too=True)

    def number(self, key: str) -> Any:
        """One finite number, which may be complex."""
        if (value := self.complex_array(key)).ndim:
            raise InputError(f"{self.name(key)} must be one number, got {self[key]!r}")
        return value.item()

    def loss(self) -> float:
        """The loss factor, which is 0 by default."""
        value = finite_array(self.numbers("loss", 0), self.name("loss"))
        if value.ndim or value < 0:
            raise InputError(f"{self.name('loss')} must be a number from 0, got {self['loss']!r}")
        return float(value)

    def with_values(self, values: Mapping[str, Any], parameters: Parameters) -> "TomlTable":
        """A copy with other values for some keys, and with other parameters."""
        content = {self._spelling.get(key, key): x for key, x in {**self._values, **values}.items()}
        return TomlTable(content, self.place, parameters)

    def at_frequency(self, omega: complex) -> "TomlTable":
        """A copy whose arithmetic knows omega."""
        return self.with_values({}, self.parameters.at_frequency(omega))

    def positive(self, key: str) -> float:
        """A number above zero."""
        return positive_number(self.numbers(key), self.name(key))

    def vector(self, key: str, dimension: int) -> Array:
        """A list of `dimension` numbers."""
        return vector(self.numbers(key), dimension, self.name(key))

    def choice(self, key: str, choices: list[str]) -> str:
        """One of `choices`, written in any letter case."""
        word = str(self[key]).strip().lower()
        require_choice(self.name(key), word, choices)
        return word

    def flag(self, key: str, default: bool) -> bool:
        """True or false."""
        if not isinstance(value := self.get(key, default), bool):
            raise InputError(f"{self.name(key)} must be true or false, got {value!r}")
        return value

    def file(self) -> Path:
        """The file that its key `file` names."""
        name = self["file"]
        if not isinstance(name, str | Path):
            raise InputError(f"{self.name('file')} must be a file name, got {name!r}")
        if not Path(name).is_file():
            raise InputError(f"{self.name('file')}: there is no file {name}")
        return Path(name)
