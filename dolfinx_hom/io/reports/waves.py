"""Tables of complex wavenumbers."""

import numpy as np

from ...arrays import Array
from ...spectrum.waves import Waves, travelling
from .layout import Frequencies, Report, Table, accuracy, paragraphs, right_digits, show, table

# A wave's kinetic energy lies along k, across it, or out of a plate's plane.
_POLARISATIONS = ("longitudinal", "transverse", "out of plane")
# Over a range, more digits than these would only widen the table.
_RANGE_DIGITS = 5


def waves_report(waves: Waves) -> Report:
    """All that `waves` prints: each wave at one frequency, or the slowest decay over a range."""
    noise = waves.error_estimate * np.maximum(np.abs(waves.k), np.pi / waves.period)
    is_noise = (np.abs(waves.k.real) < noise) & ~travelling(waves)
    k = np.where(is_noise, 0, waves.k.real) + 1j * waves.k.imag
    heading = f"Waves along {show(waves.direction, 4)}"
    if k.ndim == 1:
        heading += f" at {Frequencies.of(waves).notation.equation(float(waves.omega), 7)}"
    heading += f", with the period a = {show(waves.period)}"
    if waves.transverse is not None:
        heading += f" and the transverse wavevector {show(waves.transverse)}"
    return paragraphs(
        heading,
        _at_one_frequency(waves, k) if k.ndim == 1 else _over_a_range(waves, k),
        accuracy(waves.dofs, waves.error_estimate, "k"),
    )


def _at_one_frequency(waves: Waves, k: Array) -> Table:
    digits = right_digits(waves.error_estimate)
    rows = []
    for wave, z in enumerate(k):
        phase = z.real * waves.period / np.pi
        numbers = z.real, z.imag, phase, waves.attenuation[wave], 1 / z.imag if z.imag else np.nan
        kind = "travels" if travelling(waves)[wave] else "decays"
        if waves.polarisation is not None and travelling(waves)[wave]:
            shares = waves.polarisation[wave]
            if np.isfinite(shares).all():
                kind += f", {shares.max():.0%} {_name(waves, shares)}"
        rows.append([wave + 1, *(show(number, digits) for number in numbers), kind])
    return table(["wave", "Re k", "Im k", "Re ka/π", "dB per cell", "decay length", "kind"], rows)


def _over_a_range(waves: Waves, k: Array) -> Table:
    frequencies = Frequencies(Frequencies.of(waves).notation, 0.0)
    digits = min(right_digits(waves.error_estimate), _RANGE_DIGITS)
    rows = []
    for point, omega in enumerate(waves.omega):
        travels = travelling(waves)[point]
        kinds = str(travels.sum())
        if waves.polarisation is not None and travels.any():
            names = (_name(waves, shares) for shares in waves.polarisation[point, travels])
            kinds += ": " + " ".join(name[0].upper() for name in names)
        least = show(waves.attenuation[point, 0], min(digits, 4))
        phases = (show(z * waves.period / np.pi, digits) for z in k[point])
        rows.append([*frequencies.cells(omega), kinds, least, *phases])
    titles = [*frequencies.titles(), "travelling", "least dB per cell"]
    found = table([*titles, *(f"k{n + 1}a/π" for n in range(k.shape[1]))], rows)
    if waves.polarisation is None:
        return found
    return found.under("L is a longitudinal wave, T a transverse one, and O is out of plane.")


def _name(waves: Waves, shares: Array) -> str:
    """The polarisation with the largest share. Across a beam or a strip, all is transverse."""
    if not np.isfinite(shares).all():
        return "?"
    return _POLARISATIONS[min(int(shares.argmax()), len(waves.direction))]
