"""How a kind of result is laid out in JSON, declared once for writing and for reading.

A result is a dataclass, and each public attribute is a key of the same name, which is read by the
attribute's declared type. A `Layout` lists only what departs from that.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from typing import Any

from ... import __version__
from ...json_values import Record, read_value, write_value
from ...notation import Notation
from ...result import notation_of, with_notation

FORMAT = 1


@dataclass(frozen=True)
class Stored:
    """An attribute that is not simply a key of its own name.

    Attributes:
        write: Gives its keys, from the whole result.
        read: Gives its value, from the whole JSON object.
        in_files_only: Whether it is left out of what a command prints.
    """

    write: Callable[[Any], Record]
    read: Callable[[Record], Any]
    in_files_only: bool = False


@dataclass(frozen=True)
class Layout:
    """The JSON object of one kind of result.

    Attributes:
        kind: The result's class.
        special: The attributes that are stored in a way of their own, private ones included.
        optional: The attributes whose key is left out if they are None.
        derived: Gives further keys, for the user alone. They are never read.
        upgrade: Gives the present form of an object that an earlier release wrote.
    """

    kind: Any
    special: Mapping[str, Stored] = field(default_factory=dict)
    optional: tuple[str, ...] = ()
    derived: Callable[[Any], Record] = lambda _: {}
    upgrade: Callable[[Record], Record] = lambda record: record

    def write(self, result: Any, for_file: bool = False) -> Record:
        """A result's object. Collective."""
        record = header() | self.derived(result) | {"notation": asdict(notation_of(result))}
        for name in self._plain_types():
            value = getattr(result, name)
            if value is not None or name not in self.optional:
                record[name] = write_value(value)
        for stored in self.special.values():
            if for_file or not stored.in_files_only:
                _merge(record, stored.write(result))
        return record

    def read(self, record: Record) -> Any:
        """The result that an object stands for. A missing key raises a KeyError."""
        record = self.upgrade(record)
        # A key that came with a later release has a default.
        has_default = {each.name for each in fields(self.kind) if each.default is not MISSING}
        values = {}
        for name, declared in self._plain_types().items():
            if name in record or name not in (*self.optional, *has_default):
                values[name] = read_value(declared, record[name])
            elif name not in has_default:
                values[name] = None
        for name, stored in self.special.items():
            values[name] = stored.read(record)
        result = self.kind(**values)
        if "notation" not in record:
            return result
        stored = record["notation"]
        notation = Notation(length=stored["length"], field=stored["field"])
        return with_notation(result, notation.in_unit(stored["unit"]))

    def under(self, key: str) -> Stored:
        """How another result stores one of this kind, as the attribute and the key `key`."""
        return Stored(
            write=lambda result: {key: self.write(getattr(result, key))},
            read=lambda record: self.read(record[key]),
        )

    def _plain_types(self) -> dict[str, Any]:
        """The declared type of each attribute that is simply a key."""
        return {
            each.name: each.type
            for each in fields(self.kind)
            if not each.name.startswith("_") and each.name not in self.special
        }


def header(dofs: int | None = None, error_estimate: float | None = None) -> Record:
    """The keys that every object has."""
    return {
        "format": FORMAT,
        "version": __version__,
        "dofs": dofs,
        "error_estimate": error_estimate,
    }


def _merge(record: Record, more: Record) -> None:
    """Add keys to a record. Several attributes may add to one inner object."""
    for key, value in more.items():
        is_shared = isinstance(record.get(key), dict)
        record[key] = record[key] | value if is_shared else value
