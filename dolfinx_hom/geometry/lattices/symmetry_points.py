"""Named points of the Brillouin zone, found from the lattice whatever its basis."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ...arrays import Array
from .lattice import SAME_LENGTH, Lattice, integer_box


@dataclass(frozen=True)
class Zone:
    """A Brillouin zone: its lattice's kind, its named Cartesian points, and a default path."""

    kind: str
    points: dict[str, Array]
    path: str


@dataclass(frozen=True)
class _Pattern:
    """A kind of lattice, recognised by a short basis g of its reciprocal lattice."""

    kind: str
    cosines: tuple[float, ...]  # between g1 and g2, g1 and g3, g2 and g3
    equal: int  # this many leading vectors have one length
    points: Mapping[str, tuple[float, ...]]
    path: str

    def fits(self, bases: Array) -> Array:
        """Which of the bases (n, d, d) have this pattern's lengths and angles."""
        lengths = np.linalg.norm(bases, axis=2)
        units = bases / lengths[..., None]
        rows, columns = np.triu_indices(bases.shape[1], 1)
        cosines = np.vecdot(units[:, rows], units[:, columns])[:, : len(self.cosines)]
        misfits = np.hstack([cosines - self.cosines, lengths[:, : self.equal] / lengths[:, :1] - 1])
        return np.asarray((np.abs(misfits) < SAME_LENGTH).all(axis=1))


_H = 1 / 2
_T = 1 / 3
_PLANE = {"X": (_H, 0), "Y": (0, _H), "M": (_H, _H)}
_BOX = {"X": (_H, 0, 0), "Y": (0, _H, 0), "Z": (0, 0, _H), "S": (_H, _H, 0), "U": (_H, 0, _H),
        "T": (0, _H, _H), "R": (_H, _H, _H)}  # fmt: skip
_PATTERNS = {
    1: [_Pattern("line", (), 1, {"X": (_H,)}, "G,X")],
    2: [
        _Pattern("square", (0,), 2, _PLANE, "G,X,M,G"),
        _Pattern("hexagonal", (_H,), 2, {"M": (_H, 0), "K": (_T, _T)}, "G,M,K,G"),
        _Pattern("rectangular", (0,), 1, _PLANE | {"S": (_H, _H)}, "G,X,M,Y,G"),
        _Pattern("oblique", (), 1, _PLANE, "G,X,M,Y,G"),
    ],
    3: [
        _Pattern("simple cubic", (0, 0, 0), 3,
                 {"X": (_H, 0, 0), "M": (_H, _H, 0), "R": (_H, _H, _H)}, "G,X,M,G,R,X"),
        _Pattern("body-centred cubic", (_H, _H, _H), 3,
                 {"H": (_H, _H, -_H), "N": (_H, 0, 0), "P": (1 / 4, 1 / 4, 1 / 4)}, "G,H,N,G,P,H"),
        _Pattern("face-centred cubic", (_T, _T, -_T), 3,
                 {"X": (0, _H, _H), "L": (_H, 0, 0), "K": (3 / 8, 3 / 8, 0),
                  "W": (1 / 4, _H, 1 / 4), "U": (1 / 4, 3 / 8, 3 / 8)}, "G,X,U,L,G,K,W,X"),
        _Pattern("hexagonal", (_H, 0, 0), 2,
                 {"M": (_H, 0, 0), "K": (_T, _T, 0), "A": (0, 0, _H), "L": (_H, 0, _H),
                  "H": (_T, _T, _H)}, "G,M,K,G,A,L,H,A"),
        _Pattern("tetragonal", (0, 0, 0), 2,
                 {"X": (_H, 0, 0), "M": (_H, _H, 0), "Z": (0, 0, _H), "R": (_H, 0, _H),
                  "A": (_H, _H, _H)}, "G,X,M,G,Z,R,A,Z"),
        _Pattern("orthorhombic", (0, 0, 0), 1, _BOX, "G,X,S,Y,G,Z,U,R,T,Z"),
        _Pattern("general", (), 1, _BOX, "G,X,S,Y,G,Z,U,R,T,Z"),
    ],
}  # fmt: skip


def find_zone(lattice: Lattice) -> Zone:
    """Classify the lattice and name its points. Of equivalent points, those toward +x win."""
    bases = _short_bases(lattice)
    pattern, basis = next(
        (p, b) for p in _PATTERNS[lattice.dimension] for b in bases[p.fits(bases)]
    )
    points = {"G": np.zeros(lattice.dimension)}
    for name, at in pattern.points.items():
        k = np.array(at) @ basis
        # A lattice typed to few digits leaves a corner just outside the zone, where it can stay.
        outside = np.linalg.norm(lattice.fold(k)) < (1 - 10 * SAME_LENGTH) * np.linalg.norm(k)
        points[name] = lattice.fold(k) if outside else k
    return Zone(pattern.kind, points, pattern.path)


def _short_bases(lattice: Lattice) -> Array:
    """Every shortest basis of the reciprocal lattice, those nearest the x, y, z axes first."""
    dimension = lattice.dimension
    short = lattice.short_reciprocal
    steps = integer_box(dimension)[1:]
    lengths = np.linalg.norm(steps @ short, axis=1)
    wanted = np.linalg.norm(short, axis=1)
    steps = steps[np.abs(lengths[:, None] / wanted - 1).min(axis=1) < 2 * SAME_LENGTH]
    choices = np.array(list(permutations(steps, dimension)))
    bases = choices[np.rint(np.abs(np.linalg.det(choices))) == 1] @ short
    sizes = np.linalg.norm(bases, axis=2, keepdims=True)
    keep = sizes.sum(axis=(1, 2)) < (1 + 2 * SAME_LENGTH) * wanted.sum()
    bases, units = bases[keep], np.round((bases / sizes)[keep], 6)
    alignment = np.round(np.trace(units, axis1=1, axis2=2), 5)
    return bases[np.lexsort([*-units.reshape(len(units), -1).T[::-1], -alignment])]
