"""The table [ribbon] of a case."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ... import limits
from ...errors import InputError
from ...geometry.meshing.crystal import Crystal
from ...geometry.meshing.ribbon import clearest_offset, cut_ribbon, turn_crystal
from ...media.medium import Ribbon
from ...media.piecewise_cell import PiecewiseCell
from .materials.fillings import material_keys
from .parameters import Parameters
from .toml_table import TomlTable


def read_ribbon(
    case: TomlTable, read: Callable[[TomlTable], Crystal], comm: MPI.Comm
) -> PiecewiseCell:
    """The ribbon of a case whose crystal `read` gives."""
    table = case.table("ribbon", "rows", "along", "walls", "offset", "second")
    crystals = [read(case)]
    if crystals[0].lattice.inner.dimension != 2:
        raise InputError("a ribbon is cut from a crystal with two lattice vectors")
    if "second" in table:
        crystals.append(read(_second_case(case, table)))
        first, second = (crystal.lattice for crystal in crystals)
        if repr(first) != repr(second):
            raise InputError(f"ribbon.second has the {second}, and the first crystal the {first}")
    rows = table.array("rows")
    if rows.shape not in ((), (len(crystals),)) or rows.min() < 0.5:
        raise InputError(
            f"ribbon.rows must be a number from 0.5, or one per crystal, got {table['rows']}"
        )
    limits.enforce("cells in a supercell", rows.sum(), limits.SUPERCELL)
    along = table.vector("along", 2) if "along" in table else np.array([1, 0])
    if (along % 1).any() or np.abs(along).max() > 20:
        raise InputError(f"ribbon.along must be two whole numbers up to 20, got {table['along']}")
    crystals = [turn_crystal(crystal, along) for crystal in crystals]
    offset = table.vector("offset", 1)[0] if "offset" in table else clearest_offset(crystals[0])
    cut, walls = cut_ribbon(crystals, rows * np.ones(len(crystals)), offset, _clamped(case, table))
    cell = PiecewiseCell.of_shapes(cut, comm)
    cell.ribbon = Ribbon([PiecewiseCell.of_shapes(each, comm) for each in crystals], walls)
    return cell


def _second_case(case: TomlTable, ribbon: TomlTable) -> TomlTable:
    """The case with what [ribbon.second] gives in place of its own."""
    keys = "background", "inclusion"
    second = ribbon.table("second", "parameters", *keys)
    own = case.parameters
    changes = second.get("parameters", {})
    if not isinstance(changes, dict):
        raise InputError("ribbon.second.parameters must be a table, as in {r = 0.2}")
    changes = {
        name: own.evaluate(value, f"ribbon.second.parameters.{name}")
        for name, value in changes.items()
    }
    parameters = Parameters(own.values, changes)
    parameters.results = own.results
    return case.with_values({key: second[key] for key in keys if key in second}, parameters)


def _clamped(case: TomlTable, table: TomlTable) -> list[bool]:
    keys = material_keys(case)
    walls = table.get("walls", keys.walls[0][0])
    words = walls if isinstance(walls, list) else [walls] * 2
    if len(words) != 2:
        raise InputError("ribbon.walls must be one word, or two: for the lower and the upper wall")
    return [keys.is_clamped(word, "ribbon.walls") for word in words]
