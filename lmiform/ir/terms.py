"""What an expression is made of: unknowns, and products ``L X R'`` that keep their factors."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import Coefficients, compact, from_nonzeros, require_room

if TYPE_CHECKING:
    from lmiform.ir.expression import Expression
    from lmiform.ir.variables import Variable


@dataclass(frozen=True, eq=False)
class Unknown:
    """The identity and the pattern of a variable. Its free entries, row by row, form a vector.

    A symmetric variable has the entries of its lower triangle.
    """

    name: str
    shape: tuple[int, int]
    kind: Literal["full", "symmetric", "diagonal"]
    variable: "Variable | None" = field(default=None, repr=False)
    definition: "Expression | None" = None
    """The scalar expression that this unknown abbreviates, if it is not the user's own."""

    @property
    def size(self) -> int:
        m, n = self.shape
        return m * n if self.kind == "full" else n if self.kind == "diagonal" else n * (n + 1) // 2

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each free entry."""
        if self.kind == "symmetric":
            rows, columns = np.nonzero(np.tri(self.shape[0], dtype=bool))
            return rows, columns
        index = np.arange(self.size)
        return (index, index) if self.kind == "diagonal" else np.divmod(index, max(self.shape[1], 1))

    @cached_property
    def index(self) -> np.ndarray:
        """The free entry at each position of the matrix; -1 where it is always zero."""
        rows, columns = self.pattern
        index = np.full(self.shape, -1)
        index[rows, columns] = np.arange(self.size)
        if self.kind == "symmetric":
            index[columns, rows] = np.arange(self.size)
        return index

    @cached_property
    def weights(self) -> np.ndarray:
        """1/2 for the diagonal of a symmetric variable, which ``X + X'`` counts twice; else 1."""
        rows, columns = self.pattern
        return np.where((rows == columns) & (self.kind == "symmetric"), 0.5, 1.0)

    def matrix(self, entries: np.ndarray) -> np.ndarray:
        """The matrix with these free entries."""
        return np.diag(entries) if self.kind == "diagonal" else entries[self.index]

    def fold(self, gradient: np.ndarray) -> np.ndarray:
        """The adjoint of `matrix`. Leading axes are kept."""
        rows, columns = self.pattern
        if self.kind == "symmetric":
            return (gradient + gradient.swapaxes(-1, -2))[..., rows, columns] * self.weights
        return gradient[..., rows, columns]


@dataclass(frozen=True, eq=False)
class Product:
    """``L @ X @ R.T``, or ``L @ X.T @ R.T`` if `transposed`."""

    unknown: Unknown
    L: np.ndarray
    R: np.ndarray
    transposed: bool = False

    def with_factors(self, L: np.ndarray, R: np.ndarray) -> "Product":
        return Product(self.unknown, L, R, self.transposed)

    def transpose(self) -> "Product":
        return Product(self.unknown, self.R, self.L, self.unknown.kind == "full" and not self.transposed)

    def value(self, entries: np.ndarray) -> np.ndarray:
        X = self.unknown.matrix(entries)
        return self.L @ (X.T if self.transposed else X) @ self.R.T

    def inner(self, weights: np.ndarray) -> np.ndarray:
        """The coefficients of ``sum(weights * self)``."""
        gradient = self.L.T @ weights @ self.R
        return self.unknown.fold(gradient.T if self.transposed else gradient)

    def coefficients(self, positions: np.ndarray) -> Coefficients:
        """One row for each of the given row-major positions, one column for each free entry."""
        a, b = np.divmod(positions, max(len(self.R), 1))
        L, R, a, b = (self.R, self.L, b, a) if self.transposed else (self.L, self.R, a, b)
        unknown = self.unknown
        size = len(positions) * unknown.size
        if size > 20_000:
            counts = np.count_nonzero(L, axis=1)[a] * np.count_nonzero(R, axis=1)[b]
            require_room(min(size, 4 * counts.sum()), f"The entries of a product with {unknown.name}")
            if 4 * counts.sum() < size:
                return _sparse_coefficients(unknown, sparse.csr_array(L)[a], sparse.csr_array(R)[b])
        rows, columns = unknown.pattern
        matrix = L[:, rows][a] * R[:, columns][b]
        if unknown.kind == "symmetric":
            matrix += (L[:, columns] * (rows != columns))[a] * R[:, rows][b]
        return compact(matrix)


def _sparse_coefficients(unknown: Unknown, L: sparse.csr_array, R: sparse.csr_array) -> Coefficients:
    """The Kronecker product of each row of L with the same row of R, folded onto the free entries."""
    widths = np.diff(R.indptr).astype(np.intp)
    counts = np.diff(L.indptr) * widths
    rows = np.repeat(np.arange(len(counts)), counts)
    left, right = np.divmod(np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows], widths[rows])
    left, right = left + L.indptr[rows], right + R.indptr[rows]
    columns = unknown.index[L.indices[left], R.indices[right]]
    values, free = L.data[left] * R.data[right], columns >= 0
    return from_nonzeros(rows[free], columns[free], values[free], (len(counts), unknown.size))
