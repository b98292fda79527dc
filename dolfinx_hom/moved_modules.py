"""The old names of modules, by which the pickles of earlier releases still find their classes."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "dolfinx_hom."
# Each module whose classes a released result or cell holds, and the packages above it.
_MOVED = {
    "io.cases.material_keys": "io.cases.materials.released_reader",
    "response": "green",
    "response.band_edges": "green.band_edges",
    "response.green": "green.compute_green",
    "response.envelopes": "envelopes",
    "response.envelopes.solution": "envelopes.solution",
    "spectrum.band_surfaces": "spectrum.zone.band_surfaces",
    "spectrum.equivalent_points": "spectrum.points.equivalent_points",
    "spectrum.gaps": "spectrum.zone.gaps",
    "spectrum.reduced_model": "spectrum.reduced.reduced_model",
    "spectrum.zone_model": "spectrum.reduced.zone_model",
}


class _OldNames:
    """Python's finder and loader for those names. Each gives a module with the new one's names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE) or name.removeprefix(_PACKAGE) not in _MOVED:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, _: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        moved = import_module(_PACKAGE + _MOVED[module.__name__.removeprefix(_PACKAGE)])
        names = {name: value for name, value in vars(moved).items() if not name.startswith("__")}
        vars(module).update(names)


def install() -> None:
    """Make the old names importable. Python asks for them only after it has found no such file."""
    finder: Any = _OldNames()
    sys.meta_path.append(finder)
