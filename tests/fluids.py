"""Cells with solids and fluids, and the closed form for layers of them."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

WATER = {"rho": 1000, "c": 1490}
AIR = {"rho": 1.2, "c": 343}
MERCURY = {"rho": 13500, "c": 1450}
STEEL = {"rho": 7780, "cp": 5825, "cs": 3227}
ALUMINIUM = {"rho": 2700, "cp": 6320, "cs": 3130}
PMMA = {"rho": 1190, "cp": 2690, "cs": 1340}
RUBBER = {"rho": 1100, "cp": 1000, "cs": 300}
OIL = {"rho": 900, "c": 1300}
RIGID, FREE = {"boundary": "dirichlet"}, {"boundary": "neumann"}
FLUIDS = WATER, AIR, MERCURY
SOLIDS = STEEL, ALUMINIUM, PMMA, RUBBER


def wet(vectors, background, *inclusions):
    """The tables of an elastic case."""
    return {
        "physics": "elastic",
        "lattice": {"vectors": np.asarray(vectors).tolist()},
        "background": dict(background),
        "inclusion": list(inclusions),
    }


def ball(center, radius, filling):
    kind = "disc" if len(center) == 2 else "sphere"
    return {"shape": kind, "center": list(center), "radius": radius} | filling


def box(low, high, filling):
    return {"shape": "box", "min": list(low), "max": list(high)} | filling


def rods(background=WATER, filling=PMMA, radius=0.35, center=(0, 0)):
    return wet(np.eye(2), background, ball(center, radius, filling))


def plates(fluid=WATER, solid=ALUMINIUM, width=0.4, start=-0.2, height=0.6):
    """Plates that are endless along y, with the period 1 along x."""
    return wet([[1, 0], [0, height]], fluid, box([start, 0], [start + width, height], solid))


def stack(height=0.6):
    """Two kinds of plates, with oil and water between them."""
    layers = (0, 0.2, ALUMINIUM), (0.2, 0.45, OIL), (0.45, 0.75, PMMA)
    shapes = (box([low, 0], [high, height], filling) for low, high, filling in layers)
    return wet([[1, 0], [0, height]], WATER, *shapes)


def as_sound(tables):
    """The scalar case in which each solid and each clamp is a rigid void."""

    def convert(table):
        own = {key: value for key, value in table.items() if key not in ("cp", "cs", "rho")}
        if "cs" in table or "boundary" in table:
            return own | {"boundary": "soft" if table.get("boundary") == "neumann" else "rigid"}
        return table

    shapes = [convert(shape) for shape in tables["inclusion"]]
    return tables | {"physics": "acoustic", "inclusion": shapes}


def random_wet(seed):
    """An oblique cell without symmetry, in metres or less. Its one or two shapes do not touch."""
    random = np.random.default_rng([seed, 5])
    length = 10 ** random.uniform(-5, 0) if seed % 2 else 1
    vectors = length * np.array([[1, 0], [random.uniform(-0.3, 0.3), random.uniform(0.85, 1.2)]])

    def pick(choices):
        return choices[random.integers(len(choices))]

    def blob(center, size, filling):
        if random.random() < 0.75:
            axes = (size * random.uniform([0.85, 0.6], 1)).tolist()
            keys = {"center": center.tolist(), "semi_axes": axes, "angle": random.uniform(0, 180)}
            return {"shape": "ellipse"} | keys | filling
        angles = random.uniform(0, 0.8, 4) + np.pi / 2 * np.arange(4)
        corners = center + size * np.column_stack([np.cos(angles), np.sin(angles)])
        return {"shape": "polygon", "vertices": corners.tolist()} | filling

    outer, inner = (FLUIDS, SOLIDS) if random.random() < 0.7 else (SOLIDS, FLUIDS)
    center = random.random(2) @ vectors
    size = length * random.uniform(0.2, 0.33)
    shapes = [blob(center, size, pick(inner))]
    other = pick([*FLUIDS, *SOLIDS, FREE, RIGID])
    if (place := random.random()) < 0.35:
        shapes.append(blob(center, 0.45 * size, other))
    elif place < 0.6:
        shapes.append(blob(center + vectors.sum(axis=0) / 2, 0.13 * length, other))
    return wet(vectors, pick(outer), *shapes)


def across_plate(solid, width, omega, ky):
    """The matrix that carries (u_x, −p) across a plate that no shear acts on."""
    rho = solid["rho"]
    mu = rho * solid["cs"] ** 2
    stiff = rho * solid["cp"] ** 2
    lame = stiff - 2 * mu
    # Of u_x, u_y/i, σ_xx/μ and σ_xy/(iμ).
    slopes = [
        [0, ky * lame / stiff, mu / stiff, 0],
        [-ky, 0, 0, 1],
        [-rho * omega**2 / mu, 0, 0, ky],
        [0, (ky**2 * (stiff - lame**2 / stiff) - rho * omega**2) / mu, -ky * lame / stiff, 0],
    ]
    T = expm(width * np.array(slopes))
    normal = np.ix_([0, 2], [0, 2])
    free = T[normal] - np.outer(T[[0, 2], 1], T[3, [0, 2]]) / T[3, 1]
    return free * [[1, 1 / mu], [mu, 1]], T[3, 1]


def across_fluid(fluid, width, omega, ky):
    inertia = fluid["rho"] * omega**2
    return expm(
        width * np.array([[0, ((omega / fluid["c"]) ** 2 - ky**2) / inertia], [-inertia, 0]])
    )


def plate_bands(k, top, fluid=WATER, solid=ALUMINIUM, width=0.4, height=0.6):
    """The positive ω below `top` of `plates`, at a Cartesian k, if none of them is repeated."""

    def misfit(omega, ky):
        plate, divisor = across_plate(solid, width, omega, ky)
        return divisor * (
            np.trace(plate @ across_fluid(fluid, 1 - width, omega, ky)) / 2 - np.cos(k[0])
        )

    roots = []
    grid = top * np.linspace(0.03, 1, 700) ** 2
    for ky in k[1] + 2 * np.pi / height * np.arange(-2, 3):
        signs = np.sign([misfit(omega, ky) for omega in grid])
        brackets = np.flatnonzero(np.diff(signs))
        roots += [brentq(misfit, grid[n], grid[n + 1], (ky,), rtol=1e-14) for n in brackets]
    return np.sort(roots)


def through_layers(layers, omega, angle=0, outside=WATER):
    """The share of the power that passes layers of (material, width) between two fluids."""
    k = omega / outside["c"]
    ky = k * np.sin(np.radians(angle))
    total = np.eye(2)
    for material, width in layers:
        if "cs" in material:
            total = across_plate(material, width, omega, ky)[0] @ total
        else:
            total = across_fluid(material, width, omega, ky) @ total
    admittance = -1j * k * np.cos(np.radians(angle)) / (outside["rho"] * omega**2)
    forward, backward = np.array([[admittance, 1], [-admittance, 1]])
    t, _ = np.linalg.solve(np.column_stack([forward, -total @ backward]), total @ forward)
    return abs(t) ** 2
