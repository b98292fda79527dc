"""Tables of an effective density."""

import numpy as np

from ...effective.effective_density import EffectiveDensity
from ...result import notation_of
from .layout import Frequencies, Report, accuracy, paragraphs, right_digits, show, table

# A longer range is left to the files, so that its poles and zeros stay in sight.
_MOST_ROWS = 100


def effective_report(result: EffectiveDensity) -> Report:
    """All that `effective` prints."""
    return paragraphs(
        f"Effective {result.quantity}, as felt by the host ({result.host})",
        _values(result),
        _landmarks(result),
        accuracy(result.dofs, result.error_estimate, f"the {result.quantity}"),
    )


def _values(result: EffectiveDensity) -> Report | str:
    if len(result.omega) > _MOST_ROWS:
        return f"There are {len(result.omega):,} frequencies: see --json, or the CSV file of -o."
    frequencies = Frequencies(notation_of(result), 0.0)
    rows = []
    for omega, value, error in zip(result.omega, result.density, result.density_error, strict=True):
        digits = right_digits(error / max(np.abs(value).max(), error))
        shown = np.where(np.abs(value) < error, 0, value)[()]
        rows.append([*frequencies.cells(omega), show(shown, digits)])
    return paragraphs(table([*frequencies.titles(), result.quantity], rows))


def _landmarks(result: EffectiveDensity) -> Report | str:
    if result.poles is None or result.zeros is None or result.negative is None:
        return ""
    frequencies = Frequencies.of(result)
    marks = [(omega, "pole") for omega in result.poles] + [(w, "zero") for w in result.zeros]
    has_loss = np.iscomplexobj(result.poles)
    rows = [
        [kind, *frequencies.cells(omega.real), *[_quality(omega)] * has_loss]
        for omega, kind in sorted(marks, key=lambda mark: mark[0].real)
    ]
    ranges = [[*frequencies.cells(low), *frequencies.cells(high)] for low, high in result.negative]
    titles = [*frequencies.titles("from", "f"), *frequencies.titles("to", "f")]
    direction = " in some direction" if result.density.ndim > 1 else ""
    return paragraphs(
        table(["kind", *frequencies.titles(), *["Q"] * has_loss], rows)
        if rows
        else "No pole and no zero lies in this range.",
        table(titles, ranges).under(f"It is negative{direction}:") if ranges else "",
    )


def _quality(omega: complex) -> str:
    return show(omega.real / (-2 * omega.imag), 3) if omega.imag else "∞"
