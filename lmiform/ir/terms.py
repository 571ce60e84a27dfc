"""What an expression is made of: unknowns, and products ``L X R'`` that keep their factors."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import Coefficients, compact, dense, for_products, from_nonzeros, require_room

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
        L, R = self._quick
        if self.unknown.kind == "diagonal":
            return dense((L * entries) @ R.T)
        X = self.unknown.matrix(entries)
        return L @ (X.T if self.transposed else X) @ R.T

    def inner(self, weights: np.ndarray) -> np.ndarray:
        """The coefficients of ``sum(weights * self)``."""
        L, R = self._quick
        gradient = L.T @ weights @ R
        return self.unknown.fold(gradient.T if self.transposed else gradient)

    def coefficients(self, positions: np.ndarray) -> Coefficients:
        """One row for each of the given row-major positions, one column for each free entry."""
        unknown = self.unknown
        size = len(positions) * unknown.size
        if size > 20_000 and unknown.kind == "diagonal" and self.nonzeros <= len(self.L) * len(self.R):
            return compact(self._diagonal_coefficients()[positions])
        a, b = np.divmod(positions, max(len(self.R), 1))
        L, R, a, b = (self.R, self.L, b, a) if self.transposed else (self.L, self.R, a, b)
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

    @cached_property
    def nonzeros(self) -> float:
        """At least as many as `coefficients` has over all positions."""
        left, right = (np.count_nonzero(M, axis=0).astype(float) for M in (self.L, self.R))
        return float(left @ right if self.unknown.kind == "diagonal" else left.sum() * right.sum())

    @cached_property
    def _quick(self) -> tuple[Coefficients, Coefficients]:
        return for_products(self.L), for_products(self.R)

    def _diagonal_coefficients(self) -> sparse.csr_array:
        """Column k is the outer product of the columns k of L and R."""
        L, R = (sparse.csr_array(M.T) for M in self._quick)
        k, a, b, values = _row_products(L, R)
        shape = len(self.L) * len(self.R), self.unknown.size
        return sparse.csr_array((values, (a * len(self.R) + b, k)), shape=shape)


def _sparse_coefficients(unknown: Unknown, L: sparse.csr_array, R: sparse.csr_array) -> Coefficients:
    """The Kronecker product of each row of L with the same row of R, folded onto the free entries."""
    rows, left, right, values = _row_products(L, R)
    columns = unknown.index[left, right]
    free = columns >= 0
    return from_nonzeros(rows[free], columns[free], values[free], (L.shape[0], unknown.size))


def _row_products(L: sparse.csr_array, R: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """For each two entries that L and R have in one row: the row, the two columns and the product."""
    widths = np.diff(R.indptr).astype(np.intp)
    counts = np.diff(L.indptr) * widths
    rows = np.repeat(np.arange(len(counts)), counts)
    left, right = np.divmod(np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows], widths[rows])
    left, right = left + L.indptr[rows], right + R.indptr[rows]
    return rows, L.indices[left].astype(np.intp), R.indices[right], L.data[left] * R.data[right]
