"""Random slabs, and second routes to what they transmit."""

from pathlib import Path

import numpy as np
from helpers import ball, case, random_case, random_solid, run, solid

import dolfinx_hom as hom


def inverted(tables):
    """The case with every shape taken through the origin. In a strip, only x changes sign."""
    flip = np.array([-1, 1] if "across" in tables["background"] else [-1, -1])
    flip = np.resize(flip, 3) if len(tables["lattice"]["vectors"]) == 3 else flip

    def turned(table):
        table = dict(table)
        for key in {"center", "vertices"} & set(table):
            table[key] = (flip * table[key]).tolist()
        if flip[1] == 1 and "angle" in table:
            table["angle"] = -table["angle"]
        if flip[1] == 1 and "C" in table:
            table["C"] = (np.outer([1, 1, -1], [1, 1, -1]) * table["C"]).tolist()
        return table

    shapes = [turned(shape) for shape in tables["inclusion"]]
    return tables | {"background": turned(tables["background"]), "inclusion": shapes}


def random_slab(seed, kind):
    """The tables of a random "scalar" cell, "solid", "duct" or "strip", and a request for it."""
    if kind.endswith("in 3D"):
        return random_slab_in_3d(seed, is_solid=kind.startswith("solid"))
    random = np.random.default_rng([seed, 7])
    is_solid = kind in ("solid", "strip")
    tables = random_solid(seed, strip=kind == "strip") if is_solid else random_case(seed)
    length = tables["lattice"]["vectors"][0][0]
    if kind == "duct":
        tables["lattice"] = {"vectors": [[length]]}
        tables["background"]["across"] = [[0.15 * length, 0.85 * length]]
    modulus, rho = (8e10, 2300) if seed % 2 else (1, 1)
    if kind == "solid" or seed % 3 == 0:
        stiffness = modulus * 3 ** random.uniform(-1, 1)
        constants = {"E": stiffness, "nu": 0.25} if is_solid else {"G": stiffness}
        tables["outside"] = constants | {"rho": rho * 2 ** random.uniform(-1, 1)}
    request = {
        "cells": int(random.integers(1, 6)),
        "start": random.uniform(-1, 1),
        "omega": random.uniform(0.3, 2.5 if is_solid else 5) * (modulus / rho) ** 0.5 / length,
    }
    if kind in ("scalar", "solid"):
        request["angle"] = random.uniform(-60, 60)
    if is_solid:
        request["incident"] = str(random.choice(["p", "s"]))
    return tables, request


def random_slab_in_3d(seed, is_solid=False):
    """A sphere or a spherical void in an oblique lattice, and a request for it."""
    random = np.random.default_rng(seed)
    vectors = np.eye(3) + np.tril(random.uniform(-0.2, 0.2, (3, 3)))
    if seed % 3 == 0:
        filling = {"boundary": str(random.choice(["neumann", "dirichlet"]))}
    else:
        modulus, rho = 10 ** random.uniform(-1, 1, 2)
        filling = {"rho": rho} | ({"E": modulus, "nu": 0.25} if is_solid else {"G": modulus})
    sphere = ball(random.uniform(-0.3, 0.3, 3).tolist(), random.uniform(0.15, 0.3), **filling)
    request = {
        "cells": int(random.integers(1, 5)),
        "start": random.uniform(-1, 1),
        "omega": random.uniform(0.5, 3) / (3 if is_solid else 1),
        "angle": random.uniform(0, 50),
        "azimuth": random.uniform(0, 360),
    }
    return (solid if is_solid else case)(vectors.tolist(), sphere), request


def own_share(result):
    """The transmission of the wave that is like the incident one."""
    (own,) = (o for o in result.orders if not any(o.order) and o.polarisation == result.incident)
    return own.transmission


def from_behind(tables, request, tol):
    """The same slab, entered by its last face. By reciprocity, its `own_share` is the same."""
    start = -request["start"] - request["cells"]
    return hom.transmit(hom.load(inverted(tables)), **request | {"start": start}, tol=tol)


def as_mesh_file(tables, *options, name="cell"):
    """The same cell, read from the mesh that `mesh` writes of it."""
    hom.load(tables).save(f"{name}.toml")
    assert run("mesh", f"{name}.toml", "-o", f"{name}.msh", *options)[0] == 0
    return hom.load(Path(f"{name}.msh.toml"))
