"""What a range of frequencies gets beside its points: its resonances, and the crystal's bands."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..notation import spoken
from .ends import Incidence
from .resonances import search_resonances
from .response import Response
from .slab_solver import Setup
from .spectrum import Estimated, Spectrum

# A Bloch wave that loses fewer nepers than this in a layer counts as travelling.
_TRAVELLING = 1e-6
# With more fringes than this from one point to the next, no search could follow them.
_MOST_FRINGES = 1.0
# The amplitudes are smooth to this, or to that multiple of the share of the channels left out.
_LEAST_NOISE = 1e-9
_NOISE_PER_CUTOFF = 100
# A mesh without the cell's symmetry lets a mode that should not couple do so. Its width is about
# the square of the mesh's error, and is taken to stay below this multiple of that.
_FALSE_WIDTH = 30
_NARROWEST = 1e-10
# Where two levels differ by more than this around a resonance, it is not yet in its place.
_MISPLACED = 0.05
_MOST_BLOCH_WAVES = 8


def search_range(
    setup: Setup, spectrum: Spectrum, waves: list[Incidence], found: list[Estimated]
) -> tuple[dict[float, Estimated], Array]:
    """The frequencies that a range needs beside its own, and its narrow resonances. Collective."""
    omegas = [wave.omega for wave in waves]
    responses = spectrum.on_second
    if np.isfinite(setup.cells) and setup.cells * _turn_per_step(responses) > np.pi * _MOST_FRINGES:
        warn(
            "the slab has more fringes than the range has points, so resonances between them are "
            "missed. Use more points, or a shorter range"
        )
        return {}, np.zeros(0, dtype=complex)

    level = spectrum.first_levels[1]
    is_endless = bool(np.isinf(setup.cells))

    def at(frequencies: list[float]) -> list[Incidence]:
        return [replace(waves[0], omega=float(omega)) for omega in frequencies]

    def channels(response: Response) -> tuple[int, int]:
        travelling = (np.abs(response.bloch_phases.imag) < _TRAVELLING).sum() if is_endless else 0
        return len(response.orders), int(travelling)

    cutoff = level.solver.cutoff(omegas[-1]) * (1 if is_endless else setup.cells)
    mesh_error = float(np.median([each.error for each in found]))
    search = search_resonances(
        known=dict(zip(omegas, responses, strict=True)),
        solve=lambda more: level.solve(at(setup.cell.comm.bcast(more)), with_bands=is_endless),
        channels=channels,
        noise=max(_LEAST_NOISE, _NOISE_PER_CUTOFF * cutoff),
        narrowest=max(_NARROWEST, _FALSE_WIDTH * mesh_error**2),
    )
    if not search.is_complete:
        warn(
            "the spectrum varies too fast for its points, so it may have missed narrow resonances. "
            "Use more points, or a shorter range"
        )
    judged = spectrum.judge_on_first_levels(at(list(search.added)), list(search.added.values()))
    added = dict(zip(search.added, judged, strict=True))
    worst = max(added, key=lambda omega: added[omega].error, default=None)
    if worst is not None and added[worst].error > _MISPLACED:
        warn(
            f"the resonance near {spoken().equation(worst)} is so narrow that the mesh's error "
            "moves it by a part of its width, or more. A smaller tolerance puts it in its place"
        )
    return added, search.poles


def bloch_table(responses: list[Response]) -> Array:
    """For each frequency, ka of the Bloch waves that decay least, padded with NaN."""
    table = np.full((len(responses), _MOST_BLOCH_WAVES), complex(np.nan, np.nan))
    for row, response in zip(table, responses, strict=True):
        ka = response.bloch_phases
        ka = ka[np.argsort(np.abs(ka.imag), kind="stable")[:_MOST_BLOCH_WAVES]]
        row[: len(ka)] = ka.real + 1j * np.where(np.abs(ka.imag) < _TRAVELLING, 0, ka.imag)
    return table[:, : max(np.isfinite(table).any(axis=0).sum(), 1)]


def _turn_per_step(responses: list[Response]) -> float:
    """By how much ka of the least damped Bloch wave typically changes from point to point."""
    ka = bloch_table(responses)[:, 0]
    turns = np.abs(np.diff(np.abs(ka.real)))[(np.abs(ka.imag[1:]) + np.abs(ka.imag[:-1])) < 1e-3]
    return float(np.median(turns)) if len(turns) else 0.0
