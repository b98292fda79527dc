"""The shapes of a case file."""

from collections.abc import Callable

import numpy as np

from ... import limits
from ...arrays import positive_number, unit_vector
from ...errors import InputError
from ...expressions import AXES, Expression
from ...geometry.implicit.formula import Formula, require_periodic, solid_of
from ...geometry.lattices.enclosure import Enclosure
from ...geometry.lattices.lattice import Lattice, integer_box
from ...geometry.materials import Filling
from ...geometry.meshing.cad_files import read_cad
from ...geometry.meshing.implicit_shape import Implicit
from ...geometry.meshing.shapes import Ball, Box, Cylinder, Ellipse, Polygon, Shape
from .materials.fillings import filling_keys, read_filling
from .materials.material_keys import MaterialKeys
from .toml_table import TomlTable

# As a share of a polygon's size: the last digit of a single-precision number.
_SAME_VERTEX = 1e-6


def read_inclusions(
    parent: TomlTable, lattice: Lattice, materials: MaterialKeys, earlier: int = 0
) -> list[tuple[Shape, Filling]]:
    """The shapes and fillings under a table's key `inclusion`, named after `earlier` others."""
    entries = parent.get("inclusion", [])
    entries = entries if isinstance(entries, list | tuple) else [entries]
    limits.enforce("shapes", len(entries), limits.SHAPES)
    found = []
    for number, entry in enumerate(entries, start=1):
        table = TomlTable(entry, f"{parent.name('inclusion')} {number}", parent.parameters)
        shapes = _shapes(table, lattice)
        filling = read_filling(materials, table, f"inclusion{earlier + number}", lattice)
        found += [(shape, filling) for shape in shapes]
    limits.enforce("shapes", len(found), limits.SHAPES)
    return found


def _shapes(table: TomlTable, lattice: Lattice) -> list[Shape]:
    """The shape of one table, or each of the solids of a CAD file."""
    table.allow(
        "shape", *filling_keys(), *dict.fromkeys(k for _, keys, _ in _SHAPES.values() for k in keys)
    )
    kind = table.choice("shape", list(_SHAPES))
    dimensions, keys, read = _SHAPES[kind]
    if lattice.dimension not in dimensions:
        raise InputError(f"{table.place} is a {kind}, but the cell is {lattice.dimension}D")
    found = read(table.allow("shape", *keys, *filling_keys()), lattice)
    shapes = found if isinstance(found, list) else [found]
    for shape in shapes:
        _check_width(table, shape, lattice)
    return shapes


def _check_width(table: TomlTable, shape: Shape, lattice: Lattice) -> None:
    widths = [np.ptp(shape.levels(b)) / (2 * np.pi) for b in lattice.compact.reciprocal]
    widths = np.where(lattice.periodic, widths, np.minimum(widths, 1)).tolist()
    if min(widths) < 1e-5 or max(widths) > 20:
        remedy = " If not, set scale" if "file" in table else ""
        raise InputError(
            f"{table.place} is {min(widths) if min(widths) < 1e-5 else max(widths):.3g} cells "
            f"wide, and must be between 1e-5 and 20. Is it in the lattice's units?{remedy}"
        )


def _box(table: TomlTable, lattice: Lattice) -> Shape:
    low = table.vector("min", lattice.dimension)
    high = table.vector("max", lattice.dimension)
    if (high <= low).any():
        raise InputError(f"{table.name('max')} must exceed min in every coordinate")
    return Box(low, high)


def _ball(table: TomlTable, lattice: Lattice) -> Shape:
    return Ball(table.vector("center", lattice.dimension), table.positive("radius"))


def _ellipse(table: TomlTable, _: Lattice) -> Shape:
    semi_axes = table.vector("semi_axes", 2)
    if semi_axes.min() <= 0:
        raise InputError(f"{table.name('semi_axes')} must be positive, got {semi_axes.tolist()}")
    degrees = table.vector("angle", 1)[0] if "angle" in table else 0.0
    return Ellipse(table.vector("center", 2), semi_axes, np.radians(degrees))


def _polygon(table: TomlTable, _: Lattice) -> Shape:
    vertices = table.array("vertices")
    if vertices.ndim != 2 or vertices.shape[1] != 2 or len(vertices) < 3:
        raise InputError(f"{table.name('vertices')} must list three or more points [x, y]")
    limits.enforce("vertices in a polygon", len(vertices), limits.POLYGON_VERTICES)
    # Programs close an outline by repeating a vertex, and often only to rounding.
    sides = np.linalg.norm(vertices - np.roll(vertices, 1, axis=0), axis=1)
    repeats = np.roll(sides <= _SAME_VERTEX * np.ptp(vertices, axis=0).max(), -1)
    polygon = Polygon(vertices[~repeats])
    if len(polygon.vertices) < 3 or not polygon.is_simple():
        raise InputError(f"{table.name('vertices')} must outline an area without crossing itself")
    return polygon


def _cylinder(table: TomlTable, lattice: Lattice) -> Shape:
    center = table.vector("center", 3)
    radius = table.positive("radius")
    axis = unit_vector(table.numbers("axis", [0, 0, 1]), 3, table.name("axis"))
    if "height" in table:
        return Cylinder(center, axis, radius, table.positive("height"), endless=False)
    if isinstance(lattice, Enclosure) and not axis[lattice.periodic].any() and abs(axis).max() == 1:
        low, high = lattice.across[abs(axis).argmax() - 3]
        across = abs(axis) > 0
        return Cylinder(np.where(across, (low + high) / 2, center), axis, radius, high - low, False)
    periods = (
        integer_box(lattice.inner.dimension, 3)[1:] @ lattice.compact.vectors[lattice.periodic]
    )
    lengths = np.linalg.norm(periods, axis=1)
    along = np.linalg.norm(periods / lengths[:, None] - axis, axis=1) < 1e-4
    if not along.any():
        raise InputError(f"{table.place} needs a height, or an axis along a short lattice vector")
    first = along.argmax()
    return Cylinder(center, periods[first] / lengths[first], radius, lengths[first], endless=True)


def _implicit(table: TomlTable, lattice: Lattice) -> Shape | list[Shape]:
    name = table.name("formula")
    if not isinstance(table["formula"], str):
        raise InputError(f'{name} must be text, such as "cos(2*pi*x) - 0.3"')
    formula = Formula(Expression(table["formula"], name), table.parameters.values)
    table.parameters.note_use(formula.expression)
    values = formula(lattice.body_points(np.random.default_rng(0).random((99, lattice.dimension))))
    if np.iscomplexobj(values):
        raise InputError(f"{name} must be real")
    if not np.ptp(values):
        raise InputError(f"{name} does not vary with {', '.join(AXES[: lattice.dimension])}")
    require_periodic(formula, lattice, name)
    shape = Implicit.of_formula(solid_of(formula, lattice), lattice)
    return shape.intervals() if lattice.dimension == 1 else shape


def _cad(table: TomlTable, _: Lattice) -> list[Shape]:
    path = table.file()
    scale = positive_number(table.numbers("scale", 1), table.name("scale"))
    try:
        return [*read_cad(path, scale)]
    except (InputError, OSError) as error:
        raise InputError(f"{table.name('file')} {path.name}: {error}") from error


_SHAPES: dict[
    str,
    tuple[tuple[int, ...], tuple[str, ...], Callable[[TomlTable, Lattice], Shape | list[Shape]]],
] = {
    "box": ((1, 2, 3), ("min", "max"), _box),
    "disc": ((2,), ("center", "radius"), _ball),
    "ellipse": ((2,), ("center", "semi_axes", "angle"), _ellipse),
    "polygon": ((2,), ("vertices",), _polygon),
    "sphere": ((3,), ("center", "radius"), _ball),
    "cylinder": ((3,), ("center", "radius", "axis", "height"), _cylinder),
    "implicit": ((1, 2, 3), ("formula",), _implicit),
    "cad": ((3,), ("file", "scale"), _cad),
}
