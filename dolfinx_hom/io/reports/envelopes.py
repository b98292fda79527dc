"""Tables of envelopes."""

import numpy as np

from ...envelopes.solution import EnvelopeSolution
from ...result import notation_of
from .layout import Frequencies, Report, Table, accuracy, paragraphs, show, table


def envelope_report(found: EnvelopeSolution) -> Report:
    """All that `envelope` prints."""
    # A source's frequency is given, and has no error.
    error = (found.error_estimate or 0.0) if found.kind == "modes" else 0.0
    frequencies = Frequencies(notation_of(found), error)
    notation = frequencies.notation
    if found.times is None:
        titles = [found.kind.rstrip("s"), *frequencies.titles()]
        firsts = [[n, *frequencies.cells(w)] for n, w in enumerate(found.omega, 1)]
    else:
        titles = ["time"]
        firsts = [[time] for time in found.times]
    columns = zip(
        firsts, found.centres, found.widths, found.wavenumbers, found.model_error, strict=True
    )
    rows = [
        [
            *first,
            show(np.where(abs(centre) < 1e-4 * width, 0, centre), 4),
            show(width, 4),
            show(q * (q * width.max() > 1e-4), 2),
            f"{error:.1%}",
        ]
        for first, centre, width, q, error in columns
    ]
    probes = (
        [] if found.points is None or found.u is None else zip(found.points, found.u, strict=True)
    )
    return paragraphs(
        f"Envelopes of band {show(found.bands)}, whose own {notation.title} is "
        f"{frequencies.cell(found.eigenvalues**0.5)}",
        table([*titles, "centre", "width", "|q|", "model's error"], rows),
        _walls(found),
        table(["probe", notation.field], [[x, show(u, 5)] for x, u in probes]),
        f"The model holds up to |q| = {found.validity_radius:.2g}. Its own error is rough, and is "
        "a "
        "share of the distance\nfrom the band's ω. The estimate below is that of the meshes "
        "alone.\n"
        + accuracy(found.dofs, found.error_estimate or 0.0, "ω" if found.kind == "modes" else "U"),
    )


def _walls(found: EnvelopeSolution) -> Table | str:
    if found.wall_normals is None or found.wall_lengths is None:
        return ""
    # Beside the envelope's own width, a shorter ℓ is 0 and a longer one infinite.
    scale = found.widths.max()
    lengths = np.where(np.abs(found.wall_lengths) < 1e-5 * scale, 0, found.wall_lengths)
    rows = [
        [normal.round(6), "∞" if abs(length) > 1e3 * scale else show(length, 4)]
        for normal, length in zip(found.wall_normals, lengths, strict=True)
    ]
    heading = f"On the {found.walls} walls, U is ℓ times its slope into the sample:"
    return table(["inward normal", "ℓ"], rows).under(heading)
