"""A row of rods with NGSolve: the whole slab in one mesh, and one factorization per frequency.

The matrices are assembled once, and a few diffraction orders close both faces. It reads a list of
jobs as JSON on standard input, and prints each one's transmission and time.
"""

import json
import sys
import time
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse import csc_matrix, csr_matrix, diags
from scipy.sparse.linalg import splu

_ORDERS = 2 * np.pi * np.arange(-4, 5)


def build_mesh(job: dict[str, Any]) -> ng.Mesh:
    """A strip of unit cells along x, which is periodic along y."""
    strip = occ.WorkPlane().Rectangle(job["cells"], 1).Face()
    strip.edges.Min(occ.X).name = "first"
    strip.edges.Max(occ.X).name = "last"
    strip.edges.Min(occ.Y).Identify(strip.edges.Max(occ.Y), "y", occ.IdentificationType.PERIODIC)
    rods = [occ.Circle((n + 0.5, 0.5), job["radius"]).Face() for n in range(job["cells"])]
    for rod in rods:
        rod.name = "rod"
        rod.maxh = job["size"] * job["inclusion_size"]
        strip -= rod
    geometry = occ.OCCGeometry(occ.Glue([strip, *rods]), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=job["size"], curvaturesafety=1))
    mesh.Curve(job["degree"])
    return mesh


def assemble(job: dict[str, Any]) -> tuple[csc_matrix, csc_matrix, csr_matrix]:
    """K, M, and the matrix that gives each order's amplitude on the first face and on the last."""
    mesh = build_mesh(job)
    space = ng.Periodic(ng.H1(mesh, order=job["degree"]))
    u, v = space.TnT()
    free = np.flatnonzero(list(space.FreeDofs()))

    def matrix(integrand: Any) -> csc_matrix:
        form = ng.BilinearForm(integrand * ng.dx(bonus_intorder=2)).Assemble()
        full = csr_matrix(tuple(np.array(part) for part in form.mat.CSR()), shape=(space.ndof,) * 2)
        return csc_matrix(full[free][:, free])

    def moments(weight: Any, face: str) -> np.ndarray:
        form = ng.LinearForm(space)
        form += weight * v * ng.ds(face, bonus_intorder=16)
        return np.array(form.Assemble().vec)[free]

    amplitudes = [
        moments(ng.cos(g * ng.y), face) - 1j * moments(ng.sin(g * ng.y), face)
        for face in ("first", "last")
        for g in _ORDERS
    ]
    rho = mesh.MaterialCF({"rod": job["rho"]}, default=1)
    return matrix(ng.grad(u) * ng.grad(v)), matrix(rho * u * v), csr_matrix(amplitudes)


def solve(job: dict[str, Any]) -> dict[str, Any]:
    """The transmission at the job's frequencies, where only the zeroth order travels."""
    start = time.perf_counter()
    K, M, B = assemble(job)
    zeroth = len(_ORDERS) // 2
    incident = B[zeroth].conj().toarray().ravel()
    shares = []
    for omega in job["omega"]:
        normal = np.tile(np.sqrt(omega**2 - _ORDERS**2 + 0j), 2)
        A = K - omega**2 * M - B.conj().T @ diags(1j * normal) @ B
        options = {"SymmetricMode": True}
        factors = splu(csc_matrix(A), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        t = (B @ factors.solve(-2j * omega * incident))[len(_ORDERS) + zeroth]
        shares.append(abs(t) ** 2)
    return {"transmission": shares, "dofs": K.shape[0], "seconds": time.perf_counter() - start}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    print(json.dumps([solve(job) for job in json.load(sys.stdin)]))
