"""The kinds of wave that a case may name, and reading what fills a region for any of them."""

from functools import partial

import numpy as np

from ....errors import InputError
from ....geometry.lattices.lattice import Lattice
from ....geometry.materials import Filling, Void
from ..toml_table import TomlTable
from ..varying_constants import TableField, read_varying, varies_in_space
from .acoustic_keys import AcousticKeys
from .elastic_keys import ElasticKeys
from .light_keys import LightKeys
from .material_keys import MaterialKeys
from .scalar_keys import ScalarKeys

# A new physics adds its keys here. The first is the default.
KINDS_OF_WAVE: list[type[MaterialKeys]] = [ScalarKeys, LightKeys, ElasticKeys, AcousticKeys]


def top_keys() -> list[str]:
    """The keys at the top of a case that belong to its physics."""
    return ["physics", *(key for kind in KINDS_OF_WAVE for key in kind.top_keys)]


def filling_keys() -> list[str]:
    """The keys of a material or a void. Those of every physics are known, for helpful errors."""
    moduli = dict.fromkeys(key for kind in KINDS_OF_WAVE for key in kind.moduli)
    return [*moduli, "rho", "loss", "boundary"]


def material_keys(case: TomlTable) -> MaterialKeys:
    """The reader for the materials of the physics that a case names."""
    by_name = {kind.physics.name: kind for kind in KINDS_OF_WAVE}
    chosen = KINDS_OF_WAVE[0]
    if "physics" in case:
        chosen = by_name[case.choice("physics", list(by_name))]
    for name, kind in by_name.items():
        for key in kind.top_keys:
            if key in case and key not in chosen.top_keys:
                raise InputError(f'{key} applies to physics = "{name}"')
    return chosen.of(case)


def material_tables(case: TomlTable) -> dict[str, TomlTable]:
    """The tables under [materials], by their names."""
    materials = case.get("materials", {})
    if not isinstance(materials, dict):
        raise InputError("materials must hold one table per group, as in [materials.matrix]")
    return {
        str(name): TomlTable(table, f"materials.{name}", case.parameters).allow(*filling_keys())
        for name, table in materials.items()
    }


def read_filling(keys: MaterialKeys, table: TomlTable, name: str, lattice: Lattice) -> Filling:
    """A material, or a void if the table has a `boundary`."""
    if "boundary" in table:
        if any(key in table for key in filling_keys() if key != "boundary"):
            raise InputError(
                f"{table.place} has a boundary, so it is a void and takes no G or rho, nor any "
                "other constant"
            )
        return Void(clamped=keys.is_clamped(table["boundary"], table.name("boundary")))
    keys = keys.reader_of(table)
    foreign = {
        key: kind.physics.name
        for kind in KINDS_OF_WAVE
        for key in kind.moduli
        if key in table and key.lower() not in map(str.lower, keys.moduli)
    }
    if "C" in foreign and "c" in foreign:  # Keys have no letter case, so the value must tell.
        del foreign["c" if isinstance(table["c"], list | tuple | np.ndarray) else "C"]
    keys.check(table, lattice.dimension, foreign)
    read = partial(keys.read_material, name=name, dimension=lattice.dimension)
    constants = tuple(key for key in (*keys.moduli, "rho", "loss") if key in table)
    if not varies_in_space(table, constants):
        return read(table)
    return read_varying(TableField(table, constants, keys.constants_at, keys.top), lattice, read)
