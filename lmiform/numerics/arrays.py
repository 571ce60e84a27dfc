"""Checked, read-only copies of the arrays that callers hand in."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from lmiform.errors import InputError

Array = NDArray[Any]
Band = tuple[float, float]

MAX_DENSE_STATES = 4000
MAX_DENSE_ENTRIES = 200_000_000


class Realization(NamedTuple):
    """The matrices of ``E x' = A x + B u, y = C x + D u``; E is None for the identity."""

    A: Any
    B: Array
    C: Array
    D: Array
    E: Any = None


def numbers(name: str, value: Any, *, complex_allowed: bool = False) -> Array:
    """A finite floating-point copy of `value`."""
    if sp.issparse(value):
        if np.prod(value.shape, dtype=float) > MAX_DENSE_ENTRIES:
            raise InputError(
                f"{name} has shape {value.shape}, over the limit of {MAX_DENSE_ENTRIES:,} entries. "
                "Select fewer inputs and outputs."
            )
        value = value.toarray()
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufcO":
            raise TypeError
        array = np.array(array, dtype=complex if array.dtype.kind in "cO" else float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be an array of numbers with rows of equal length; got {type(value).__name__}."
        ) from None
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise InputError(f"{name} has a NaN or infinite entry at {where}. Every entry must be finite.")
    if np.iscomplexobj(array) and not complex_allowed:
        if array.imag.any():
            raise InputError(f"{name} is complex, and only real models are supported. Give a real one.")
        array = array.real.copy()
    array.flags.writeable = False
    return array


def square(name: str, value: Any) -> Any:
    """A square matrix that stays sparse if it was."""
    if sp.issparse(value) and value.ndim == 2:
        matrix = sp.csc_array(value, dtype=complex if value.dtype.kind == "c" else float, copy=True)
        matrix.sum_duplicates()
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{name} has a NaN or infinite entry. Every entry must be finite.")
        matrix = sp.csc_array((numbers(name, matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    else:
        matrix = numbers(name, value)
        if matrix.size <= 1 and matrix.ndim <= 2:
            matrix = matrix.reshape(matrix.size, matrix.size)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, one row and column per state; its shape is {matrix.shape}.")
    return matrix


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def sample_time(dt: Any) -> float | None:
    """None for continuous time (also written 0), or a positive number."""
    dt = dt.item() if isinstance(dt, np.ndarray) and dt.size == 1 else dt
    if dt is None or (isinstance(dt, Real) and dt == 0):
        return None
    if not isinstance(dt, Real) or not 0 < float(dt) < np.inf:
        raise InputError(f"dt must be a positive sample time, or None for continuous time; got {dt!r}.")
    return float(dt)


def channels(key: Any, outputs: int, inputs: int) -> tuple[Array, Array]:
    """The output and input indices that ``G[key]`` selects."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"Select channels as G[outputs, inputs], for example G[1, 0]; got G[{key!r}].")

    def pick(index: Any, count: int, name: str) -> Array:
        try:
            picked = np.atleast_1d(np.arange(count)[list(index) if isinstance(index, tuple) else index])
        except (IndexError, TypeError):
            picked = np.zeros(0, int)
        if picked.ndim != 1 or not picked.size:
            raise InputError(f"There is no {name} {index!r}: the {name}s are numbered 0 to {count - 1}.")
        return picked

    return pick(key[0], outputs, "output"), pick(key[1], inputs, "input")


def largest_singular_values(stack: Array) -> Array:
    """The spectral norm of each matrix in a stack."""
    if min(stack.shape[1:]) == 1:
        return np.hypot.reduce(np.abs(stack), axis=1 + (stack.shape[1] == 1)).ravel()
    return np.linalg.svd(stack, compute_uv=False)[:, 0]


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def real_rows(matrix: Array) -> Array:
    """The real parts of the rows, and then their imaginary parts."""
    return np.concatenate([matrix.real, matrix.imag])


def triangular(rows: Array) -> Array:
    """R of the QR factorization of a real matrix. Recursive panels make it up to three times as quick."""
    if not (size := min(rows.shape)):
        return rows[:0]
    return np.triu(la.lapack.dgeqrt(min(size, 96), rows)[0][:size])
