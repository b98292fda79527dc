"""The JSON objects that name their kind under the key `result`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...design.optimize import Optimum
from ...design.scan import Scan
from ...envelopes.solution import EnvelopeSolution
from ...json_values import Record
from ...spectrum.waves import Waves, travelling
from ...topology.topology import Topology
from .bands import BANDS
from .layout import Layout, Stored


def _named(name: str, kind: Any, **special: Stored) -> Layout:
    return Layout(kind, special, derived=lambda _: {"result": name})


def _write_travels(waves: Waves) -> Record:
    return {"travels": travelling(waves)}


def _read_travels(record: Record) -> Array | None:
    return np.array(record["travels"], dtype=bool) if "travels" in record else None


SCAN = _named("scan", Scan)
OPTIMUM = _named("optimum", Optimum, before=BANDS.under("before"), after=BANDS.under("after"))
ENVELOPE = _named("envelope", EnvelopeSolution)
WAVES = replace(
    _named("waves", Waves, travels=Stored(_write_travels, _read_travels)),
    optional=("polarisation",),
)
TOPOLOGY = _named("topology", Topology)

BY_NAME = {
    "scan": SCAN,
    "optimum": OPTIMUM,
    "envelope": ENVELOPE,
    "waves": WAVES,
    "topology": TOPOLOGY,
}
