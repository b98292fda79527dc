"""The JSON objects that name their kind under the key `result`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...design.optimize import Optimum
from ...design.scan import Scan
from ...effective.effective_density import EffectiveDensity
from ...envelopes.solution import EnvelopeSolution
from ...json_values import Record
from ...spectrum.waves import Waves, travelling
from ...topology.topology import Topology
from ...transmission.transmission import Transmission
from .bands import BANDS
from .layout import Layout, Stored


def _named(name: str, kind: Any, **special: Stored) -> Layout:
    return Layout(kind, special, derived=lambda _: {"result": name})


def _write_travels(waves: Waves) -> Record:
    return {"travels": travelling(waves)}


def _read_travels(record: Record) -> Array | None:
    return np.array(record["travels"], dtype=bool) if "travels" in record else None


def _write_refined(result: Transmission) -> Record:
    return {"refined": TRANSMISSION.write(result.refined)} if result.refined else {}


def _read_refined(record: Record) -> Transmission | None:
    return TRANSMISSION.read(record["refined"]) if "refined" in record else None


SCAN = _named("scan", Scan)
OPTIMUM = _named("optimum", Optimum, before=BANDS.under("before"), after=BANDS.under("after"))
ENVELOPE = _named("envelope", EnvelopeSolution)
WAVES = replace(
    _named("waves", Waves, travels=Stored(_write_travels, _read_travels)),
    optional=("polarisation",),
)
TOPOLOGY = _named("topology", Topology)
TRANSMISSION = replace(
    _named("transmission", Transmission, refined=Stored(_write_refined, _read_refined)),
    optional=("azimuth", "incident", "t", "r", "points", "u", "bloch_phases", "resonances"),
)
EFFECTIVE = _named("effective", EffectiveDensity)

BY_NAME = {
    "effective": EFFECTIVE,
    "scan": SCAN,
    "optimum": OPTIMUM,
    "envelope": ENVELOPE,
    "waves": WAVES,
    "topology": TOPOLOGY,
    "transmission": TRANSMISSION,
}
