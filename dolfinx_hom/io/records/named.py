"""The JSON objects that name their kind under the key `result`."""

from typing import Any

from ...design.optimize import Optimum
from ...design.scan import Scan
from ...envelopes.solution import EnvelopeSolution
from ...spectrum.waves import Waves
from ...topology.topology import Topology
from .bands import BANDS
from .layout import Layout, Stored


def _named(name: str, kind: Any, **special: Stored) -> Layout:
    return Layout(kind, special, derived=lambda _: {"result": name})


SCAN = _named("scan", Scan)
OPTIMUM = _named("optimum", Optimum, before=BANDS.under("before"), after=BANDS.under("after"))
ENVELOPE = _named("envelope", EnvelopeSolution)
WAVES = _named("waves", Waves)
TOPOLOGY = _named("topology", Topology)

BY_NAME = {
    "scan": SCAN,
    "optimum": OPTIMUM,
    "envelope": ENVELOPE,
    "waves": WAVES,
    "topology": TOPOLOGY,
}
