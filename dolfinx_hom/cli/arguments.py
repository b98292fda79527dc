"""The command line. It imports nothing heavy, so that `--help` is instant."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..errors import InputError

_POINT = "a named point (G, X, M, K, ...) or reduced coordinates, as in 1/3,-1/3"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options of one command."""
    words: list[str] = []
    for word in argv:
        # argparse would take a value such as -40,0.5 for an option.
        takes_it = words and (
            words[-1] == "--petsc"
            or (re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-[\d.]", word))
        )
        words[-1:] = [f"{words[-1]}={word}"] if takes_it else [*words[-1:], word]
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser = _Parser(
        prog="dolfinx-hom",
        description="Bloch bands and effective models of waves in periodic media.",
        epilog="Start with: dolfinx-hom new rods && dolfinx-hom run rods.toml",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dolfinx-hom {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, add_options in (
        ("run", "bands, gaps, and the effective model of each band at each symmetry point", _run),
        ("bands", "bands at points, on a path, or over the whole zone", _bands),
        ("homogenize", "the effective model of a band or a cluster at one wavevector", _homogenize),
        ("green", "the response to a point source in a band gap", _green),
        ("mesh", "write the cell's mesh, and a case that reads it back", _mesh),
        ("new", "write a commented starter case", _new),
        ("info", "versions, scalar type, MPI library, ranks and solvers", lambda _: None),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_options(command)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object instead of a table"
        )
        command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    return parser


def _case(command: argparse.ArgumentParser, solves: bool = True) -> None:
    command.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
    command.add_argument(
        "--tol", type=float, help="the relative error asked (default 1e-5; 1e-3 in 3D)"
    )
    command.add_argument(
        "--allow-geo", action="store_true", help="let the case run a gmsh .geo script"
    )
    expert = command.add_argument_group("expert options")
    expert.add_argument("--degree", type=int, metavar="P", help="fix the elements' degree")
    expert.add_argument("--mesh-size", type=float, metavar="H", help="fix the element size")
    if solves:
        expert.add_argument("--solver", choices=["auto", "direct", "iterative"], default="auto")
        expert.add_argument(
            "--parallel",
            choices=["auto", "k", "mesh"],
            default="auto",
            help="what the ranks share out",
        )
        expert.add_argument(
            "--petsc", default="", metavar="OPTIONS", help='as in "-hom_eigen_eps_view"'
        )


def _folder(
    command: argparse.ArgumentParser, meaning: str = "write files and figures to this folder"
) -> None:
    command.add_argument("-o", "--output", type=Path, metavar="DIR", help=meaning)


def _sweep(command: argparse.ArgumentParser) -> None:
    command.add_argument("--bands", type=int, metavar="N", help="how many (default 8; 4 in 3D)")
    command.add_argument(
        "--path", help="corners, as in G,X,M,G or 'G;0.3,0.1;M' (default: the lattice's own)"
    )
    command.add_argument(
        "--points", type=int, metavar="N", help="points on the path, in all (default 100)"
    )
    command.add_argument(
        "--method",
        choices=["auto", "reduced", "direct"],
        default="auto",
        help="a reduced basis, or a full solve at every point",
    )


def _models(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--order", type=int, choices=[0, 2], default=2, help="leading or second order (default 2)"
    )
    command.add_argument(
        "--radius",
        type=float,
        metavar="R",
        help="judge coupling within this distance of k (default: a tenth of the zone's radius)",
    )
    command.add_argument(
        "--degeneracy",
        type=float,
        metavar="REL",
        help="ω closer than this are repeated (default: their error)",
    )
    command.add_argument(
        "--validity-error",
        type=float,
        default=0.01,
        metavar="REL",
        help="the error of ω that ends the radius of validity (default 0.01)",
    )


def _run(command: argparse.ArgumentParser) -> None:
    _folder(command, "the folder for results (default: CASE-results)")
    _sweep(command)
    _models(command)
    _case(command)


def _bands(command: argparse.ArgumentParser) -> None:
    _sweep(command)
    command.add_argument("--at", action="append", metavar="K", help=f"{_POINT}; repeats")
    command.add_argument("--grid", type=int, metavar="N", help="N points per reciprocal vector")
    command.add_argument(
        "--follow", action="store_true", help="on a path, follow branches through crossings"
    )
    command.add_argument(
        "--dos",
        type=int,
        nargs="?",
        const=200,
        metavar="BINS",
        help="on a grid, the density of states",
    )
    command.add_argument(
        "--contour",
        type=float,
        action="append",
        metavar="W",
        help="on a grid, the contours of this ω; repeats",
    )
    _folder(command)
    _case(command)


def _homogenize(command: argparse.ArgumentParser) -> None:
    command.add_argument("--at", required=True, metavar="K", help=_POINT)
    command.add_argument("--band", required=True, metavar="N[,N...]", help="counted from 1")
    command.add_argument(
        "--auto", action="store_true", help="take strongly coupled neighbours into the model"
    )
    _models(command)
    command.add_argument(
        "--probe", action="append", default=[], metavar="X", help="φ and χ1 at this point; repeats"
    )
    command.add_argument(
        "--direction",
        action="append",
        default=[],
        metavar="D",
        help="slopes and curvatures along D; repeats",
    )
    command.add_argument(
        "--taylor",
        type=int,
        metavar="N",
        help="an isolated band's series to this order (default 4)",
    )
    command.add_argument(
        "--offset", action="append", default=[], metavar="Q", help="the model at k + Q; repeats"
    )
    command.add_argument(
        "--omega",
        type=float,
        metavar="W",
        help="at each offset, the response to a plane-wave source",
    )
    command.add_argument(
        "--compare", action="store_true", help="at each offset, a direct solve too"
    )
    _folder(command)
    _case(command)


def _green(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--omega", type=float, required=True, metavar="W", help="an angular frequency in a gap"
    )
    command.add_argument("--source", required=True, metavar="X", help="the source's position")
    command.add_argument(
        "--method",
        choices=["exact", "edges", "edge"],
        default="exact",
        help="the Bloch integral (default), all near band edges, or the paper's one",
    )
    command.add_argument(
        "--approximation", choices=["i", "ii"], help="for edge: the paper's (default ii)"
    )
    command.add_argument(
        "--probe", action="append", default=[], metavar="X", help="a receiver; repeats"
    )
    command.add_argument(
        "--receivers", type=Path, metavar="CSV", help="a file with one receiver per row"
    )
    command.add_argument("--line", metavar="X:X", help="receivers from one point to another")
    command.add_argument(
        "--points", type=int, default=401, metavar="N", help="on the line (default 401)"
    )
    command.add_argument(
        "--window", type=int, metavar="N", help="a map of N × N cells around the source"
    )
    command.add_argument(
        "--resolution",
        type=int,
        default=8,
        metavar="N",
        help="its points per lattice vector (default 8)",
    )
    command.add_argument(
        "--compare", action="store_true", help="the models' error against the exact function"
    )
    _folder(command)
    _case(command)


def _mesh(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="a .msh file"
    )
    command.add_argument(
        "--bands", type=int, metavar="N", help="resolve this many bands (default 8; 4 in 3D)"
    )
    _case(command, solves=False)


def _new(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="a cell of the gallery, or your own name. Omit it to list the gallery",
    )
    command.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: NAME.toml")
