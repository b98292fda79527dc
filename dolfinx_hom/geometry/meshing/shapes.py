"""The shapes of inclusions, and the measurements that meshing needs of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any, ClassVar, Self, override

import numpy as np

from ...arrays import Array
from ...errors import InputError

# Stands for infinity, and unlike it survives a product with zero.
ENDLESS = 1e30


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """A region of space.

    Attributes:
        repeats: Whether it is bounded, and has a copy in each cell.
    """

    repeats: ClassVar[bool] = True

    @property
    def is_curved(self) -> bool:
        """Whether any part of its boundary is curved."""
        return self.curved_outline() is not None

    def contains(self, x: Array) -> Array:
        """Whether points (n, d) lie inside it."""
        return self.distance(x) < 0

    @abstractmethod
    def distance(self, x: Array) -> Array:
        """The distance of points (n, d) from the boundary, negative inside."""

    @abstractmethod
    def levels(self, normal: Array) -> Array:
        """The values of normal·x at which a plane touches the boundary or meets a corner."""

    @abstractmethod
    def moves(self, x: Array, other: Any) -> Array:
        """What takes points (n, d) of the boundary onto that of a like shape, to first order."""

    def curved_outline(self) -> tuple[Array, float] | None:
        """Points on the curved boundary, and its smallest radius. None for flat sides."""
        return None

    def moved(self, shift: Array) -> Self:
        """A translated copy."""
        places: dict[str, Any] = {
            field.name: getattr(self, field.name) + shift
            for field in fields(self)
            if field.name in ("center", "low", "high", "vertices")
        }
        return replace(self, **places)

    @abstractmethod
    def turned(self, rotation: Array) -> "Shape":
        """A copy that is turned about the z axis, by a matrix (d, d)."""


def _circle(count: int = 360) -> Array:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _with_length(x: Array, length: float) -> Array:
    return np.asarray(x * length / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300))


def _distance_from_slabs(excess: Array) -> Array:
    return np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess.max(axis=1), 0)


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """A box along the axes, in any dimension."""

    low: Array
    high: Array

    @override
    def distance(self, x: Array) -> Array:
        return _distance_from_slabs(np.maximum(self.low - x, x - self.high))

    @override
    def levels(self, normal: Array) -> Array:
        return np.array(list(product(*zip(self.low, self.high, strict=True)))) @ normal

    @override
    def moves(self, x: Array, other: "Box") -> Array:
        share = (x - self.low) / (self.high - self.low)
        return np.asarray((1 - share) * (other.low - self.low) + share * (other.high - self.high))

    @override
    def turned(self, rotation: Array) -> Shape:
        if np.abs(rotation * (1 - np.abs(rotation))).max() < 1e-12:
            return Box(*np.sort([self.low, self.high] @ np.round(rotation).T, axis=0))
        if len(rotation) == 3:
            raise InputError("a box in a plate can only be turned by right angles")
        x, y = self.low
        right, top = self.high
        return Polygon(np.array([[x, y], [right, y], [right, top], [x, top]]) @ rotation.T)


class Slab(Box):
    """A box without end along the lattice: the body of a plate, a beam or a duct."""

    repeats = False

    @classmethod
    def across(cls, intervals: Array, periodic: int) -> "Slab":
        """The one with these intervals along the axes after the first `periodic`."""
        return cls(*np.vstack([[[-ENDLESS, ENDLESS]] * periodic, intervals]).T)


@dataclass(frozen=True, eq=False)
class Ball(Shape):
    """A disc or a sphere."""

    center: Array
    radius: float

    @override
    def distance(self, x: Array) -> Array:
        return np.linalg.norm(x - self.center, axis=1) - self.radius

    @override
    def levels(self, normal: Array) -> Array:
        return self.center @ normal + self.radius * np.linalg.norm(normal) * np.array([-1, 1])

    @override
    def moves(self, x: Array, other: "Ball") -> Array:
        return other.center - self.center + (x - self.center) * (other.radius / self.radius - 1)

    @override
    def turned(self, rotation: Array) -> Shape:
        return replace(self, center=rotation @ self.center)

    @override
    def curved_outline(self) -> tuple[Array, float]:
        units = _circle()
        if len(self.center) == 3:
            heights, radii = _circle(96)[:49].T
            rings = np.multiply.outer(radii, _circle(96)).reshape(-1, 2)
            units = np.column_stack([rings, heights.repeat(96)])
        return self.center + self.radius * units, self.radius

    def project(self, x: Array) -> Array:
        """The nearest points of the surface."""
        return self.center + _with_length(x - self.center, self.radius)


@dataclass(frozen=True, eq=False)
class Ellipse(Shape):
    """An ellipse whose first semi-axis makes `angle` (radians) with the x axis."""

    center: Array
    semi_axes: Array
    angle: float

    @property
    def axes(self) -> Array:
        """The unit vectors along the semi-axes, as rows."""
        cos = np.cos(self.angle)
        sin = np.sin(self.angle)
        return np.array([[cos, sin], [-sin, cos]])

    def distance(self, x: Array) -> Array:
        """Exact to first order near the boundary, which is where it is used."""
        scaled = (x - self.center) @ self.axes.T / self.semi_axes + 1e-12
        radius = np.linalg.norm(scaled, axis=1)
        return (radius - 1) * radius / np.linalg.norm(scaled / self.semi_axes, axis=1)

    @override
    def levels(self, normal: Array) -> Array:
        reach = np.linalg.norm(self.semi_axes * (self.axes @ normal))
        return self.center @ normal + reach * np.array([-1, 1])

    @override
    def moves(self, x: Array, other: "Ellipse") -> Array:
        on_circle = (x - self.center) @ self.axes.T / self.semi_axes
        change = other.semi_axes[:, None] * other.axes - self.semi_axes[:, None] * self.axes
        return np.asarray(other.center - self.center + on_circle @ change)

    @override
    def turned(self, rotation: Array) -> Shape:
        angle = self.angle + np.arctan2(rotation[1, 0], rotation[0, 0])
        return Ellipse(rotation @ self.center, self.semi_axes, angle)

    @override
    def curved_outline(self) -> tuple[Array, float]:
        return self.center + (_circle() * self.semi_axes) @ self.axes, self.semi_axes.min()


@dataclass(frozen=True, eq=False)
class Polygon(Shape):
    """A simple polygon, with its vertices in either sense."""

    vertices: Array

    @property
    def sides(self) -> Array:
        """The vector from each vertex to the next."""
        return np.roll(self.vertices, -1, axis=0) - self.vertices

    @override
    def distance(self, x: Array) -> Array:
        offsets = (x[:, None] - self.vertices) @ [1, 1j]
        sides = self.sides @ [1, 1j]
        along = np.clip((offsets / sides).real, 0, 1)
        winding = np.angle((offsets - sides) * offsets.conj()).sum(axis=1)
        return np.abs(offsets - along * sides).min(axis=1) * np.where(abs(winding) > np.pi, -1, 1)

    @override
    def levels(self, normal: Array) -> Array:
        return self.vertices @ normal

    @override
    def moves(self, x: Array, other: "Polygon") -> Array:
        offsets = (x[:, None] - self.vertices) @ [1, 1j]
        sides = self.sides @ [1, 1j]
        along = np.clip((offsets / sides).real, 0, 1)
        side = np.abs(offsets - along * sides).argmin(axis=1)
        share = along[np.arange(len(x)), side, None]
        return np.asarray(
            (other.vertices - self.vertices)[side] + share * (other.sides - self.sides)[side]
        )

    @override
    def turned(self, rotation: Array) -> Shape:
        return Polygon(self.vertices @ rotation.T)

    def is_simple(self) -> bool:
        """Whether it has area, and no side meets another away from their common vertex."""
        starts = self.vertices @ [1, 1j]
        sides = self.sides @ [1, 1j]
        area = abs(((starts - starts[0]).conj() * sides).imag.sum())
        if not sides.all() or area <= 1e-9 * np.abs(sides).sum() ** 2:
            return False
        # Row i holds every side in a frame where side i runs from 0 to 1.
        begin = (starts - starts[:, None]) / sides[:, None]
        end = begin + sides / sides[:, None]
        straddles = begin.imag * end.imag < -1e-18
        rest = ~np.eye(len(sides), dtype=bool) & ~np.roll(np.eye(len(sides), dtype=bool), 1, 1)
        touches = rest & (np.abs(begin - np.clip(begin.real, 0, 1)) < 1e-9)
        return not (straddles & straddles.T).any() and not touches.any()


@dataclass(frozen=True, eq=False)
class Cylinder(Shape):
    """A circular cylinder about a unit `axis`. An endless one has its period as `height`."""

    center: Array
    axis: Array
    radius: float
    height: float
    endless: bool

    @override
    def distance(self, x: Array) -> Array:
        along = (x - self.center) @ self.axis
        radial = np.linalg.norm(x - self.center - np.outer(along, self.axis), axis=1) - self.radius
        if self.endless:
            return radial
        return _distance_from_slabs(np.column_stack([radial, np.abs(along) - self.height / 2]))

    @override
    def levels(self, normal: Array) -> Array:
        across = self.radius * np.linalg.norm(np.cross(normal, self.axis))
        along = self.height / 2 * (normal @ self.axis)
        return self.center @ normal + np.add.outer([-along, along], [-across, across]).ravel()

    @override
    def moves(self, x: Array, other: "Cylinder") -> Array:
        along = (x - self.center) @ self.axis
        turn = other.axis - self.axis
        radial = x - self.center - np.outer(along, self.axis)
        axial = along * (other.height / self.height - 1) - radial @ turn
        widening = radial * (other.radius / self.radius - 1)
        return (
            other.center
            - self.center
            + widening
            + np.outer(axial, self.axis)
            + np.outer(along, turn)
        )

    @override
    def turned(self, rotation: Array) -> Shape:
        return replace(self, center=rotation @ self.center, axis=rotation @ self.axis)

    @override
    def curved_outline(self) -> tuple[Array, float]:
        ring = self.radius * _circle(96) @ np.linalg.svd(self.axis[None])[2][1:]
        spine = np.outer(np.linspace(-0.5, 0.5, 49), self.height * self.axis)
        return (self.center + spine[:, None] + ring).reshape(-1, 3), self.radius

    def project(self, x: Array) -> Array:
        """The nearest points of the curved surface, continued past the ends."""
        spine = self.center + np.outer((x - self.center) @ self.axis, self.axis)
        return spine + _with_length(x - spine, self.radius)
