"""Values to JSON and back. A value's declared type says how to read it, so nothing is guessed."""

import json
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from .arrays import Array
from .geometry.lattices.lattice import Lattice

# A JSON object. Until it is written, its values may be arrays and complex numbers.
type Record = dict[str, Any]


def to_json(record: Record) -> str:
    """Strict JSON: a complex quantity is {"re", "im"}, and a number that is not finite is null."""
    return json.dumps(_plain(record), allow_nan=False)


def write_value(value: Any) -> Any:
    """A value as a record holds it: a lattice by its vectors, and a dataclass by its fields."""
    if isinstance(value, Lattice):
        return value.vectors
    if is_dataclass(value):
        return {field.name: write_value(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, list):
        return [write_value(item) for item in value]
    if isinstance(value, dict):
        return {key: write_value(item) for key, item in value.items()}
    return value


def read_value(declared: Any, value: Any) -> Any:
    """The value of a declared type that `write_value` and `to_json` turned into this one."""
    container = get_origin(declared)
    parts = get_args(declared)
    if container in (Union, UnionType):
        (present,) = (part for part in parts if part is not NoneType)
        return None if value is None else read_value(present, value)
    if container in (list, tuple):
        return container(read_value(parts[0], item) for item in value)
    if container is dict:
        return {key: read_value(parts[1], item) for key, item in value.items()}
    if declared is Array:
        return read_array(value)
    if declared is Lattice:
        return Lattice(value)
    if declared is float and value is None:
        return np.nan
    if isinstance(declared, type) and is_dataclass(declared):
        stored = (field for field in fields(declared) if field.name in value)
        return declared(**{each.name: read_value(each.type, value[each.name]) for each in stored})
    return value


def read_array(value: Any) -> Array:
    """The array that `to_json` wrote so. A null becomes NaN."""
    if isinstance(value, dict):
        return np.asarray(read_array(value["re"]) + 1j * read_array(value["im"]))
    return np.array(value, dtype=float)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, np.ndarray | np.generic | float | complex):
        return value
    array = np.asarray(value)
    is_finite = np.isfinite(array)
    if np.iscomplexobj(array):
        return {
            "re": _plain(np.where(is_finite, array.real, np.nan)),
            "im": _plain(np.where(is_finite, array.imag, np.nan)),
        }
    if is_finite.all():
        return array.tolist()
    return np.where(is_finite, array, np.array(None)).tolist()
