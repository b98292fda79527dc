"""The command line. It imports nothing heavy, so that `--help` is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn, override

from .. import __version__
from ..errors import InputError
from .options import COMMANDS, EXPERT, OPTIONS


class _Parser(argparse.ArgumentParser):
    @override
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options of one command."""
    words: list[str] = []
    for word in argv:
        # argparse would take a value such as -40,0.5 for an option.
        option = words[-1] if words else ""
        if option == "--petsc" or (
            re.fullmatch(r"--[a-z-]+", option) and re.match(r"-[\d.]", word)
        ):
            words[-1] = f"{option}={word}"
        else:
            words.append(word)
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
    for name, (summary, keys) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        expert = command.add_argument_group("expert options")
        for key in [*keys.split(), "json", "quiet"]:
            flags, settings = OPTIONS[key]
            (expert if key in EXPERT.split() else command).add_argument(*flags, **settings)
    return parser
