"""What a slab does to one incident wave, on one discretisation."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array

# Below this a share of the power has lost digits to underflow.
_SMALLEST = 1e-290


@dataclass(frozen=True, eq=False)
class Response:
    """Shares of the incident power, and amplitudes relative to the incident one.

    Attributes:
        transmission: What leaves by the far side, or travels on in a half-space without loss.
        reflection: What comes back.
        t: The amplitude of the transmitted wave that is like the incident one.
        r: That of the reflected one.
        orders: A row for each wave that travels away: its side, its polarisation, the two numbers
            of its order, and its share.
        is_lossless: Whether the materials absorb nothing at this frequency.
        bloch_phases: ka of the crystal's waves that decay slowly, if they were asked for.
        u: The field at the probes, (probes, components).
    """

    transmission: float
    reflection: float
    t: complex
    r: complex
    orders: Array
    is_lossless: bool
    bloch_phases: Array
    u: Array

    @property
    def imbalance(self) -> float:
        """How far the powers are from summing to 1, if they must."""
        return abs(1 - self.transmission - self.reflection) if self.is_lossless else 0.0

    def change_from(self, other: "Response", with_orders: bool) -> float:
        """The largest difference of the shares and the amplitudes from those of another."""
        changes = [
            abs(getattr(self, name) - getattr(other, name))
            for name in ("transmission", "reflection", "t", "r")
        ]
        if with_orders:
            own, others = (
                {tuple(row[:4]): row[4] for row in x.orders.tolist()} for x in (self, other)
            )
            changes += [abs(own.get(key, 0) - others.get(key, 0)) for key in own | others]
        return float(max(changes))

    def relative_change_from(self, other: "Response") -> float:
        """The difference of the transmission from another's, over the larger of the two."""
        larger = max(self.transmission, other.transmission)
        return abs(self.transmission - other.transmission) / larger if larger > _SMALLEST else 0.0

    def field_change_from(self, other: "Response") -> float:
        """The largest difference at the probes, over the incident or the largest amplitude."""
        size = np.nan_to_num(np.abs(self.u)).max(initial=1)
        return float(np.nan_to_num(np.abs(self.u - other.u)).max(initial=0) / size)

    def packed(self) -> Array:
        """One record, which a checkpoint can store."""
        values = {name: np.asarray(value) for name, value in vars(self).items()}
        record = np.empty((), [(name, x.dtype, x.shape) for name, x in values.items()])
        for name, value in values.items():
            record[name] = value
        return record

    @classmethod
    def unpacked(cls, record: Array) -> "Response":
        """The response that `packed` made a record of."""
        values: list[Any] = [record[field.name][()] for field in fields(cls)]
        return cls(*values)
