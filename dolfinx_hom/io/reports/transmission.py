"""Tables of what a slab transmits."""

from typing import Any

import numpy as np

from ...result import notation_of
from ...transmission.transmission import Order, Transmission, decibels, slab_words, swept_angle
from .layout import Frequencies, Report, Table, paragraphs, right_digits, show, table

_MOST_ROWS = 1000
# The orders and the probes are listed for up to this many incident waves.
_FEW = 8


def transmission_report(result: Transmission) -> Report:
    """All that `transmit` prints."""
    heading = f"Transmission of {slab_words(result)}"
    if result.incident:
        heading += f", for the incident wave {result.incident}"
    if swept_angle(result) is None and result.angle.any():
        heading += f", at {result.angle.flat[0]:g}°"
    is_few = result.omega.size <= _FEW
    return paragraphs(
        heading,
        _shares(result),
        _orders(result) if is_few and len(result.orders) > 1 else "",
        _probes(result) if is_few else "",
        _resonances(result),
        f"{result.dofs:,} unknowns, estimated absolute error: {result.error_estimate:.1e}",
    )


def order_name(order: Order) -> str:
    """An order's numbers, after its polarisation if it has one."""
    return (order.polarisation or "") + ",".join(map(str, order.order))


def _waves(result: Transmission) -> tuple[list[str], list[list[str]]]:
    """The titles and the rows of the columns that tell the incident waves apart."""
    frequencies = Frequencies(notation_of(result), 0.0)
    titles = frequencies.titles()
    rows = [frequencies.cells(omega) for omega in result.omega.flat[:_MOST_ROWS]]
    if swept := swept_angle(result):
        titles.append(swept[0])
        rows = [[*row, show(angle, 5)] for row, angle in zip(rows, swept[1].flat, strict=False)]
    return titles, rows


def _to_error(value: Any, result: Transmission) -> str:
    """A share or an amplitude, to the decimals that the absolute error leaves."""
    return show(np.round(value, right_digits(result.error_estimate)))


def _shares(result: Transmission) -> Report | str:
    if result.omega.size > _MOST_ROWS:
        return f"There are {result.omega.size:,} incident waves: see --json, or the CSV file of -o."
    titles, rows = _waves(result)
    levels = decibels(result.transmission)
    for index, row in enumerate(rows):
        share = result.transmission.flat[index]
        if result.relative_error is None:
            row.append(_to_error(share, result))
        else:
            row.append(show(share, right_digits(result.relative_error.flat[index])))
        row.append(show(np.round(levels.flat[index], 2)))
        row += [_to_error(x.flat[index], result) for x in (result.reflection, result.absorption)]
    return paragraphs(table([*titles, "transmission", "dB", "reflection", "absorption"], rows))


def _orders(result: Transmission) -> Table:
    titles, waves = _waves(result)
    rows = [
        [*wave, order_name(order), *(_to_error(share, result) for share in shares)]
        for index, wave in enumerate(waves)
        for order in result.orders
        if any(shares := [order.transmission.flat[index], order.reflection.flat[index]])
    ]
    return table([*titles, "order", "transmission", "reflection"], rows)


def _probes(result: Transmission) -> Table | str:
    if result.points is None or result.u is None or len(result.points) > _MOST_ROWS // _FEW:
        return ""
    titles, waves = _waves(result)
    fields = result.u.reshape(len(waves), *result.u.shape[result.omega.ndim :])
    digits = right_digits(100 * result.error_estimate)
    rows = [
        [*wave, point, show(value, digits)]
        for wave, values in zip(waves, fields, strict=True)
        for point, value in zip(result.points, values, strict=True)
    ]
    has_pressure = fields.shape[2:] == (result.points.shape[1] + 1,)
    return table([*titles, "probe", "[u, p]" if has_pressure else notation_of(result).field], rows)


def _resonances(result: Transmission) -> Report | str:
    if result.resonances is None:
        return ""
    frequencies = Frequencies(notation_of(result), 0.0)
    rows = [
        [*frequencies.cells(pole.real), show(pole.real / (-2 * pole.imag), 3)]
        for pole in result.resonances
    ]
    return paragraphs(
        table([*frequencies.titles(), "Q"], rows).under(
            "Resonances that are narrower than a step:"
        ),
        "The range was searched between its points. That can miss a resonance with a Q above 1e8,\n"
        "or one in the very step where an order begins to travel.",
    )
