"""Cells of light with all three components, and bands that are known in closed form."""

from itertools import product

import numpy as np
from helpers import random_case
from scipy.linalg import eigh

import dolfinx_hom as hom
from dolfinx_hom.geometry.meshing.mesh_plan import MeshPlan
from dolfinx_hom.geometry.meshing.mesh_source import takes_coarse_cells
from dolfinx_hom.media.levels import Level

OBLIQUE = [[1, 0], [0.3, 0.9]]
SKEW = [[1, 0, 0], [0.2, 0.9, 0], [0.1, 0.3, 0.8]]
PEC = {"boundary": "pec"}
PMC = {"boundary": "pmc"}


def light(vectors, *inclusions, background=None, **top):
    return top | {
        "physics": "electromagnetic",
        "lattice": {"vectors": np.asarray(vectors).tolist()},
        "background": background or {"epsilon": 1},
        "inclusion": list(inclusions),
    }


def round_shape(center, radius, **filling):
    kind = "disc" if len(center) == 2 else "sphere"
    return {"shape": kind, "center": list(center), "radius": radius} | filling


def brick(low, high, **filling):
    return {"shape": "box", "min": list(low), "max": list(high)} | filling


def written(matrix):
    return {"re": matrix.real.tolist(), "im": matrix.imag.tolist()}


def random_tensor(random, size=3.0, gyrotropic=True, mixing=True):
    """A Hermitian positive definite matrix with eigenvalues of about this size."""
    entries = random.normal(size=(3, 3)) + 1j * gyrotropic * random.normal(size=(3, 3))
    tensor = size * (np.eye(3) + entries @ entries.conj().T / 6) / 2
    if not mixing:
        tensor[2, :2] = tensor[:2, 2] = 0
    return tensor


def random_material(random, contrast=12, mixing=True):
    size = contrast ** random.random()
    if random.random() < 0.4:
        return {"epsilon": size}
    constants = {"epsilon": written(random_tensor(random, size, random.random() < 0.5, mixing))}
    if random.random() < 0.5:
        constants["mu"] = written(random_tensor(random, 1.5, random.random() < 0.5, mixing))
    return constants


def random_flat_cell(seed, mixing=True, contrast=12):
    """A 2D cell without symmetry, in any unit of length, with conductors of one kind at most."""
    random = np.random.default_rng([seed, 29])
    tables = random_case(seed)
    conductor = PEC if random.random() < 0.6 else PMC
    inclusions = []
    for inclusion in tables["inclusion"]:
        outline = {key: x for key, x in inclusion.items() if key not in ("G", "rho", "boundary")}
        is_void = random.random() < 0.3
        filling = conductor if is_void else random_material(random, contrast, mixing)
        inclusions.append(outline | filling)
    background = random_material(random, 3, mixing)
    return light(tables["lattice"]["vectors"], *inclusions, background=background)


def random_deep_cell(seed):
    """A skew 3D cell with one sphere of any material or conductor, in any unit of length."""
    random = np.random.default_rng([seed, 30])
    length = 10 ** random.uniform(-7, 0)
    vectors = length * (np.eye(3) + 0.12 * random.uniform(-1, 1, (3, 3)))
    filling = [PEC, PMC, random_material(random), random_material(random)][seed % 4]
    sphere = round_shape(length * random.random(3), length * random.uniform(0.2, 0.33), **filling)
    return light(vectors, sphere, background=random_material(random, 2))


def dual(tables):
    """The cell with E and H exchanged, which has the same bands."""

    def exchanged(table):
        table = dict(table)
        if "boundary" in table:
            return table | (PMC if table["boundary"] == "pec" else PEC)
        return table | {"epsilon": table.get("mu", 1), "mu": table["epsilon"]}

    return tables | {
        "background": exchanged(tables["background"]),
        "inclusion": [exchanged(each) for each in tables["inclusion"]],
    }


def omega(tables, at, count, tol=None, **options):
    cell = hom.load(tables) if isinstance(tables, dict) else tables
    return hom.compute_bands(cell, at=at, bands=count, tol=tol, **options).omega


def operator_of(tables, degree, size=None):
    """The cell's operator at one degree, on a mesh that the ranks share and that is not graded."""
    cell = hom.load(tables)
    plan = MeshPlan(bands=2, size=size, volume_error=1e-2, coarse=takes_coarse_cells(cell.crystal))
    data, _, _ = cell.mesh(Level(plan, degree, corner_error=10.0))
    return cell._operator(cell._distribute(data, shared=True), degree, "auto")


def plane_waves(vectors, k, count, epsilon, mu, kz=0.0):
    """The lowest ω of a uniform medium, at a Cartesian k."""
    reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
    found = []
    for steps in product(range(-3, 4), repeat=len(k)):
        wave = k + np.array(steps) @ reciprocal
        cross = np.cross(np.eye(3), wave if len(k) == 3 else [*wave, kz])
        found += list(eigh(cross.T @ np.linalg.solve(mu, cross), epsilon, eigvals_only=True)[1:])
    return np.sqrt(np.abs(np.sort(found)[:count]))
