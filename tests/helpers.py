"""Cells, closed forms and ways to run the command, shared by the tests."""

import io
import json
import os
import shutil
import subprocess
import sys
from functools import cache
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.mesh
import numpy as np

import dolfinx_hom as hom
from dolfinx_hom.cli.main import main
from dolfinx_hom.stack import SHARED_CORES

ROOT = Path(__file__).resolve().parents[1]
GALLERY, REFERENCES = ROOT / "meshes", ROOT / "tests" / "references"
FAULTS = ROOT / "tests" / "faults"
SQUARE, HEXAGONAL, CUBIC = [[1, 0], [0, 1]], [[1, 0], [0.5, 3**0.5 / 2]], np.eye(3).tolist()
COMMAND = [sys.executable, "-m", "dolfinx_hom"]


@cache
def gallery(name):
    return hom.load(GALLERY / f"{name}.toml", allow_geo=True)


@cache
def reference(name):
    return hom.load(REFERENCES / f"{name}.toml")


def case(vectors, *inclusions, G=1, rho=1):
    return {
        "lattice": {"vectors": vectors},
        "background": {"G": G, "rho": rho},
        "inclusion": list(inclusions),
    }


def solid(vectors, *inclusions, plane=None, **background):
    """The tables of an elastic case. The background is E = ρ = 1 and ν = 0.3 by default."""
    constants = {} if {"C", "mu", "cs", "boundary"} & set(background) else {"E": 1, "nu": 0.3}
    constants |= {} if "boundary" in background else {"rho": 1}
    tables = case(vectors, *inclusions) | {"background": constants | background}
    return tables | {"physics": "elastic"} | ({"plane": plane} if plane else {})


def crystal(*args, **kwargs):
    return hom.load(case(*args, **kwargs))


def shape(kind, **keys):
    return (
        {"shape": kind}
        | ({} if {"boundary", "E", "C", "mu"} & set(keys) else {"G": 5, "rho": 3})
        | keys
    )


def ball(center, radius, **keys):
    return shape("disc" if len(center) == 2 else "sphere", center=center, radius=radius, **keys)


def box(low, high, **keys):
    return shape("box", min=low, max=high, **keys)


def free_bands(vectors, k, count, G=None):
    """ω of a uniform medium of unit density, at Cartesian k."""
    reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
    waves = np.array(list(product(range(-9, 10), repeat=len(vectors)))) @ reciprocal + k
    G = np.eye(len(vectors)) if G is None else np.array(G)
    return np.sqrt(np.sort(np.einsum("ni,ij,nj->n", waves, G, waves))[:count])


def transfer_matrix(layers, omega):
    """The matrix that carries (u, G u′) across layers of (width, G, ρ)."""
    total = np.eye(2)
    for width, G, rho in layers:
        phase, impedance = omega * width * np.sqrt(rho / G), omega * np.sqrt(rho * G)
        cos, sin = np.cos(phase), np.sin(phase)
        total = np.array([[cos, sin / impedance], [-impedance * sin, cos]]) @ total
    return total


def relative_error(got, wanted):
    """The largest entrywise error. A wanted zero must be met exactly."""
    got, wanted = np.asarray(got), np.asarray(wanted)
    return (np.abs(got - wanted) / np.maximum(np.abs(wanted), 1e-300)).max()


def rate(error_at, sizes=(0.08, 0.04, 0.02)):
    """The fitted power with which `error_at(size)` falls."""
    return np.polyfit(np.log(sizes), np.log([error_at(size) for size in sizes]), 1)[0]


def complex_array(parts):
    return np.array(parts["re"], dtype=float) + 1j * np.array(parts["im"], dtype=float)


def read_piece(path):
    """The arrays of a .vtu file, by name."""
    arrays = {}
    piece = ElementTree.parse(path)
    piece.find(".//CellData/DataArray[@Name='vtkGhostType']").set("Name", "is_ghost_cell")
    for entry in piece.iter("DataArray"):
        values = np.array(entry.text.split(), entry.get("type").lower())
        columns = int(entry.get("NumberOfComponents", 1))
        arrays[entry.get("Name", "Points")] = values.reshape(-1, columns)
    return arrays


def run(*arguments):
    """The exit status and the output of a command, in this process."""
    output = io.StringIO()
    return main([*map(str, arguments)], output), output.getvalue()


def run_json(*arguments):
    status, output = run(*arguments, "--json")
    assert status == 0
    return json.loads(output)


def launch(*command, ranks=1, timeout=400, **environment):
    """Run a command as its own processes."""
    mpirun = shutil.which(
        "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    launcher = [mpirun, "-n", ranks] if ranks > 1 else []
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")
    }
    return subprocess.run(
        [*map(str, [*launcher, *command])],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=inherited | SHARED_CORES | environment,
    )


def random_case(seed, contrast=30, units=True, voids=True):
    """A 2D cell as users bring them: oblique, without symmetry, in any units."""
    random = np.random.default_rng(seed)
    length, G, rho = (10 ** random.uniform(-6, 0), 8e10, 2300) if units and seed % 2 else (1, 1, 1)
    vectors = length * np.array([[1, 0], [random.uniform(-0.5, 0.5), random.uniform(0.7, 1.3)]])

    def inclusion():
        center, kind = (
            length * random.random(2),
            random.choice(["disc", "ellipse", "polygon"], p=[0.45, 0.4, 0.15]),
        )
        filling = {
            "G": G * contrast ** random.uniform(-1, 1),
            "rho": rho * 20 ** random.uniform(-0.5, 1),
        }
        if voids and random.random() < 0.2:
            filling = {"boundary": str(random.choice(["neumann", "dirichlet"]))}
        sizes = length * random.uniform(0.1, 0.3, 2)
        if kind == "disc":
            return ball(center.tolist(), sizes[0], **filling)
        if kind == "ellipse":
            return shape(
                "ellipse",
                center=center.tolist(),
                semi_axes=sizes.tolist(),
                angle=random.uniform(0, 180),
                **filling,
            )
        angles = random.uniform(0, 1, 4) + np.pi / 2 * np.arange(4)
        corners = center + sizes[0] * np.column_stack([np.cos(angles), np.sin(angles)])
        return shape("polygon", vertices=corners.tolist(), **filling)

    return case(
        vectors.tolist(), *(inclusion() for _ in range(1 + (random.random() < 0.4))), G=G, rho=rho
    )


def random_solid(seed, contrast=30, strip=False):
    """The same with elastic materials, or as a strip that the shapes may stick out of."""
    random, tables = np.random.default_rng([seed, 1]), random_case(seed, contrast)
    for table in (tables["background"], *tables["inclusion"]):
        if (G := table.pop("G", None)) and random.random() < 0.7:
            table |= {"E": G, "nu": random.choice([0.1, 0.3, 0.45, 0.499])}
        elif G:
            root = np.eye(3) + 0.15 * random.normal(size=(3, 3))
            table["C"] = (G * root @ root.T).tolist()
    if strip:
        length = tables["lattice"]["vectors"][0][0]
        tables["lattice"] = {"vectors": [[length]]}
        tables["background"]["across"] = [[0.15 * length, 0.85 * length]]
    return tables | {"physics": "elastic"}


def _random_elastic(random, contrast):
    """A solid in SI units, around aluminium. One in four is anisotropic."""
    E = 70e9 * contrast ** random.uniform(-1, 1)
    rho = 2700 * 4 ** random.uniform(-1, 1)
    if random.random() < 0.75:
        return {"E": E, "nu": random.choice([0.1, 0.3, 0.33, 0.45]), "rho": rho}
    root = np.eye(6) + 0.1 * random.normal(size=(6, 6))
    return {"C": (E * root @ root.T).tolist(), "rho": rho}


def random_plate(seed):
    """An oblique plate, thin or thick, with a hole, a plug, a pillar or a pit, or two of those."""
    random = np.random.default_rng([seed, 2])
    a = 10 ** random.uniform(-6, -1)
    vectors = a * (np.eye(2) + 0.15 * random.uniform(-1, 1, (2, 2)))
    top = a * 10 ** random.uniform(-1.6, -0.3)
    shapes = []
    count = 1 + (seed % 5 == 4)
    for number in range(count):
        x, y = (0.5 * number + 0.05 * random.random(2)) @ vectors
        radius = a * random.uniform(0.15, 0.36) / count**0.7
        is_void = (seed + number) % 4 in (0, 3)
        filling = {"boundary": "neumann"} if is_void else _random_elastic(random, 30)
        size = {"center": [x, y, top / 2]}
        if (seed + number) % 4 == 2:
            height = a * random.uniform(0.1, 0.7)
            size = {"center": [x, y, top + height / 2], "height": height}
        elif (seed + number) % 4 == 3:
            size = {"center": [x, y, top], "height": top * random.uniform(0.5, 1.5)}
        shapes.append(shape("cylinder", radius=radius, **size, **filling))
    background = {"across": [[0, top]]} | _random_elastic(random, 1)
    return solid(vectors.tolist(), *shapes) | {"background": background}


def random_bulk(seed):
    """An oblique solid in 3D with a sphere, a cavity, a short cylinder or a coated sphere."""
    random = np.random.default_rng([seed, 3])
    a = 10 ** random.uniform(-6, -1)
    vectors = a * (np.eye(3) + 0.1 * random.uniform(-1, 1, (3, 3)))
    center = (a * random.random(3)).tolist()
    radius = a * random.uniform(0.18, 0.38)
    filling = {"boundary": "neumann"} if seed % 4 == 1 else _random_elastic(random, 300)
    shapes = [ball(center, radius, **filling)]
    if seed % 4 == 2:
        size = {"radius": 0.7 * radius, "height": 1.3 * radius}
        axis = random.normal(size=3).tolist()
        shapes = [shape("cylinder", center=center, axis=axis, **size, **filling)]
    elif seed % 4 == 3:
        shapes.append(ball(center, 0.6 * radius, **_random_elastic(random, 10)))
    return solid(vectors.tolist(), *shapes) | {"background": _random_elastic(random, 1)}


def parallelepiped(cell_type, vectors, count=3):
    dimension = len(vectors)
    if dimension == 1:
        mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 3 * count)
    else:
        create = (
            dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
        )
        mesh = create(MPI.COMM_WORLD, *[count] * dimension, cell_type)
    mesh.geometry.x[:, :dimension] = mesh.geometry.x[:, :dimension] @ vectors - 0.37
    return mesh
