"""Results whose JSON object is simply their attributes, under the key `result` for their kind."""

from dataclasses import MISSING, asdict, fields
from typing import Any

from ..design.optimize import Optimum
from ..design.scan import Scan
from ..envelopes.solution import EnvelopeSolution
from ..geometry.lattices.lattice import Lattice
from ..spectrum.bands import Bands
from ..spectrum.waves import Waves
from ..spectrum.zone.gaps import Gap
from ..topology.topology import Topology
from .json_records import Record, bands_record, header, read_array
from .stored_bands import restore_bands

KINDS: dict[str, Any] = {
    "scan": Scan,
    "optimum": Optimum,
    "envelope": EnvelopeSolution,
    "waves": Waves,
    "topology": Topology,
}


def plain_record(result: Any) -> Record:
    """The object of such a result."""
    kind = next(name for name, kind in KINDS.items() if isinstance(result, kind))
    public = [field.name for field in fields(result) if not field.name.startswith("_")]
    return header() | {"result": kind} | {name: _stored(getattr(result, name)) for name in public}


def restore_plain(record: Record) -> Any:
    """The result that such an object stands for."""
    kind = KINDS[record["result"]]
    public = [field for field in fields(kind) if not field.name.startswith("_")]
    # A file of an earlier release lacks the attributes that came later, which have defaults.
    stored = [field for field in public if field.name in record or field.default is MISSING]
    return kind(**{f.name: _restored(record[f.name], str(f.type)) for f in stored})


def _stored(value: Any) -> Any:
    match value:
        case Bands():
            return bands_record(value)
        case Lattice():
            return value.vectors
        case Gap():
            return asdict(value)
        case list():
            return [_stored(item) for item in value]
    return value


def _restored(value: Any, annotation: str) -> Any:
    """A value, as the type that its attribute is declared with."""
    if value is None:
        return None
    if "Gap" in annotation:
        return [[Gap.restore(gap) for gap in gaps] for gaps in value]
    readers = {"Bands": restore_bands, "Lattice": Lattice, "Array": read_array, "tuple": tuple}
    return next((read(value) for name, read in readers.items() if name in annotation), value)
