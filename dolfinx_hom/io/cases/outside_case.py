"""The table [outside]: what lies on both sides of a slab."""

from ...errors import InputError
from ...geometry.materials import Material
from ...media.chain import Chain
from ...media.medium import Medium
from .materials.fillings import filling_keys, material_keys, read_filling
from .toml_table import TomlTable


def read_outside(case: TomlTable, cell: Medium) -> Material | Chain:
    """A material, or beside a chain a uniform chain with the same distance between its masses."""
    if isinstance(cell, Chain):
        return _uniform_chain(case.table("outside", "mass", "spring", "G", "rho"), cell)
    table = case.table("outside", *filling_keys())
    outside = read_filling(material_keys(case), table, "outside", cell.enclosure)
    if not isinstance(outside, Material):
        raise InputError("[outside] must be a material, since no wave arrives through a void")
    if outside.field:
        raise InputError("[outside] must be uniform, and its constants vary with the position")
    if outside.loss:
        raise InputError("outside.loss must be 0: a wave from far away would never arrive")
    return outside


def _uniform_chain(table: TomlTable, chain: Chain) -> Chain:
    spacing = chain.lattice.volume / len(chain.masses)
    if "G" in table or "rho" in table:
        table.allow("G", "rho")
        mass = table.positive("rho") * spacing
        spring = table.positive("G") / spacing
    else:
        mass = table.positive("mass")
        spring = table.positive("spring")
    return Chain([mass], [spring], spacing, comm=chain.comm)
