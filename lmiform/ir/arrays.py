"""Constants and coefficient matrices, which are dense when small or full and sparse otherwise."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lmiform.errors import ExpressionError, InputError

Coefficients: TypeAlias = Any
"""A 2-D ndarray or a SciPy sparse array."""

MAX_ENTRIES = 200_000_000
"""No variable, expression or coefficient matrix may store more numbers than this."""

_SMALL = 4096


def constant_array(value: Any, *, keep_sparse: bool = False) -> Any:
    """A private copy of `value`, finite and with at most two axes. It is complex only if it has to be."""
    if sparse.issparse(value) and not (keep_sparse and value.ndim == 2):
        require_room(np.prod(value.shape, dtype=float), "This sparse constant, made dense,")
        value = value.toarray()
    try:
        array = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except ValueError as error:
        raise ExpressionError(f"A constant must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise ExpressionError(
            f"Expected an expression or an array of numbers; got {type(value).__name__}. "
            "To build a matrix from expressions, use lmiform.block."
        )
    if array.ndim > 2:
        raise ExpressionError(f"A constant has at most two axes; got shape {array.shape}.")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    entries = array if isinstance(array, np.ndarray) else array.data
    if not np.isfinite(entries).all():
        raise InputError("A constant holds NaN or infinity; every entry must be finite.")
    return array.real.copy() if array.dtype.kind == "c" and not entries.imag.any() else array


def count(value: Any, what: str) -> int:
    """`value` as a nonnegative integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 0:
        raise InputError(f"{what} must be a nonnegative integer; got {value!r}.")
    return int(value)


def require_room(entries: float, what: str) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{what} would hold {entries:.3g} numbers, and the limit is {MAX_ENTRIES:.3g}. "
            "Make the problem smaller."
        )


def prefers_dense(size: int, nonzeros: int) -> bool:
    return size <= _SMALL or nonzeros > 0.15 * size


def compact(matrix: Coefficients) -> Coefficients:
    """The same matrix in the storage that suits it."""
    if isinstance(matrix, np.ndarray):
        keep = matrix.size <= _SMALL or prefers_dense(matrix.size, int(np.count_nonzero(matrix)))
        return matrix if keep else sparse.csr_array(matrix)
    return (
        matrix.toarray() if prefers_dense(matrix.shape[0] * matrix.shape[1], matrix.nnz) else matrix.tocsr()
    )


def for_products(matrix: np.ndarray) -> Coefficients:
    """The same matrix in the storage in which it multiplies a dense one soonest."""
    if matrix.size < 20_000 or np.count_nonzero(mask := matrix != 0) > 0.02 * matrix.size:
        return matrix
    rows, columns = np.divmod(np.flatnonzero(mask), matrix.shape[1])
    return sparse.csr_array((matrix[rows, columns], (rows, columns)), shape=matrix.shape)


def dense(matrix: Coefficients) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def identity(n: int) -> Coefficients:
    return np.eye(n) if n * n <= _SMALL else sparse.eye_array(n, format="csr")


def nonzeros(matrix: Coefficients) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, the columns and the values of the stored entries."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    matrix = matrix.tocoo()
    return matrix.row.astype(np.intp), matrix.col.astype(np.intp), matrix.data


def from_nonzeros(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: Any) -> Coefficients:
    """The matrix with these entries; repeated ones add up."""
    size = shape[0] * shape[1]
    if values.dtype.kind == "c":
        real, imaginary = (from_nonzeros(rows, columns, part, shape) for part in (values.real, values.imag))
        return real + 1j * imaginary
    if prefers_dense(size, len(values)):
        return np.bincount(rows * shape[1] + columns, values, size).astype(float, copy=False).reshape(shape)
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def scaled(matrix: Coefficients, rows: np.ndarray, columns: np.ndarray | None = None) -> Coefficients:
    """``diag(rows) @ matrix @ diag(columns)``."""
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * (matrix if columns is None else matrix * columns)
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        data *= columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
