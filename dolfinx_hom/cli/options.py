"""Every option, and which command takes which."""

from pathlib import Path
from typing import Any

type Option = tuple[list[str], dict[str, Any]]


def _option(usage: str, meaning: str, kind: type = str, **settings: Any) -> Option:
    """An option from its usage, as in "-o --output DIR". A `bool` is a switch."""
    words = usage.split()
    flags = [word for word in words if word.startswith("-")] or [usage.lower()]
    if kind is bool:
        return flags, {"help": meaning, "action": "store_true"}
    metavar = None if words[-1] in flags else words[-1]
    return flags, {"help": meaning, "type": kind, "metavar": metavar, **settings}


def _repeated(usage: str, meaning: str, kind: type = str) -> Option:
    return _option(usage, f"{meaning}; repeats", kind, action="append", default=[])


def _choice(usage: str, meaning: str, *choices: Any) -> Option:
    """An option whose first choice is its default."""
    meaning = f"{meaning} (default {choices[0]})"
    return _option(usage, meaning, type(choices[0]), choices=choices, default=choices[0])


_POINT = "a named point (G, X, M, K, ...) or reduced coordinates, as in 1/3,-1/3"

OPTIONS = {
    "case": _option("CASE", "a TOML case file", Path),
    "tol": _option("--tol T", "the relative error asked (default 1e-5; 1e-3 in 3D)", float),
    "set": _repeated("--set NAME=VALUE", "another value for a parameter of the case"),
    "geo": _option("--allow-geo", "let the case run a gmsh .geo script", bool),
    "json": _option("--json", "print one JSON object instead of a table", bool),
    "quiet": _option("-q --quiet", "show no progress", bool),
    "folder": _option("-o --output DIR", "write files and figures to this folder", Path),
    "results": _option("-o --output DIR", "the folder for results (default CASE-results)", Path),
    "figures": _choice("--figures", "the format of the figures", "png", "pdf", "svg"),
    "unit": _option("--unit UNIT", "of frequencies: Hz, kHz, MHz, GHz, THz, a/lambda or omega"),
    # Expert choices
    "degree": _option("--degree P", "fix the elements' degree", int),
    "size": _option("--mesh-size H", "fix the element size", float),
    "solver": _choice("--solver", "factorize, or use multigrid", "auto", "direct", "iterative"),
    "parallel": _choice("--parallel", "what the ranks share out", "auto", "k", "mesh"),
    "petsc": _option("--petsc OPTIONS", 'as in "-hom_eigen_eps_view"', default=""),
    # Bands
    "bands": _option("--bands N", "how many bands (default 8; in 3D, scalar 4 and light 6)", int),
    "near": _option("--near W", "the bands nearest this frequency, instead of the lowest"),
    "ats": _option("--at K", f"{_POINT}; repeats", action="append"),
    "path": _option("--path PATH", "corners, as in G,X,M,G or 'G;0.3,0.1;M'"),
    "points": _option("--points N", "points on the path, in all (default 100)", int),
    "grid": _option("--grid N", "N points per reciprocal vector", int),
    "route": _choice("--method", "a reduced basis, or full solves", "auto", "reduced", "direct"),
    "follow": _option("--follow", "on a path, follow branches through crossings", bool),
    "dos": _option("--dos BINS", "on a grid, the density of states", int, nargs="?", const=200),
    "contour": _repeated("--contour W", "on a grid, the contours of this frequency"),
    # Models
    "at": _option("--at K", _POINT, required=True),
    "band": _option("--band N[,N...]", "counted from 1", required=True),
    "auto": _option("--auto", "take strongly coupled neighbours into the model", bool),
    "order": _choice("--order", "the second order, or the paper's leading order", 2, 0),
    "radius": _option("--radius R", "judge coupling within this distance of k", float),
    "degeneracy": _option("--degeneracy REL", "ω closer than this are repeated", float),
    "validity": _option(
        "--validity-error REL",
        "the relative error of ω that ends the radius of validity (default 0.01, or 1%%)",
        float,
        default=0.01,
    ),
    "probe": _repeated("--probe X", "φ and χ1 at this point"),
    "direction": _repeated("--direction D", "slopes and curvatures along D"),
    "taylor": _option("--taylor N", "each branch's series to this order (default 4)", int),
    "offset": _repeated("--offset Q", "the model at k + Q"),
    "forcing": _option("--omega W", "at each offset, the response to a plane wave"),
    "direct": _option("--compare", "at each offset, a direct solve too", bool),
    # Green's functions
    "omega": _option("--omega W", "ω, or a frequency such as 1.6kHz", required=True),
    "source": _option("--source X", "the source's position", required=True),
    "method": _choice("--method", "the Bloch integral, or a model", "exact", "edges", "edge"),
    "approximation": _option("--approximation", "for edge (default ii)", choices=["i", "ii"]),
    "receiver": _repeated("--probe X", "a receiver"),
    "receivers": _option("--receivers CSV", "a file with one receiver per row", Path),
    "line": _option("--line X:X", "receivers from one point to another"),
    "count": _option("--points N", "receivers on the line (default 401)", int, default=401),
    "window": _option("--window N", "a map of N × N cells around the source", int),
    "pixels": _option("--resolution N", "its points per cell side (default 8)", int, default=8),
    "exact": _option("--compare", "the models' error against the exact function", bool),
    # Complex wavenumbers
    "frequencies": _option("--omega W", "ω, a frequency as 1.6kHz, or LO:HI", required=True),
    "heading": _option("--direction D", "across planes of the lattice (default: along b1)"),
    "transverse": _option("--transverse Q", "the part of the wavevector across it (default 0)"),
    "waves": _option("--count N", "how many wavenumbers (default 4; 1 in 1D)", int),
    "samples": _option("--points N", "frequencies in a range (default 100)", int, default=100),
    # Slabs
    "layers": _option("--cells N", "the slab's layers, or inf for a half-space", required=True),
    "start": _option("--start S", "its first reduced coordinate (-0.5)", float, default=-0.5),
    "spectrum": _option(
        "--omega W", "ω, a frequency as 1.6kHz, or LO:HI; repeats", action="append", required=True
    ),
    "angle": _repeated("--angle DEG", "of incidence from b1 (default 0), or LO:HI"),
    "azimuth": _repeated("--azimuth DEG", "in 3D, about b1 from a2 (default 0), or LO:HI"),
    "incident": _option("--incident", "in a solid (default p)", choices=["p", "s", "sh"]),
    "ranges": _option("--points N", "in each range (default 100), or N,M for two"),
    "inside": _repeated("--probe X", "the field at this point"),
    # The effective density
    "range": _option("--points N", "frequencies in a range (default 100)"),
    "host": _option("--host NAME", "the material that is pushed (default: the background)"),
    # Topology
    "curved": _option("--at K", f"the Berry curvature at {_POINT}; repeats", action="append"),
    "valley": _option("--valley K", "the Berry phase and flux around this point"),
    "circle": _option("--radius R", "of that circle (default: a quarter of the zone's)", float),
    "plaquettes": _option("--grid N", "of the map and the loops (default 24)", int, default=24),
    # Design
    "derivatives": _option("--derivatives", "the derivatives by each parameter too", bool),
    "vary": _option("--vary NAME=LO:HI", "a parameter's range", action="append", required=True),
    "steps": _option("--steps N", "how many values, with both ends (default 21)", int, default=21),
    "gap": _option("--gap N,N", "widen the complete gap between these bands"),
    "touch": _option("--touch N,N", "make these bands, and those between, meet"),
    "meeting": _option("--at K", f"where they are to meet: {_POINT}"),
    # Envelopes
    "box": _option("--box LO:HI", "its corners, as in -20,-20:20,20", required=True),
    "profile": _repeated("--profile NAME=F", "a parameter as a slow function of x, y and z"),
    "trapped": _option("--modes N", "look for this many modes: trapped, or between walls", int),
    "spread": _repeated("--source F", "the source is F(x) exp(ik·x); one per component"),
    "point": _option("--point X", "a unit point source, in place of --source"),
    "walls": _option(
        "--walls clamped|free|open", "the crystal ends at the box, or goes on (default: U = 0)"
    ),
    "drive": _option("--omega W", "the source's ω, or a frequency such as 1.6kHz"),
    "damping": _option("--damping ETA", "drive at the frequency ω(1 + i·ETA)", float, default=0.0),
    "packet": _repeated("--packet F", "a wave packet's envelope at the time 0; one per band"),
    "time": _option("--time T", "how long to follow it", float),
    "frames": _option("--frames N", "how many times to keep (default 21)", int, default=21),
    "along": _option("--offset Q", "a further factor exp(iQ·x), as along a wall"),
    "field": _repeated("--probe X", "the reconstructed field at this point"),
    # Files
    "msh": _option("-o --output FILE", "a .msh file", Path, required=True),
    "name": _option("NAME", "a cell of the gallery, or your own name; omit it to list", nargs="?"),
    "toml": _option("-o --output FILE", "default NAME.toml", Path),
}

EXPERT = "degree size solver parallel petsc"
_SOLVE = f"unit figures case set tol geo {EXPERT}"
_MODELS = "order radius degeneracy validity"

COMMANDS = {
    "run": (
        "bands, gaps, and the effective model of each band at each symmetry point",
        f"results bands path points route {_MODELS} {_SOLVE}",
    ),
    "bands": (
        "bands at points, on a path, or over the whole zone",
        f"bands near ats path points grid route follow dos contour derivatives folder {_SOLVE}",
    ),
    "modes": (
        "Bloch modes at one wavevector, with their pictures",
        f"at bands near folder {_SOLVE}",
    ),
    "homogenize": (
        "the effective model of a band or a cluster at one wavevector",
        f"at band auto {_MODELS} probe direction taylor offset forcing direct derivatives folder "
        f"{_SOLVE}",
    ),
    "green": (
        "the response to a point source, in a band gap or with loss",
        "omega damping source method approximation receiver receivers line count window pixels "
        "exact "
        f"folder {_SOLVE}",
    ),
    "waves": (
        "complex wavenumbers at given frequencies, also in lossy and dispersive materials",
        f"frequencies heading transverse waves samples folder {_SOLVE}",
    ),
    "transmit": (
        "what a slab of the crystal transmits, reflects and absorbs",
        f"layers start spectrum angle azimuth incident ranges inside folder {_SOLVE}",
    ),
    "effective": (
        "the effective density against the frequency, with its poles and zeros",
        f"spectrum range host folder {_SOLVE}",
    ),
    "topology": (
        "the Zak phase, Berry curvature, Wilson loops and Chern number of a band or a group",
        f"band curved valley circle plaquettes folder {_SOLVE}",
    ),
    "envelope": (
        "the effective equation on a box: modes, a source, or a wave packet",
        "at band box walls profile trapped spread point drive order damping packet time frames "
        f"along field folder {_SOLVE}",
    ),
    "scan": (
        "bands and complete gaps against a parameter, and the gap map",
        f"vary steps bands ats folder {_SOLVE}",
    ),
    "optimize": (
        "the parameters that give the widest gap, or bands that touch",
        f"vary gap touch meeting folder {_SOLVE}",
    ),
    "mesh": (
        "write the cell's mesh, its picture, and a case that reads it back",
        "msh figures bands case set tol geo degree size",
    ),
    "new": ("write a commented starter case", "name toml"),
    "info": ("versions, scalar type, MPI library, ranks and solvers", ""),
}
