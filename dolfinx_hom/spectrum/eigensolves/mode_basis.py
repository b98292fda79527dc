"""Which modes share an eigenvalue, and a basis for them that every solver and mesh agree on."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...media.convergence import relative_change
from ...media.discretisation import Discretisation
from ...operators.expansion import Expansion
from ...parallel import extent
from ...solvers.blocks import apply, column_products, inner
from .eigenmodes import Eigenmodes

# The indices of some modes, from 0, with one tuple per distinct eigenvalue.
type Groups = tuple[tuple[int, ...], ...]

# Two frequencies are one if they differ by less than this multiple of the sum of their errors.
_ERROR_MULTIPLE = 1.5
# Numbers with no rational relation, which no symmetry of a cell can share.
_SLANT = np.sqrt([2, 3, 5])


def repeated_groups(
    modes: Eigenmodes,
    discretisation: Discretisation,
    tol: float,
    degeneracy: float | None,
    errors: Array,
) -> Groups:
    """Group eigenvalues whose ω differ by less than their mesh `errors`, or than `degeneracy`."""
    values = modes.values
    splitting = np.asarray(degeneracy)
    if degeneracy is None:
        errors = errors + discretisation.unresolved_error + modes.rounding
        # A gap far below the tolerance is likelier a rounded input than the user's intent. And
        # on a mesh far too coarse, every band would be within the next one's error.
        least = 1e-11 if discretisation.exact else tol / 100
        most = max(3 * tol, 1e-3)
        splitting = np.clip(_ERROR_MULTIPLE * (errors[1:] + errors[:-1]), least, most)
    starts = np.flatnonzero(relative_change(values[:-1], values[1:]) > splitting) + 1
    return tuple(tuple(group.tolist()) for group in np.split(np.arange(len(values)), starts))


def is_acoustic(modes: Eigenmodes, group: tuple[int, ...]) -> bool:
    """Whether a group is the several rigid motions at Γ of a body that hangs together."""
    if modes.expansion.operator.physics.has_edge_elements:  # Static light is no motion of a body.
        return False
    rigid_modes = modes.expansion.operator.rigid_modes
    k = modes.expansion.k
    count = rigid_modes.count(k)
    return bool(count > 1 and rigid_modes.are_of_one_body(len(k)) and group == tuple(range(count)))


def reproducible_basis(modes: Eigenmodes, groups: Groups) -> Array:
    """The groups' modes, with |φ|² averaging 1 over the material, and real at an apex. Collective.

    Within a group, the basis is fixed by its overlaps with given smooth functions. So signs,
    phases and rotations depend neither on the eigensolver, nor the mesh, nor the ranks.
    """
    expansion = modes.expansion
    operator = expansion.operator
    comm = expansion.comm
    is_real = operator.is_real_at(expansion.k)
    markers = expansion.restrict(operator.loads(_markers(expansion, max(map(len, groups)))))
    if is_real:  # With kz, the nodes along z have a factor i.
        markers = markers.real + markers.imag

    blocks = []
    for group in groups:
        guides = markers
        if is_acoustic(modes, group):  # The translations come first, in the order of the axes.
            translations = expansion.restrict(apply(operator.mass, operator.uniform_fields))
            guides = np.hstack([translations, markers])
        # The chosen basis is the one whose overlaps are triangular, with a positive diagonal.
        vectors = modes.vectors[:, list(group)]
        rotation, triangle = np.linalg.qr(inner(comm, vectors, guides[:, : len(group)]))
        blocks.append(vectors @ (rotation * np.exp(1j * np.angle(np.diag(triangle)))))
    phi = np.hstack(blocks)
    if is_real:
        phi = phi.real

    mean_squares = column_products(comm, phi, expansion.act(operator.unit_mass, phi))
    return np.asarray(phi * np.sqrt(operator.material_share / mean_squares))


def _markers(expansion: Expansion, count: int) -> Callable[[Array], Array]:
    """Bloch functions with a bump each, placed to share no symmetry with any cell. Collective."""
    operator = expansion.operator
    lattice = operator.lattice
    periods = lattice.dimension
    numbers = np.arange(1, count + 1)
    centres = (numbers[:, None] - 0.9) * _SLANT[:periods] % 1
    turns = lattice.compact.reduced(lattice.fold(expansion.k))

    # Nor may they be even across a plate, or all point one way.
    slant = _SLANT[periods : operator.dimension]
    low, high = extent(operator.comm, operator.positions[:, periods:] @ slant)
    directions = np.ones((1, count))
    if operator.components > 1:
        slants = np.resize(_SLANT, operator.components) + np.arange(operator.components) // 3
        directions = np.cos(np.outer(slants, 2 * numbers))

    def markers(x: Array) -> Array:
        apart = lattice.compact.fractions(x[:, :periods])[:, None] - centres
        bumps = np.exp(2 * np.cos(2 * np.pi * apart).sum(axis=2))
        waves = np.exp(2j * np.pi * apart @ turns)
        if operator.is_real_at(expansion.k):
            waves = (waves * np.exp(0.4j)).real
        if len(slant):
            across = (x[:, periods:] @ slant - low) / (high - low)
            bumps *= np.cos(np.outer(across, 1.7 * numbers) + 0.3)
        return np.asarray((bumps * waves)[:, None] * directions)

    return markers
