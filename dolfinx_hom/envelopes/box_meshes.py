"""Ever finer meshes of a box, which suit a model and the job that is asked of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..geometry.mesh.distribute import distribute
from ..geometry.meshing.tensor_mesh import product_mesh
from ..homogenization.model import EffectiveModel
from ..media.levels import worth_trying
from ..media.medium import Medium
from .absorber import Absorber
from .box import element_sizes, place_nodes

type GridFunction = Callable[[list[Array]], Array]

# By the box's dimension: the degrees that are tried, before the mesh shrinks by this factor.
_DEGREES = {1: (4, 5, 6), 2: (3, 4, 5), 3: (2, 3, 4)}
_SHRINK = 0.6
_MOST_LEVELS = 9
# An open boundary's layer grows by this from level to level, so that the change shows its echo.
_THICKEN = 1.15


@dataclass(frozen=True, eq=False)
class BoxMesh:
    """One discretisation of the box, with the layer around it if it is open."""

    mesh: Any
    degree: int
    absorber: Absorber | None
    label: str
    exact: bool = False


@dataclass(frozen=True, eq=False)
class BoxPlan:
    """What the meshes of a box must resolve.

    Attributes:
        box: Its two corners.
        functions: The profiles, and the source or the packet.
        inside: The wavenumber to resolve wherever one of those is present.
        everywhere: That to resolve in the whole box. If negative, the largest of theirs.
        focus: The place of a point source, and the size of the elements there.
        absorber: The thinnest layer around an open box.
    """

    box: Array
    functions: list[GridFunction]
    inside: float
    everywhere: float
    focus: tuple[Array, float] | None
    absorber: Absorber | None

    def meshes(self, cell: Medium, components: int) -> Iterator[BoxMesh]:
        """Meshes and degrees, ever finer, while they are worth trying. Collective."""
        axes = self.box.shape[1]
        degrees = _DEGREES[axes]
        absorber = self.absorber
        mesh = None
        for height in range(_MOST_LEVELS):
            degree = degrees[min(height, len(degrees) - 1)]
            shrinkings = max(height + 1 - len(degrees), 0)
            if mesh is None or absorber:  # Only an open box changes from level to level.
                box = absorber.outer_box if absorber else self.box
                sizes = element_sizes(box, self.functions, self.inside, self.everywhere, self.focus)
            lines = [place_nodes(line, _SHRINK**shrinkings * size) for line, size in sizes]
            count = np.prod([float(len(line) - 1) for line in lines])
            if not worth_trying(height, components * count * degree**axes, axes):
                return
            if mesh is None or shrinkings or absorber:
                build = partial(product_mesh, lines, np.zeros(int(count), dtype=int))
                mesh = distribute(cell.comm, None if cell.comm.rank else build()).mesh
            yield BoxMesh(
                mesh, degree, absorber, f"degree {degree} on {count:,.0f} cells of the box"
            )
            if absorber:
                absorber = replace(absorber, thickness=_THICKEN * absorber.thickness)


def depth_of_profiles(
    cell: Medium, model: EffectiveModel, profiles: Mapping[str, GridFunction], lines: list[Array]
) -> float:
    """Roughly, how far some profiles shift λ on the grid of some lines."""
    grid = list(np.meshgrid(*lines, sparse=True))
    changes = {name: np.abs(p(grid) - cell.parameters[name]).max() for name, p in profiles.items()}
    return sum(
        float(np.linalg.norm(model.derivative(p), 2) * change) for p, change in changes.items()
    )
