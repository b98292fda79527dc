"""What the package raises, and how it words it."""

import os
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be right. The command exits with status 2."""


class ComputationError(RuntimeError):
    """The request is sound, but no trustworthy result came out. Exit status 1."""


class CompilerError(ComputationError):
    """Forms cannot be compiled here, so no other method would do better."""


class ConvergenceError(ComputationError):
    """An iteration or a factorization has failed. Another method may still succeed."""


class AccuracyWarning(UserWarning):
    """A result stands, but is less accurate or less widely valid than was asked."""


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` from the first caller outside this package."""
    warnings.warn(
        message, AccuracyWarning, skip_file_prefixes=(os.path.dirname(__file__),), stacklevel=2
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, and lists them all."""
    from difflib import get_close_matches

    by_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_case, n=1)
    listing = f"Choose from: {', '.join(by_case.values())}."
    return f"Did you mean '{by_case[nearest[0]]}'? {listing}" if nearest else listing


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"unknown {name} '{value}'. {suggest(str(value), choices)}")


def show_point(x: Iterable[float]) -> str:
    """A position, as messages give it."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in x) + ")"
