"""The keys that `homogenize` and `run` add to a model: what it gives where the user has asked."""

import numpy as np

from ...arrays import Array
from ...homogenization.isolated import IsolatedModel
from ...homogenization.model import Direction, EffectiveModel
from ...json_values import Record, write_value
from .models import validity_keys, write_model


def model_record(model: EffectiveModel, order: int, validity_error: float) -> Record:
    """A model with its radius of validity. Collective."""
    return write_model(model) | validity_keys(model, order, validity_error)


def probe_records(model: EffectiveModel, points: Array) -> list[Record]:
    """φ and χ1 at each point. Collective."""
    if not len(points):
        return []
    names = [name for name in ("phi", "chi1") if name in model.field_names]
    columns = {"x": points} | {name: model.sample(name, points) for name in names}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def direction_record(direction: Direction, taylor: int) -> Record:
    """A model along one direction, with its series up to the power `taylor`."""
    record = {name: value for name, value in write_value(direction).items() if value is not None}
    return record | {"taylor": record["taylor"][..., : taylor + 1]}


def offset_record(
    model: EffectiveModel, q: Array, order: int, omega: float | None, compare: bool
) -> Record:
    """What a model predicts at k + q, and if asked the direct solve beside it. Collective."""
    k = model.k + q
    record: Record = {"offset": q, "predicted": np.atleast_1d(model.dispersion(k, order))}
    if isinstance(model, IsolatedModel):
        record["group_velocity"] = model.group_velocity(k, order)
        record["phase_velocity"] = model.phase_velocity(k, order)
    if omega is not None:
        record["response"] = model.response(k, omega, order)
    if compare:
        direct = model.solve_directly(k, omega)
        record["direct"] = np.atleast_1d(direct.eigenvalues)
        if omega is not None:
            record["direct_response"] = direct.response
    return record
