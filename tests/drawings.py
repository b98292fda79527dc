"""Pictures, formulas, CAD files and unmatched meshes, for the tests of drawn cells."""

import numpy as np
from helpers import SQUARE

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.gmsh_session import gmsh_model, native_output_hidden

LIGHT, HEAVY, STIFF = {"G": 1, "rho": 1}, {"G": 1, "rho": 6}, {"G": 5, "rho": 3}
HOLE = {"boundary": "neumann"}
GYROID = "(sin(2*pi*x)*cos(2*pi*y) + sin(2*pi*y)*cos(2*pi*z) + sin(2*pi*z)*cos(2*pi*x))"


def bands(tables, tol=1e-4, count=4, numerics=None, **options):
    """The bands of a case at a point of no symmetry."""
    cell = hom.load(tables) if isinstance(tables, dict) else tables
    at = [[0.13, 0.29, 0.21][: cell.lattice.dimension]]
    return hom.compute_bands(cell, at=at, bands=count, tol=tol, numerics=numerics, **options)


def agree(first, second):
    """Whether two results lie within their estimates of each other."""
    allowed = first.error_estimate + second.error_estimate
    return np.abs(first.omega / second.omega - 1).max() <= allowed


def picture(file, materials, vectors=SQUARE, **keys):
    if isinstance(materials, list):
        materials = {str(label): material for label, material in enumerate(materials)}
    return {"lattice": {"vectors": vectors}, "image": {"file": file} | keys, "materials": materials}


def blobs(seed, shape, waves=2):
    """A smooth periodic function of no symmetry at the middles of pixels, from −1 to 1."""
    random = np.random.default_rng(seed)
    x = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape
    orders = random.integers(-waves, waves + 1, (8, len(shape)))
    values = np.cos(2 * np.pi * (x @ orders.T + random.random(8))) @ random.normal(size=8)
    return (values - np.median(values)) / np.ptp(values)


def ball_formula(vectors, center, radius):
    """A formula for a ball that fits into the cell around its centre."""
    axes = "xyz"[: len(center)]
    inverse = np.linalg.inv(vectors).T.tolist()
    # atan(tan) takes each reduced coordinate into (−1/2, 1/2).
    reduced = [
        "atan(tan(pi*({})))/pi".format(
            "+".join(f"{b!r}*({x}-{float(c)!r})" for b, x, c in zip(row, axes, center, strict=True))
        )
        for row in inverse
    ]
    columns = np.transpose(vectors).tolist()
    offsets = ["+".join(f"{a!r}*{u}" for a, u in zip(c, reduced, strict=True)) for c in columns]
    return "+".join(f"({offset})**2" for offset in offsets) + f"-({radius})**2"


def write_cad(path, build):
    """Save what `build` adds to gmsh's CAD kernel."""
    with gmsh_model() as gmsh, native_output_hidden():
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return str(path)


def unmatched_mesh(path, vectors, balls=(), size=0.3, order=1, seed=0, quads=False, void=False):
    """Mesh a cell with the images of some (centre, radius), with sizes that differ everywhere.

    The groups are `matrix` and `ball`. With `void`, the balls have no cells.
    """
    vectors = np.asarray(vectors, float)
    dimension = len(vectors)
    unit = np.linalg.norm(vectors[0])
    random = np.random.default_rng(seed)
    options = {"Mesh.RecombineAll": quads, "Mesh.SubdivisionAlgorithm": quads}
    with gmsh_model(options | {"Mesh.ScalingFactor": unit}) as gmsh:
        occ = gmsh.model.occ
        cell = [(0, occ.addPoint(0, 0, 0))]
        for vector in np.pad(vectors / unit, [(0, 0), (0, 3 - dimension)]):
            cell = [each for each in occ.extrude(cell, *vector) if each[0] > cell[0][0]][:1]
        shapes = []
        for center, radius in balls:
            for step in np.ndindex((3,) * dimension):
                x = (center + (np.array(step) - 1) @ vectors) / unit
                r = radius / unit
                tag = occ.addDisk(*x, 0, r, r) if dimension == 2 else occ.addSphere(*x, r)
                shapes.append((dimension, tag))
        pieces, children = occ.fragment(cell, shapes) if shapes else (cell, [cell])
        inside = [each for each in children[0] if any(each in own for own in children[1:])]
        occ.remove([p for p in pieces if p not in children[0] or (void and p in inside)], True)
        occ.synchronize()
        matrix = [tag for kind, tag in children[0] if (kind, tag) not in inside]
        gmsh.model.addPhysicalGroup(dimension, matrix, name="matrix")
        if inside and not void:
            gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in inside], name="ball")
        for point in gmsh.model.getEntities(0):
            gmsh.model.mesh.setSize([point], size * random.uniform(0.6, 1.3))
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 9)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        if dimension == 3 and order > 1:
            gmsh.model.mesh.optimize("HighOrder")
        gmsh.write(str(path))
    return {"lattice": {"vectors": vectors.tolist()}, "mesh": {"file": str(path)}}
