"""Turning what a user wrote into arrays, or saying what is wrong with it."""

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError

_WORDS = {0: "a number", 1: "a list of numbers", 2: "a list of rows of equal length", 3: "a list of matrices"}


def numbers(name: str, value: ArrayLike, *dimensions: int, infinite: bool = False) -> Array:
    """A float array with one of the given numbers of dimensions, free of NaN."""
    wanted = " or ".join(_WORDS[count] for count in dimensions)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: must be {wanted}") from None
    if array.dtype.kind not in "iuf" or array.ndim not in dimensions or not array.size:
        raise InputError(f"{name}: must be {wanted}, not {_brief(value)}")
    array = np.array(array, np.float64, order="C")
    if not (usable := ~np.isnan(array) if infinite else np.isfinite(array)).all():
        place = "".join(f"[{index}]" for index in np.argwhere(~usable)[0]) if array.ndim else ""
        raise InputError(f"{name}{place}: is {'NaN' if np.isnan(array[~usable][0]) else 'infinite'}")
    return array


def non_negative(name: str, value: ArrayLike, *dimensions: int) -> Array:
    array = numbers(name, value, *dimensions)
    if (array < 0).any():
        raise InputError(f"{name}: must not be negative, and is {array.min():g}")
    return array


def rows_and_targets(rows: ArrayLike, targets: ArrayLike) -> tuple[Array, Array]:
    """The matrix A and the vector b that many costs and sets take."""
    matrix, vector = numbers("A", rows, 2), numbers("b", targets, 1)
    if len(matrix) != len(vector):
        raise InputError(f"A has {len(matrix)} rows but b has {len(vector)} entries")
    return matrix, vector


def common_size(**arrays: Array) -> int | None:
    """The length that these vectors share; None when all are plain numbers."""
    sizes = {name: array.shape[-1] for name, array in arrays.items() if array.ndim}
    if len(set(sizes.values())) > 1:
        raise InputError("sizes differ: " + ", ".join(f"{name} has {size}" for name, size in sizes.items()))
    return next(iter(sizes.values()), None)


def times(matrix: Array, vector: Array) -> Array:
    """A x, for one pair or for stacks of them."""
    return (matrix @ vector[..., None])[..., 0]


def transposed_times(matrix: Array, vector: Array) -> Array:
    """Aᵀ x, for one pair or for stacks of them."""
    return (vector[..., None, :] @ matrix)[..., 0, :]


def dot(left: Array, right: Array) -> Array:
    """Inner products along the last axis, which is kept with length 1."""
    product: Array = np.vecdot(left, right)[..., None]
    return product


def largest(values: Array) -> float:
    """The largest absolute value."""
    return float(max(values.max(), -values.min()))


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."
