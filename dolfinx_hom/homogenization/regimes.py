"""The small system of a cluster, and the paper's leading-order limits of it.

Everything here is in a ρ-orthonormal basis, so D is the identity, and the system is

    [diag(λ) + V·q + W : qq − ω²] w = s.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint
from .series import contract, sample_directions


@dataclass(frozen=True, eq=False)
class ClusterSystem:
    """The Hermitian matrices of a cluster.

    Attributes:
        eigenvalues: λ, equal within a repeated eigenvalue, (Q,).
        V: The first-order coupling −iθ, (Q, Q, d).
        W: The second-order coupling, (Q, Q, d, d).
        gauge: The part of the paper's correctors along the cluster, iρ1, (Q, Q, d).
        zero: The slope below which a branch counts as flat.
    """

    eigenvalues: Array
    V: Array
    W: Array
    gauge: Array
    zero: float

    @property
    def groups(self) -> list[Array]:
        """Masks of the distinct eigenvalues."""
        return [self.eigenvalues == value for value in np.unique(self.eigenvalues)]

    def second_order(self, q: Array) -> Array:
        """The full matrix at offsets (..., d)."""
        return np.diag(self.eigenvalues) + contract(self.V, q, 1) + contract(self.W, q, 2)

    def rank(self, direction: Array) -> int:
        """The rank of A_pq in a unit direction."""
        return int((np.abs(np.linalg.eigvalsh(self.V @ direction)) > self.zero).sum())

    def flat_modes(self, q: Array) -> list[Array]:
        """For each distinct eigenvalue, orthonormal columns that V·q annihilates."""
        coupling = self.V @ q
        found = []
        for group in self.groups:
            _, sizes, rows = np.linalg.svd(coupling[:, group])
            flat = adjoint(rows[sizes <= self.zero * np.linalg.norm(q)])
            found.append(np.eye(len(group))[:, group] @ flat)
        return found

    def leading_order(self, q: Array) -> Array:
        """The paper's matrix at one offset: cones where V acts, and parabolas where it does not."""
        projectors = [flat @ adjoint(flat) for flat in self.flat_modes(q)]
        sloped = np.eye(len(self.eigenvalues)) - sum(projectors)
        parabolas = sum(projector @ (self.W @ q @ q) @ projector for projector in projectors)
        return np.asarray(np.diag(self.eigenvalues) + sloped @ (self.V @ q) @ sloped + parabolas)

    def leading_response(self, omega: float, source: Array, q: Array) -> Array:
        """The paper's amplitudes: parabolas answer to the source alone, and drive the cones."""
        flat = np.hstack(self.flat_modes(q))
        identity = np.eye(len(source))
        resolvent = np.linalg.inv(self.leading_order(q) - omega**2 * identity)
        amplitudes = resolvent @ source
        if flat.shape[1] in (0, len(source)):
            return np.asarray(amplitudes)
        on_flat = flat @ adjoint(flat)
        parabolas = on_flat @ amplitudes
        driving = (identity - on_flat) @ (self.W @ q @ q) @ parabolas
        return np.asarray(amplitudes - resolvent @ driving - self.gauge @ q @ parabolas)

    def regime(self, direction: Array) -> str:
        """The paper's name for the leading-order model in a direction."""
        rank = self.rank(direction)
        size = len(self.eigenvalues)
        if rank == size:
            return "cones" if len(self.groups) == 1 else "twin cones"
        return "parabola with cones" if rank else "parabolas"

    def branches(self, direction: Array) -> tuple[Array, Array]:
        """The slopes and curvatures at t = 0, by degenerate perturbation theory."""
        first = self.V @ direction
        second = self.W @ direction @ direction
        slopes = []
        curvatures = []
        for group in self.groups:
            across = first[np.ix_(group, ~group)]
            distances = self.eigenvalues[group][0] - self.eigenvalues[~group]
            bending = second[np.ix_(group, group)] + across / distances @ adjoint(across)
            values, modes = np.linalg.eigh(first[np.ix_(group, group)])
            for equal in np.split(
                np.arange(len(values)), np.flatnonzero(np.diff(values) > self.zero) + 1
            ):
                slope = values[equal].mean()
                slopes += [slope if abs(slope) > self.zero else 0.0] * len(equal)
                curvatures += list(
                    np.linalg.eigvalsh(adjoint(modes[:, equal]) @ bending @ modes[:, equal])
                )
        return np.array(slopes), np.array(curvatures)

    def canonical_modes(self, direction: Array, real: bool) -> Array:
        """Orthonormal columns in which W is diagonal on the kernel of V, which comes first.

        On the rest V is diagonal, or in a `real` basis made of 2 × 2 blocks.
        """
        slopes, modes = np.linalg.eigh(self.V @ direction)
        flat = modes[:, np.abs(slopes) <= self.zero]
        sloped = modes[:, np.abs(slopes) > self.zero]
        bending = self.W @ direction @ direction
        if real:
            weights, axes = np.linalg.eigh((flat @ adjoint(flat)).real)
            flat = axes[:, weights > 0.5]
            bending = bending.real
            rising = modes[:, slopes > self.zero]
            sloped = np.sqrt(2) * np.stack([rising.real, rising.imag], axis=-1).reshape(
                len(modes), -1
            )
        return np.hstack([flat @ np.linalg.eigh(adjoint(flat) @ bending @ flat)[1], sloped])

    def rank_range(self) -> tuple[int, int]:
        """The least and the largest rank over all directions, with the common tilt taken out."""
        size, dimension = self.V.shape[1:]
        V = self.V - np.eye(size)[..., None] * np.trace(self.V) / size
        directions = sample_directions(dimension)
        ranks = (np.linalg.svd(contract(V, directions, 1), compute_uv=False) > self.zero).sum(
            axis=1
        )
        largest = int(ranks.max())
        # Samples would miss the few directions in which the rank drops, so descend toward them.
        for _ in range(200 if largest else 0):
            weakest = adjoint(np.linalg.svd(contract(V, directions, 1))[2][:, largest - 1 :])
            images = np.einsum("pqj,sqm->sjpm", V, weakest).reshape(len(directions), dimension, -1)
            previous = directions
            directions = np.linalg.eigh((images @ adjoint(images)).real)[1][..., 0]
            if np.abs((previous * directions).sum(axis=1)).min() > 1 - 1e-15:
                break
        ranks = (np.linalg.svd(contract(V, directions, 1), compute_uv=False) > self.zero).sum(
            axis=1
        )
        return int(ranks.min()), largest

    def feature(self) -> str:
        """What the bands look like."""
        least, largest = self.rank_range()
        if len(self.groups) > 1:
            between = np.not_equal.outer(self.eigenvalues, self.eigenvalues)
            return "blunted cone" if np.abs(self.V[between]).max() > self.zero else "nearby bands"
        if largest == 0:
            return "quadratic contact"
        if least < largest:
            return "crossing"
        return "Dirac cone" if least == len(self.eigenvalues) else "Dirac-like point"
