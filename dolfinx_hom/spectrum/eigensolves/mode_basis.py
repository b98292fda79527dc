"""Which modes share an eigenvalue, and a basis for them that every solver and mesh agree on."""

import numpy as np

from ...arrays import Array
from ...media.convergence import relative_change
from ...media.medium import Discretisation
from ...operators.bloch import Expansion
from ...parallel import joined
from ...solvers.blocks import apply, column_products, inner
from .eigenmodes import Eigenmodes

# The indices of some modes, from 0, with one tuple per distinct eigenvalue.
type Groups = tuple[tuple[int, ...], ...]

# Two frequencies are one if they differ by less than this multiple of the sum of their errors.
_ERROR_MULTIPLE = 1.5
_SLANT = np.sqrt([2, 3, 5])


def repeated_groups(
    modes: Eigenmodes, level: Discretisation, tol: float, degeneracy: float | None, errors: Array
) -> Groups:
    """Group eigenvalues whose ω differ by less than their mesh `errors`, or than `degeneracy`."""
    values = modes.values
    splitting = np.asarray(degeneracy)
    if degeneracy is None:
        errors = errors + level.unresolved_error + modes.rounding
        # A gap far below the tolerance is likelier a rounded input than the user's intent. And
        # on a mesh far too coarse, every band would be within the next one's error.
        least = 1e-11 if level.exact else tol / 100
        most = max(3 * tol, 1e-3)
        splitting = np.clip(_ERROR_MULTIPLE * (errors[1:] + errors[:-1]), least, most)
    starts = np.flatnonzero(relative_change(values[:-1], values[1:]) > splitting) + 1
    return tuple(tuple(group.tolist()) for group in np.split(np.arange(len(values)), starts))


def is_acoustic(modes: Eigenmodes, group: tuple[int, ...]) -> bool:
    """Whether a group is the rigid motions at Γ of an elastic body that hangs together."""
    operator = modes.expansion.operator
    k = modes.expansion.k
    rigid = operator.rigid_modes.count(k)
    bodies = operator.rigid_modes.periods
    whole = len(bodies) == 1 and np.linalg.matrix_rank(bodies[0]) == len(k)
    return operator.components > 1 and whole and group == tuple(range(rigid))


def reproducible_basis(modes: Eigenmodes, groups: Groups) -> Array:
    """The groups' modes, with |φ|² averaging 1 over the material, and real at an apex. Collective.

    Within a group, the basis is fixed by its overlaps with given smooth functions. So signs,
    phases and rotations depend neither on the eigensolver, nor the mesh, nor the ranks.
    """
    expansion = modes.expansion
    comm = modes.expansion.comm
    operator = expansion.operator
    blocks = []
    real = operator.is_real_at(expansion.k)
    markers = _markers(expansion, max(map(len, groups)), real)
    markers = expansion.restrict(apply(operator.unit_mass, markers))
    for group in groups:
        vectors = modes.vectors[:, list(group)]
        guides = markers
        if is_acoustic(modes, group):  # The translations come first, in the order of the axes.
            guides = np.hstack(
                [expansion.restrict(apply(operator.mass, operator.translations)), markers]
            )
        rotation, triangle = np.linalg.qr(inner(comm, vectors, guides[:, : len(group)]))
        blocks.append(vectors @ (rotation * np.exp(1j * np.angle(np.diag(triangle)))))
    phi = np.hstack(blocks).real if real else np.hstack(blocks)
    ones = operator.translations[:, :1]
    material = column_products(comm, ones, apply(operator.unit_mass, ones))
    return np.asarray(
        phi * np.sqrt(material / column_products(comm, phi, expansion.act(operator.unit_mass, phi)))
    )


def _markers(expansion: Expansion, count: int, real: bool) -> Array:
    """Nodal Bloch functions with a bump each, placed to share no symmetry with any cell."""
    lattice = expansion.operator.lattice
    centres = (np.arange(count)[:, None] + 0.1) * _SLANT[: lattice.dimension] % 1
    apart = lattice.compact.fractions(expansion.operator.constraints.points)[:, None] - centres
    bumps = np.exp(2 * np.cos(2 * np.pi * apart).sum(axis=2))
    waves = np.exp(2j * np.pi * apart @ lattice.compact.reduced(lattice.fold(expansion.k)))
    markers = bumps * ((waves * np.exp(0.4j)).real if real else waves)
    # Nor may they be even across a plate, or all point one way.
    operator = expansion.operator
    turns = np.arange(1, count + 1)
    across = (
        operator.constraints.positions[:, lattice.dimension :]
        @ _SLANT[lattice.dimension : operator.dimension]
    )
    if operator.dimension > lattice.dimension:
        ends = joined(
            operator.comm, np.array([across.min(), across.max()]) if len(across) else across
        )
        markers *= np.cos(np.outer((across - ends.min()) / np.ptp(ends), 1.7 * turns) + 0.3)
    if operator.components > 1:
        markers *= operator.translations @ np.cos(
            np.outer(_SLANT[: operator.components], 2 * turns)
        )
    return np.asarray(markers)
