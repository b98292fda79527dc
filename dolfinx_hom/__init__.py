"""Bloch bands and effective models of −ω²ρu − ∇·(G∇u) = f in periodic media.

The public API is `__all__`. Its names load on first use, so that `--help` need not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import moved_modules, result
from .errors import AccuracyWarning, ComputationError, InputError

if TYPE_CHECKING:
    from .design.optimize import Optimum, optimize
    from .design.scan import Scan, scan
    from .effective.compute_effective import compute_effective
    from .effective.effective_density import EffectiveDensity
    from .envelopes.compute_envelope import compute_envelope
    from .envelopes.envelope import Envelope
    from .envelopes.solution import EnvelopeSolution
    from .green.compute_green import GreenFunction, compute_green
    from .homogenization.cluster import ClusterModel
    from .homogenization.homogenize import homogenize
    from .homogenization.isolated import IsolatedModel
    from .io.cases.case_file import load
    from .io.loading import load_result
    from .media.cell import Cell
    from .media.chain import Chain
    from .media.resolution import Numerics
    from .scattering.compute_waves import compute_waves
    from .spectrum.bands import Bands
    from .spectrum.compute_bands import compute_bands
    from .spectrum.modes import Modes, compute_modes
    from .spectrum.waves import Waves
    from .topology.compute_topology import compute_topology
    from .topology.topology import Topology
    from .transmission.transmission import Transmission
    from .transmission.transmit import transmit

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Bands",
    "Cell",
    "Chain",
    "ClusterModel",
    "ComputationError",
    "EffectiveDensity",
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
    "Transmission",
    "Waves",
    "compute_bands",
    "compute_effective",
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
    "transmit",
]

_HOMES = {
    "Bands": "spectrum.bands",
    "Cell": "media.cell",
    "Chain": "media.chain",
    "ClusterModel": "homogenization.cluster",
    "EffectiveDensity": "effective.effective_density",
    "Envelope": "envelopes.envelope",
    "EnvelopeSolution": "envelopes.solution",
    "GreenFunction": "green.compute_green",
    "IsolatedModel": "homogenization.isolated",
    "Modes": "spectrum.modes",
    "Numerics": "media.resolution",
    "Optimum": "design.optimize",
    "Scan": "design.scan",
    "Topology": "topology.topology",
    "Transmission": "transmission.transmission",
    "Waves": "spectrum.waves",
    "compute_bands": "spectrum.compute_bands",
    "compute_effective": "effective.compute_effective",
    "compute_envelope": "envelopes.compute_envelope",
    "compute_green": "green.compute_green",
    "compute_modes": "spectrum.modes",
    "compute_topology": "topology.compute_topology",
    "compute_waves": "scattering.compute_waves",
    "homogenize": "homogenization.homogenize",
    "load": "io.cases.case_file",
    "load_result": "io.loading",
    "optimize": "design.optimize",
    "scan": "design.scan",
    "transmit": "transmission.transmit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(".stack", __name__).start()
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _draw(subject: Any, axes: Any, **options: Any) -> Any:
    from .plot.dispatch import draw  # matplotlib is slow to import.

    return draw(subject, axes, **options)


def _save(subject: Any, path: Any, unit: str | None) -> None:
    from .io.saving import save  # It imports every kind of result.

    save(subject, path, unit)


def _summarize(subject: Any) -> str:
    from .io.notebook import summarize  # It imports every kind of result.

    return summarize(subject)


result.register(draw=_draw, save=_save, summarize=_summarize)
moved_modules.install()
