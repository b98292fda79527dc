"""Bands with NGSolve: curved elements, matrices assembled once, shift-invert Lanczos at each k.

It reads a list of jobs as JSON on standard input, and prints each one's frequencies and time.
"""

import json
import sys
import time
from itertools import combinations_with_replacement
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.linalg import LinearOperator, eigsh, splu


def build_mesh(job: dict[str, Any]) -> ng.Mesh:
    """The periodic cell, with shapes that lie inside it. Later ones cover earlier ones."""
    vectors = np.array(job["lattice"]["vectors"], dtype=float)
    across = job["background"].get("across", [])
    dimension = len(vectors) + len(across)
    pieces = [_parallelogram(*vectors) if dimension == 2 else _brick(vectors, across)]
    for shape in job["inclusion"]:
        piece = _shape(shape, across)
        piece.maxh = job["size"] * job["inclusion_size"]
        pieces = [earlier - piece for earlier in pieces]
        if "boundary" not in shape:  # A hole leaves nothing behind.
            pieces.append(piece)
    for number, piece in enumerate(pieces):
        (piece.faces if dimension == 2 else piece.solids).name = f"region{number}"
    geometry = occ.OCCGeometry(occ.Glue(pieces), dim=dimension)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=job["size"], curvaturesafety=1))
    mesh.Curve(job["degree"])
    return mesh


def _shape(shape: dict[str, Any], across: list[list[float]]) -> Any:
    if shape["shape"] == "sphere":
        return occ.Sphere(occ.Pnt(*shape["center"]), shape["radius"])
    if shape["shape"] == "cylinder":
        low, high = across[0]
        return occ.Cylinder(occ.Pnt(*shape["center"][:2], low), occ.Z, shape["radius"], high - low)
    plane = occ.WorkPlane().MoveTo(*shape["center"]).Rotate(shape["angle"])
    return plane.Ellipse(*shape["semi_axes"]).Face()


def _parallelogram(a: np.ndarray, b: np.ndarray) -> Any:
    plane = occ.WorkPlane().MoveTo(0, 0)
    for corner in (a, a + b, b):
        plane.LineTo(*corner)
    cell = plane.Close().Face()
    for step, side in ((a, b), (b, a)):
        low, high = (cell.edges.Nearest(occ.Pnt(*(side / 2 + s), 0)) for s in (0 * step, step))
        low.Identify(high, f"{step}", occ.IdentificationType.PERIODIC)
    return cell


def _brick(vectors: np.ndarray, across: list[list[float]]) -> Any:
    low, high = np.transpose([[0, period] for period in np.diag(vectors)] + across)
    cell = occ.Box(occ.Pnt(*low), occ.Pnt(*high))
    for name, axis in zip("xyz"[: len(vectors)], (occ.X, occ.Y, occ.Z), strict=False):
        cell.faces.Min(axis).Identify(cell.faces.Max(axis), name, occ.IdentificationType.PERIODIC)
    return cell


def _scalar_forms(u: Any, v: Any, G: Any, dimension: int) -> list[Any]:
    transport = [G * (ng.grad(u)[j] * v - u * ng.grad(v)[j]) for j in range(dimension)]
    return [G * ng.grad(u) * ng.grad(v), *transport, G * u * v]


def _elastic_forms(u: Any, v: Any, lame: Any, shear: Any, periods: int) -> list[Any]:
    def work(g: Any, h: Any) -> Any:
        return lame * ng.Trace(g) * ng.Trace(h) + shear * ng.InnerProduct(g + g.trans, h)

    axes = [ng.CF(tuple(axis)) for axis in np.eye(periods, u.dim)]
    us = [ng.OuterProduct(u, axis) for axis in axes]
    vs = [ng.OuterProduct(v, axis) for axis in axes]
    transport = [work(ng.Grad(u), b) - work(a, ng.Grad(v)) for a, b in zip(us, vs, strict=True)]
    shifts = [
        work(us[j], vs[j]) if j == n else work(us[j], vs[n]) + work(us[n], vs[j])
        for j, n in combinations_with_replacement(range(periods), 2)
    ]
    return [work(ng.Grad(u), ng.Grad(v)), *transport, *shifts]


def assemble(job: dict[str, Any]) -> list[csc_matrix]:
    """K, each T_j, S and M on the free unknowns. In a solid S has a part for each pair of axes."""
    mesh, elastic = build_mesh(job), job.get("physics") == "elastic"
    space = ng.Periodic((ng.VectorH1 if elastic else ng.H1)(mesh, order=job["degree"]))
    u, v = space.TnT()

    def material(key: str) -> Any:
        fillings = [job["background"], *job["inclusion"]]
        fillings = [each for each in fillings if "boundary" not in each]
        return mesh.MaterialCF({f"region{n}": each[key] for n, each in enumerate(fillings)})

    if elastic:
        periods = len(job["lattice"]["vectors"])
        integrands = _elastic_forms(u, v, material("lambda"), material("mu"), periods)
    else:
        integrands = _scalar_forms(u, v, material("G"), mesh.dim)
    free, matrices = np.flatnonzero(list(space.FreeDofs())), []
    for integrand in (*integrands, material("rho") * u * v):
        form = ng.BilinearForm(integrand * ng.dx(bonus_intorder=2), check_unused=False).Assemble()
        full = csr_matrix(tuple(np.array(part) for part in form.mat.CSR()), shape=(space.ndof,) * 2)
        matrices.append(csc_matrix(full[free][:, free]))
    return matrices


def solve(job: dict[str, Any]) -> dict[str, Any]:
    """The bands at the job's k-points."""
    begin = time.perf_counter()
    K, *terms, M = assemble(job)
    M, rows, start = M.astype(complex), [], time.perf_counter()
    for k in np.array(job["k"]):
        squares = [k @ k] if len(terms) == len(k) + 1 else np.outer(k, k)[np.triu_indices(len(k))]
        A = K + sum(c * matrix for c, matrix in zip([*-1j * k, *squares], terms, strict=True))
        factors = splu(
            A + job["shift"] * M,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        inverse = LinearOperator(A.shape, factors.solve, dtype=complex)
        values = eigsh(
            A,
            job["bands"],
            M,
            sigma=-job["shift"],
            OPinv=inverse,
            tol=job["solver_tol"],
            return_eigenvectors=False,
        )
        rows.append(np.sqrt(np.abs(np.sort(values))).tolist())
    end = time.perf_counter()
    return {"omega": rows, "dofs": K.shape[0], "sweep_seconds": end - start, "seconds": end - begin}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    print(json.dumps([solve(job) for job in json.load(sys.stdin)]))
