"""Tables of complex wavenumbers."""

import numpy as np

from ...spectrum.waves import Waves
from .layout import FREQUENCY, accuracy, frequency, paragraphs, show, table


def waves_report(waves: Waves) -> str:
    """All that `waves` prints: each wave at one frequency, or the slowest decay over a range."""
    noise = waves.error_estimate * np.maximum(np.abs(waves.k), np.pi / waves.period)
    k = np.where(np.abs(waves.k.real) < noise, 0, waves.k.real) + 1j * waves.k.imag
    if k.ndim == 1:
        titles = ["wave", "Re k", "Im k", "dB per cell", "decay length"]
        rows = [
            [n, z.real, z.imag, show(loss, 5), show(1 / z.imag, 5) if z.imag else "none"]
            for n, (z, loss) in enumerate(zip(k, waves.attenuation, strict=True), start=1)
        ]
    else:
        titles = [*FREQUENCY, "least dB per cell", *(f"k{n + 1}" for n in range(k.shape[1]))]
        columns = zip(waves.omega, waves.attenuation[:, 0], k, strict=True)
        rows = [
            [*frequency(w), show(loss, 4), *(show(z, 5) for z in row)] for w, loss, row in columns
        ]
    where = f" at ω = {show(waves.omega)}" * (k.ndim == 1)
    heading = (
        f"Waves along {show(waves.direction, 4)}{where}, with a period of {show(waves.period)}"
    )
    if waves.transverse is not None:
        heading += f" and the transverse wavevector {show(waves.transverse)}"
    return paragraphs(
        heading,
        table(titles, rows),
        accuracy(waves.dofs, waves.error_estimate, "k"),
    )
