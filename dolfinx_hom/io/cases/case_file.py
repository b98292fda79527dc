"""Case files: the five ways to describe a cell."""

import os
import tomllib
import unicodedata
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ... import limits
from ...arrays import Array, positive_number
from ...errors import InputError
from ...geometry.lattices.enclosure import Enclosure
from ...geometry.lattices.lattice import Lattice
from ...geometry.materials import Filling, Material, Void
from ...geometry.mesh.mesh_data import MeshData
from ...geometry.meshing.crystal import Crystal
from ...geometry.meshing.mesh_source import FixedMesh
from ...geometry.meshing.shapes import Box, Shape, Slab
from ...geometry.meshing.supercell import Defect, repeat_crystal, repeat_lattice, repeat_mesh
from ...media.chain import Chain
from ...media.medium import Medium, Supercell
from ...media.parametric import Recipe
from ...media.piecewise_cell import PiecewiseCell
from ...notation import checked_unit
from ...parallel import from_root, on_root, together
from ...physics.polarised_light import PolarisedLight
from ...physics.scalar import SCALAR
from ...text_encoding import read_text
from .inclusions import read_inclusions
from .material_laws import TableLaw
from .materials.fillings import filling_keys, material_keys, read_filling, top_keys
from .outside_case import read_outside
from .parameters import Parameters
from .ribbon_case import read_ribbon
from .toml_table import TomlTable

FORMAT = 1
_TOO_DEEP = f"the case has lists or tables that are nested more than {limits.NESTING} deep"
_IMAGE_KEYS = ("file", "smooth", "threshold")
_KINDS = {
    "chessboard": (),
    "chain": (),
    "mesh": ("materials", "lattice"),
    "image": ("materials", "lattice"),
    "background": ("lattice", "inclusion"),
}


def load(
    case: str | PathLike[str] | Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    allow_geo: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Medium:
    """Read a case. Collective.

    Args:
        case: The path of a TOML file, or its tables as a dictionary.
        parameters: Other values for some of its [parameters].
        allow_geo: Whether the case may name a gmsh .geo script, which can run shell commands.
        comm: The ranks that take part in computations on the cell.

    Returns:
        A cell for `compute_bands`, `compute_modes`, `homogenize` and `compute_green`.
    """
    if isinstance(case, Mapping):
        return _from_tables(_require_shallow(case), parameters or {}, Path(), allow_geo, comm)
    path = Path(case)
    content = from_root(comm, lambda: read_tables(path))
    try:
        return _from_tables(content, parameters or {}, path.parent, allow_geo, comm)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of a case file, unchecked."""
    try:
        return _require_shallow(tomllib.loads(read_text(path)))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def _require_shallow[T](tables: T) -> T:
    """Refuse tables and lists that are nested deeper than any case needs."""
    level: list[Any] = [tables]
    for _ in range(limits.NESTING):
        parts = (item.values() if isinstance(item, Mapping) else item for item in level)
        inner = (item for part in parts for item in part)
        level = list({id(i): i for i in inner if isinstance(i, Mapping | list | tuple)}.values())
    if level:
        raise InputError(_TOO_DEEP)
    return tables


def _from_tables(
    tables: Mapping[str, Any],
    changes: Mapping[str, Any],
    folder: Path,
    allow_geo: bool,
    comm: MPI.Comm,
) -> Medium:
    """The cell, with a plain copy of its tables that holds in any folder."""
    title = next((key for key in tables if str(key).strip().lower() == "parameters"), None)
    parameters = Parameters(tables[title] if title else {}, changes)
    plain = _plain("", {**tables, **({title: parameters.definitions} if title else {})}, folder)
    case = TomlTable(plain, "", parameters)
    unit = checked_unit(case["unit"]) if "unit" in case else None
    cell = _build(case, allow_geo, comm)
    cell.unit = unit
    if "outside" in case:
        cell.outside = read_outside(case, cell)
    cell.case = _plain("", plain, Path.cwd())
    build = partial(load, cell.case, allow_geo=allow_geo)
    cell.recipe = Recipe(parameters.values, comm.bcast(np.array(parameters.results)), build)
    return cell


def _plain(key: str, value: Any, folder: Path) -> Any:
    """A copy of a value in plain types, with its files in a folder. Pixels stay an array."""
    if key.strip().lower() == "file" and isinstance(value, str | Path | np.ndarray):
        return value.copy() if isinstance(value, np.ndarray) else str(_path(value, folder))
    if isinstance(value, Mapping):
        return {str(name): _plain(str(name), item, folder) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain("", item, folder) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _path(name: str | Path, folder: Path) -> Path:
    """The file that a case names. Windows writes backslashes, and macOS decomposes accents."""
    others = (unicodedata.normalize(form, str(name).replace("\\", "/")) for form in ("NFC", "NFD"))
    found = (folder / each for each in (name, *others) if os.path.isfile(folder / each))
    return next(found, folder / name)


def _build(case: TomlTable, allow_geo: bool, comm: MPI.Comm) -> Medium:
    if case.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"format {case['format']!r} is unknown: this version reads format {FORMAT}"
        )
    case.allow(
        "format",
        "unit",
        *top_keys(),
        "parameters",
        *_KINDS,
        "lattice",
        "inclusion",
        "materials",
        "supercell",
        "ribbon",
        "outside",
    )
    kinds = [kind for kind in _KINDS if kind in case]
    if len(kinds) != 1:
        raise InputError(
            "a case needs exactly one of [background], [chessboard], [chain], [mesh] and "
            f"[image], and has {' and '.join(f'[{kind}]' for kind in kinds) or 'none'}"
        )
    for key in ("lattice", "inclusion", "materials"):
        if key in case and key not in _KINDS[kinds[0]]:
            raise InputError(f"[{key}] does not go with [{kinds[0]}]")
    physics = material_keys(case).physics
    fits_chessboard = physics.takes_number and not isinstance(physics, PolarisedLight)
    is_short_form = kinds[0] == "chain" or (kinds[0] == "chessboard" and not fits_chessboard)
    if physics != SCALAR and is_short_form:
        raise InputError(
            f'[{kinds[0]}] is for scalar waves, and not for physics = "{physics.name}"'
        )
    if "ribbon" in case and (others := [k for k in ("chain", "mesh", "supercell") if k in case]):
        raise InputError(f"[ribbon] is cut from shapes, and does not go with [{others[0]}]")
    if "chain" in case:
        return _chain(case, comm)
    if "mesh" in case:
        return _from_mesh(case, allow_geo, comm)
    if "image" in case and not case.table("image", *_IMAGE_KEYS).flag("smooth", False):
        return _from_pixels(case, comm)
    reader = {"chessboard": _chessboard, "image": _from_smooth_picture}.get(kinds[0], _from_shapes)

    def read(tables: TomlTable) -> Crystal:
        return together(comm, partial(reader, tables))  # Each rank may open files.

    if "ribbon" in case:
        return read_ribbon(case, read, comm)
    crystal = read(case)
    plain = PiecewiseCell.of_shapes(crystal, comm)
    if "supercell" not in case:
        return plain
    repeat, defects = together(
        comm, partial(_supercell, case, crystal.lattice, len(crystal.shapes))
    )
    cell = PiecewiseCell.of_shapes(repeat_crystal(crystal, repeat, defects), comm)
    cell.supercell = Supercell(plain, repeat, [shape for shape, _ in defects])
    return cell


def _supercell(case: TomlTable, lattice: Lattice, inclusions: int) -> tuple[Array, list[Defect]]:
    """How often the cell repeats along each lattice vector, and the defects."""
    table = case.table("supercell", "repeat", "inclusion")
    repeat = table.vector("repeat", lattice.inner.dimension)
    if repeat.min() < 1 or (repeat % 1).any():
        raise InputError(f"supercell.repeat must be whole numbers from 1, got {table['repeat']}")
    limits.enforce("cells in a supercell", repeat.prod(), limits.SUPERCELL)
    repeat = repeat.astype(int)
    return repeat, read_inclusions(
        table, repeat_lattice(lattice, repeat), material_keys(case), inclusions
    )


def _chain(case: TomlTable, comm: MPI.Comm) -> Chain:
    table = case.table("chain", "masses", "springs", "length", "loss")
    repeat = 1
    length = positive_number(table.numbers("length", 1.0), "length")
    if "supercell" in case:
        (repeat,), defects = _supercell(case, Lattice([[length]]), 0)
        if defects:
            raise InputError(
                "a chain takes no shapes: for a defect, list all its masses and springs"
            )
    read = partial(_springs_and_masses, repeat=repeat)
    keys = ("masses", "springs")
    if law := TableLaw.of(table, ("springs",), "masses", read):
        lists = [np.ones(len(np.atleast_1d(np.array(table[key], dtype=object)))) for key in keys]
    else:
        lists = [table.numbers(key) for key in keys]
    chain = Chain(lists[0], lists[1], length, loss=table.loss(), comm=comm)
    chain = Chain(
        np.tile(chain.masses, repeat),
        np.tile(chain.springs, repeat),
        repeat * length,
        loss=chain.loss,
        comm=comm,
    )
    chain.law = law
    return chain


def _springs_and_masses(table: TomlTable, repeat: int) -> tuple[Array, Array]:
    springs, masses = (np.tile(table.complex_array(key), repeat) for key in ("springs", "masses"))
    if springs.shape != masses.shape or masses.ndim != 1:
        raise InputError("chain.masses and chain.springs must be lists of one length")
    return springs, masses


def _lattice(case: TomlTable) -> Lattice:
    return Lattice(case.table("lattice", "vectors").numbers("vectors"))


def _from_shapes(case: TomlTable) -> Crystal:
    lattice = _lattice(case)
    materials = material_keys(case)
    table = case.table("background", *filling_keys(), "across")
    if "across" in table:
        lattice = Enclosure(lattice, _across(table, lattice))
    background = read_filling(materials, table, "background", lattice)
    inclusions = read_inclusions(case, lattice, materials)
    if isinstance(lattice, Enclosure):
        inclusions.insert(0, (Slab.across(lattice.across, lattice.inner.dimension), background))
        background = Void(clamped=False)
    fillings = [background, *(filling for _, filling in inclusions)]
    if not any(isinstance(filling, Material) for filling in fillings):
        raise InputError(
            "the voids cover the whole cell: a void background needs an inclusion of material"
        )
    return Crystal(lattice, [shape for shape, _ in inclusions], fillings)


def _across(table: TomlTable, lattice: Lattice) -> Array:
    across = np.atleast_2d(table.array("across"))
    if across.shape[1:] != (2,) or lattice.dimension + len(across) > 3:
        raise InputError(
            "background.across must have one [lo, hi] for each axis beyond the lattice's "
            f"{lattice.dimension}, up to three axes in all, got {table['across']}"
        )
    widths = np.diff(across) / lattice.length
    if widths.min() < 1e-4 or widths.max() > 1e3:
        raise InputError(
            "background.across must run from lo to hi, over 1e-4 to 1000 cells, got "
            f"{table['across']}. Is it in the lattice's units?"
        )
    return across


def _chessboard(case: TomlTable) -> Crystal:
    materials = material_keys(case)
    board = case.table("chessboard", "size", *materials.moduli, "rho", "loss")
    size = board.array("size")
    if size.shape not in ((), (2,)) or size.min() <= 0:
        raise InputError(f"chessboard.size must be two positive lengths, got {size.tolist()}")
    keys = [*([key for key in materials.moduli if key in board] or materials.moduli[:1]), "rho"]
    for key in keys:
        if not isinstance(board[key], list | tuple | np.ndarray) or len(board[key]) != 4:
            raise InputError(f"{board.name(key)} must list four values, one per quadrant")
    half = size * np.ones(2) / 2
    lattice = Lattice(np.diag(2 * half))
    fillings = []
    for number in range(4):
        constants = {key: board[key][number] for key in keys} | {"loss": board.loss()}
        table = TomlTable(constants, "chessboard", case.parameters)
        fillings.append(read_filling(materials, table, f"quadrant{number + 1}", lattice))
    shapes: list[Shape] = [Box(half * at, half * at + half) for at in ([1, 0], [1, 1], [0, 1])]
    return Crystal(lattice, shapes, fillings)


def _from_smooth_picture(case: TomlTable) -> Crystal:
    from .image_case import read_smooth_picture  # Its imports would slow every other case.

    return read_smooth_picture(case, _lattice(case))


def _from_pixels(case: TomlTable, comm: MPI.Comm) -> Medium:
    from .image_case import cell_of_picture, read_picture

    if "ribbon" in case:
        raise InputError("[ribbon] is cut from shapes, so it needs image.smooth = true")
    lattice = _lattice(case)
    picture = on_root(comm, lambda: read_picture(case, lattice))
    plain = cell_of_picture(picture, comm)
    if "supercell" not in case:
        return plain
    repeat, defects = together(comm, partial(_supercell, case, lattice, len(plain.fillings)))
    cell = cell_of_picture(
        on_root(comm, lambda: picture and picture.repeated(repeat, defects)), comm
    )
    cell.supercell = Supercell(plain, repeat, [shape for shape, _ in defects])
    return cell


def _from_mesh(case: TomlTable, allow_geo: bool, comm: MPI.Comm) -> Medium:
    from .mesh_case import read_mesh_case  # The readers' imports would slow every other case.

    given = _lattice(case) if "lattice" in case else None
    found = on_root(comm, lambda: read_mesh_case(case, given, allow_geo))
    plain = _cell_of_mesh(found, comm)
    if "supercell" not in case:
        return plain
    repeat, defects = _supercell(case, plain.enclosure, len(plain.fillings))
    cell = _cell_of_mesh(
        on_root(comm, lambda: found and repeat_mesh(*found, repeat, defects)), comm
    )
    cell.supercell = Supercell(plain, repeat, [shape for shape, _ in defects])
    return cell


def _cell_of_mesh(
    found: tuple[MeshData, Lattice, list[Filling]] | None, comm: MPI.Comm
) -> PiecewiseCell:
    """The cell of a mesh, its lattice and its fillings, which rank 0 holds. Collective."""
    lattice, fillings = comm.bcast(found and found[1:])
    source = on_root(comm, lambda: found and FixedMesh(found[0], fillings, lattice))
    return PiecewiseCell(lattice, fillings, source, comm)
