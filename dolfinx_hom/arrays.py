"""The array type, and checked conversions of what users pass in."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

type Array = NDArray[Any]


def finite_array(value: Any, name: str, complex_too: bool = False) -> Array:
    """`value` as an array of finite numbers, of any shape. It is real wherever it can be."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length, got {value!r}") from None
    if array.dtype.kind not in "iuf" + "c" * complex_too:
        raise InputError(f"{name} must be given as real numbers, got {value!r}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, got {value!r}")
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def positive_number(value: Any, name: str) -> float:
    """`value` as one number above zero."""
    number = finite_array(value, name)
    if number.ndim or number <= 0:
        raise InputError(f"{name} must be a positive number, got {value!r}")
    return float(number)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """`value` as an integer no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def vectors(value: Any, dimension: int, name: str) -> Array:
    """`value` with shape (..., dimension). In one dimension, plain numbers will do."""
    array = finite_array(value, name)
    if dimension == 1 and array.shape[-1:] != (1,):
        array = array[..., None]
    if array.shape[-1:] != (dimension,):
        raise InputError(f"{name} needs {dimension} coordinates, got {np.asarray(value).tolist()}")
    return array


def vector(value: Any, dimension: int, name: str) -> Array:
    """`value` as a single vector."""
    array = np.atleast_1d(finite_array(value, name))
    if array.shape != (dimension,):
        noun = "coordinate" if dimension == 1 else "coordinates"
        raise InputError(f"{name} needs {dimension} {noun}, got {array.tolist()}")
    return array


def unit_vector(value: Any, dimension: int, name: str) -> Array:
    """`value` scaled to unit length."""
    array = vector(value, dimension, name)
    if not array.any():
        raise InputError(f"{name} must not be zero")
    array = array / np.abs(array).max()
    return array / np.linalg.norm(array)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian(matrices: Array) -> Array:
    """The Hermitian part over the last two axes."""
    return (matrices + adjoint(matrices)) / 2


def real_if_exact(values: Array) -> Array:
    """Some values, as a contiguous real array if none has an imaginary part."""
    return values if values.imag.any() else np.ascontiguousarray(values.real)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The index of one copy of each distinct row, and each row's place among those."""
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, which.ravel()


def mix(block: Array, coefficients: Array) -> Array:
    """The product of a block and complex coefficients, without making a real block complex."""
    if np.iscomplexobj(block):
        return np.asarray(block @ coefficients)
    return np.asarray(
        (block @ np.ascontiguousarray(coefficients, complex).view(float)).view(complex)
    )
