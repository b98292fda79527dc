"""Cutting a medium along planes of its lattice: into a slab, or at a wall."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.layer import Layer
from ..parallel import on_root
from .chain import Chain
from .layer_cell import LayerCell
from .medium import Medium
from .outside import Outside, UniformChain, UniformMaterial
from .piecewise_cell import PiecewiseCell

# A mass that misses a plane by this share of the distance between masses lies on it.
_ON_PLANE = 1e-9


@dataclass(frozen=True, eq=False)
class SlabCut:
    """A slab's first layer, and its outside.

    Attributes:
        cell: The crystal, whose discretisations are those of one layer.
        layer: Where that layer is meshed, near the origin.
        shift: The translation from there to the slab's first layer.
        outside: What lies on both sides.
    """

    cell: Medium
    layer: Layer
    shift: Array
    outside: Outside


def require_slab(cell: Medium) -> None:
    """Refuse the cells of which no slab can be computed."""
    if not isinstance(cell, PiecewiseCell | Chain):
        raise InputError(
            "transmit cuts and extends the mesh, so it needs a case of shapes, a mesh file or a "
            "chain. Write the mesh of a Cell to a file, with a group for each material"
        )
    if cell.ribbon:
        raise InputError("a ribbon has no plain guide to continue it. Use a supercell instead")
    periods = cell.lattice.dimension
    if periods == 2 and cell.dimension == 3:
        raise InputError(
            "transmit does not take a plate that is periodic in two directions. It takes crystals "
            "that fill their space, ducts, and strips"
        )
    if periods == 1 and cell.dimension == 3 and cell.physics.moves_points:
        raise InputError("transmit does not take an elastic beam in 3D. It takes strips in 2D")


def cut_slab(cell: Medium, start: float, omegas: Array) -> SlabCut:
    """The slab that begins at a first reduced coordinate, for some frequencies. Collective."""
    if isinstance(cell, Chain):
        count = len(cell.masses)
        # The slab begins with the first mass that is not before its first face.
        first = int(np.ceil(start * count - _ON_PLANE))
        lead = UniformChain(cell)
        shift = first / count * cell.lattice.vectors[0]
        return SlabCut(cell.tuned(omegas).from_mass(first), Layer(cell.lattice, 0.0), shift, lead)

    assert isinstance(cell, PiecewiseCell)
    whole = round(start)
    layer = Layer(cell.enclosure, start - whole)
    outside = UniformMaterial(cell, layer, omegas)
    layer_cell = LayerCell(cell.tuned(omegas), layer, outside.material)
    outside.measure_as(layer_cell.physics)
    return SlabCut(layer_cell, layer, whole * layer.step, outside)


def meshed_as(cell: Medium, layer: Layer) -> Medium:
    """The same crystal, with meshes that fill a layer. A user's own mesh stays. Collective."""
    if not isinstance(cell, PiecewiseCell):
        return cell
    source = cell.source
    cut = on_root(cell.comm, lambda: source and source.in_layer(layer, cell.fillings))
    return PiecewiseCell(cell.enclosure, cell.fillings, cut, cell.comm)


def lumped_end(
    cell: Medium, wall: float, inward: int, is_clamped: bool
) -> tuple[Array, Array] | None:
    """For a chain that ends at a wall, two places x and the weights for which Σ weight·u(x) = 0.

    A clamp holds the spring that crosses the wall there. At a free end that spring is slack. A
    continuum has no such relation.
    """
    if not isinstance(cell, Chain):
        return None
    gap = cell.lattice.volume / len(cell.masses)
    # The first mass of the sample, and the last one outside it.
    first = inward * np.ceil(inward * wall / gap - _ON_PLANE) * gap
    x = np.array([first, first - inward * gap])
    return x, np.array([x[1] - wall, wall - x[0]] if is_clamped else [1, -1])
