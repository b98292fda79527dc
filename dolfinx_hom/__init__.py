"""Bloch bands and effective models of −ω²ρu − ∇·(G∇u) = f in periodic media.

The public API is `__all__`. Its names load on first use, so that `--help` need not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import AccuracyWarning, ComputationError, InputError

if TYPE_CHECKING:
    from .design.optimize import Optimum, optimize
    from .design.scan import Scan, scan
    from .homogenization.cluster import ClusterModel
    from .homogenization.homogenize import homogenize
    from .homogenization.isolated import IsolatedModel
    from .io.cases.case_file import load
    from .io.result_files import load_result
    from .media.cell import Cell
    from .media.chain import Chain
    from .media.medium import Numerics
    from .response.envelopes.compute_envelope import compute_envelope
    from .response.envelopes.envelope import Envelope
    from .response.envelopes.solution import EnvelopeSolution
    from .response.green import GreenFunction, compute_green
    from .scattering.compute_waves import compute_waves
    from .spectrum.bands import Bands
    from .spectrum.compute_bands import compute_bands
    from .spectrum.modes import Modes, compute_modes
    from .spectrum.waves import Waves
    from .topology.compute_topology import compute_topology
    from .topology.topology import Topology

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Bands",
    "Cell",
    "Chain",
    "ClusterModel",
    "ComputationError",
    "Envelope",
    "EnvelopeSolution",
    "GreenFunction",
    "InputError",
    "IsolatedModel",
    "Modes",
    "Numerics",
    "Optimum",
    "Scan",
    "Topology",
    "Waves",
    "compute_bands",
    "compute_envelope",
    "compute_green",
    "compute_modes",
    "compute_topology",
    "compute_waves",
    "homogenize",
    "load",
    "load_result",
    "optimize",
    "scan",
]

_HOMES = {
    "Bands": "spectrum.bands",
    "Cell": "media.cell",
    "Chain": "media.chain",
    "ClusterModel": "homogenization.cluster",
    "Envelope": "response.envelopes.envelope",
    "EnvelopeSolution": "response.envelopes.solution",
    "GreenFunction": "response.green",
    "IsolatedModel": "homogenization.isolated",
    "Modes": "spectrum.modes",
    "Numerics": "media.medium",
    "Optimum": "design.optimize",
    "Scan": "design.scan",
    "Topology": "topology.topology",
    "Waves": "spectrum.waves",
    "compute_bands": "spectrum.compute_bands",
    "compute_envelope": "response.envelopes.compute_envelope",
    "compute_green": "response.green",
    "compute_modes": "spectrum.modes",
    "compute_topology": "topology.compute_topology",
    "compute_waves": "scattering.compute_waves",
    "homogenize": "homogenization.homogenize",
    "load": "io.cases.case_file",
    "load_result": "io.result_files",
    "optimize": "design.optimize",
    "scan": "design.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(".stack", __name__).start()
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
