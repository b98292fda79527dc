"""The table of a band's topology."""

import numpy as np

from ...topology.topology import Topology
from .layout import Report, pairs, paragraphs, show, table


def topology_report(found: Topology) -> Report:
    """All that `topology` prints."""
    lattice = found.lattice
    rows = list[list[object]]()
    points = list[list[object]]()
    if found.chern is not None:
        rows.append(["Chern number", found.chern])
    if found.zak is not None:
        rows.append(["Zak phase" + " along b1" * (lattice.dimension > 1), _angle(found.zak)])
    if found.valley is not None and found.valley_phase is not None:
        centre = show(lattice.reduced(found.valley).round(12), 4)
        rows.append([f"Berry phase around {centre}", _angle(found.valley_phase)])
        rows.append(["the circle's radius", show(found.radius, 4)])
    if found.valley_flux is not None:
        rows.append(["Berry flux through it", _angle(found.valley_flux)])
    if found.k is not None and found.curvature is not None:
        columns = zip(lattice.reduced(found.k).round(12), found.curvature, strict=True)
        points = [[show(k, 4), show(value, 5)] for k, value in columns]
    return paragraphs(
        f"Topology of band{'s' * (len(found.bands) > 1)} {show(found.bands)}"
        + ", in the plane of b1 and b2" * (lattice.dimension == 3),
        pairs(rows),
        table(["k, reduced", "Berry curvature"], points),
        f"{found.dofs:,} unknowns, estimated error: {found.error_estimate:.1e}, in radians"
        + " or relative to the largest curvature" * bool(points),
    )


def _angle(radians: float) -> str:
    return f"{round(radians, 6) + 0.0:.6f} = {round(radians / np.pi, 4) + 0.0:.4f} π"
