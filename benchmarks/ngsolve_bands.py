"""Bands with NGSolve: curved elements, matrices assembled once, shift-invert Lanczos at each k.

It reads a list of jobs as JSON on standard input, and prints each one's frequencies and time.
"""

import json
import sys
import time
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.linalg import LinearOperator, eigsh, splu


def build_mesh(job: dict[str, Any]) -> ng.Mesh:
    """The periodic cell, with ellipses that lie inside it."""
    a, b = np.array(job["vectors"], dtype=float)
    plane = occ.WorkPlane().MoveTo(0, 0)
    for corner in (a, a + b, b):
        plane.LineTo(*corner)
    cell = plane.Close().Face()
    for step, side in ((a, b), (b, a)):
        low, high = (cell.edges.Nearest(occ.Pnt(*(side / 2 + s), 0)) for s in (0 * step, step))
        low.Identify(high, f"{step}", occ.IdentificationType.PERIODIC)
    faces = []
    for number, shape in enumerate(job["ellipses"]):
        major, minor = shape["semi_axes"]
        face = (
            occ.WorkPlane()
            .MoveTo(*shape["center"])
            .Rotate(shape["angle"])
            .Ellipse(major, minor)
            .Face()
        )
        face.name, face.maxh = f"inclusion{number}", job["size"] * job["inclusion_size"]
        faces.append(face)
        cell = cell - face
    cell.faces.name = "background"
    geometry = occ.OCCGeometry(occ.Glue([cell, *faces]), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=job["size"], curvaturesafety=1))
    mesh.Curve(job["degree"])
    return mesh


def assemble(job: dict[str, Any]) -> list[csc_matrix]:
    """K, T_x, T_y, S and M on the free unknowns."""
    mesh = build_mesh(job)
    space = ng.Periodic(ng.H1(mesh, order=job["degree"]))
    u, v = space.TnT()
    G, rho = (
        mesh.MaterialCF({f"inclusion{n}": e[key] for n, e in enumerate(job["ellipses"])}, default=1)
        for key in ("G", "rho")
    )
    transport = [G * (ng.grad(u)[j] * v - u * ng.grad(v)[j]) for j in range(2)]
    free, matrices = np.flatnonzero(list(space.FreeDofs())), []
    for integrand in (G * ng.grad(u) * ng.grad(v), *transport, G * u * v, rho * u * v):
        form = ng.BilinearForm(integrand * ng.dx(bonus_intorder=2), check_unused=False).Assemble()
        full = csr_matrix(tuple(np.array(part) for part in form.mat.CSR()), shape=(space.ndof,) * 2)
        matrices.append(csc_matrix(full[free][:, free]))
    return matrices


def solve(job: dict[str, Any]) -> dict[str, Any]:
    """The bands at the job's k-points."""
    K, Tx, Ty, S, M = assemble(job)
    M, rows, start = M.astype(complex), [], time.perf_counter()
    for kx, ky in job["k"]:
        A = K - 1j * (kx * Tx + ky * Ty) + (kx**2 + ky**2) * S
        factors = splu(A + M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        inverse = LinearOperator(A.shape, factors.solve, dtype=complex)
        values = eigsh(
            A,
            job["bands"],
            M,
            sigma=-1,
            OPinv=inverse,
            tol=job["solver_tol"],
            return_eigenvectors=False,
        )
        rows.append(np.sqrt(np.abs(np.sort(values))).tolist())
    return {"omega": rows, "dofs": K.shape[0], "sweep_seconds": time.perf_counter() - start}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    print(json.dumps([solve(job) for job in json.load(sys.stdin)]))
