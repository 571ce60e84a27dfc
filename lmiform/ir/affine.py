"""The algebra of matrix-valued affine maps, without NumPy's conventions for shapes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import Coefficients, compact, dense, from_nonzeros, nonzeros, require_room, scaled
from lmiform.ir.terms import Product, Unknown

Point = Mapping[Unknown, np.ndarray]
"""The free entries of each unknown."""


@dataclass(frozen=True, eq=False)
class Affine:
    """A constant matrix, plus products ``L X R'``, plus terms given entry by entry.

    The unknowns are real. If any coefficient is complex, so is the type of the constant.
    """

    constant: np.ndarray
    products: tuple[Product, ...] = ()
    linear: Mapping[Unknown, Coefficients] = field(default_factory=dict)
    """For each unknown, the matrix from its free entries to this map's entries in row-major order."""

    @property
    def unknowns(self) -> list[Unknown]:
        return list(dict.fromkeys([*(term.unknown for term in self.products), *self.linear]))

    @property
    def is_complex(self) -> bool:
        return self.constant.dtype.kind == "c"

    def value(self, point: Point) -> np.ndarray:
        total = self.constant.copy()
        for term in self.products:
            total += term.value(point[term.unknown])
        for unknown, matrix in self.linear.items():
            total += (matrix @ point[unknown]).reshape(total.shape)
        return total

    def magnitude(self, point: Point) -> np.ndarray:
        """The value with every number replaced by its modulus: the size of what cancels in `value`."""
        products = tuple(term.with_factors(abs(term.L), abs(term.R)) for term in self.products)
        absolute = Affine(abs(self.constant), products, self._each(abs))
        return absolute.value({unknown: abs(point[unknown]) for unknown in self.unknowns})

    def times(self, factor: complex) -> "Affine":
        products = tuple(term.with_factors(factor * term.L, term.R) for term in self.products)
        return Affine(factor * self.constant, products, self._each(lambda matrix: factor * matrix))

    def transpose(self) -> "Affine":
        linear = self.linear
        if linear and min(self.constant.shape) > 1:
            order = self._positions().T.ravel()
            linear = self._each(lambda matrix: matrix[order])
        return Affine(self.constant.T, tuple(term.transpose() for term in self.products), linear)

    def conjugate(self) -> "Affine":
        products = tuple(term.with_factors(term.L.conj(), term.R.conj()) for term in self.products)
        return Affine(self.constant.conj(), products, self._each(lambda matrix: matrix.conj()))

    def real(self) -> "Affine":
        """The real part, in which each product becomes at most two."""
        products = tuple(
            term.with_factors(L.copy(), R.copy())
            for term in self.products
            for L, R in ((term.L.real, term.R.real), (-term.L.imag, term.R.imag))
            if L.any() and R.any()
        )
        linear = self._each(lambda matrix: matrix.real.copy())
        for matrix in filter(sparse.issparse, linear.values()):
            matrix.eliminate_zeros()
        return Affine(self.constant.real.copy(), products, linear)

    def premultiply(self, M: Coefficients) -> "Affine":
        """``M @ self``."""
        (p, m), n = M.shape, self.constant.shape[1]
        require_room(p * n, "This product")

        def multiply(matrix: Coefficients) -> Coefficients:
            k = matrix.shape[1]
            if n == 1:
                return compact(M @ matrix)
            if isinstance(matrix, np.ndarray):
                return compact((M @ matrix.reshape(m, n * k)).reshape(p * n, k))
            return compact((sparse.csr_array(M) @ matrix.reshape((m, n * k))).reshape((p * n, k)))

        products = tuple(term.with_factors(M @ term.L, term.R) for term in self.products)
        return Affine(M @ self.constant, products, self._each(multiply))

    def postmultiply(self, M: Coefficients) -> "Affine":
        """``self @ M``."""
        return self.transpose().premultiply(M.T).transpose()

    def submatrix(self, rows: np.ndarray, columns: np.ndarray) -> "Affine":
        positions = rows[:, None] * self.constant.shape[1] + columns
        if positions.size <= 1:
            return self.gather(positions)
        products = (term.with_factors(term.L[rows], term.R[columns]) for term in self.products)
        return Affine(
            self.constant[rows[:, None], columns],
            tuple(term for term in products if term.L.any() and term.R.any()),
            self._each(lambda matrix: compact(matrix[positions.ravel()])),
        )

    def gather(self, positions: np.ndarray) -> "Affine":
        """The entries at a 2-D array of row-major positions. The factors are multiplied out."""
        flat = positions.ravel()
        terms = [(unknown, compact(matrix[flat])) for unknown, matrix in self.linear.items()]
        terms += [(term.unknown, term.coefficients(flat)) for term in self.products]
        return Affine(self.constant.ravel()[positions], (), _merge(terms))

    def flatten(self) -> "Affine":
        """The same map with its factors multiplied out."""
        return self.gather(self._positions()) if self.products else self

    def weighted(self, weights: np.ndarray) -> "Affine":
        """The product entry by entry with an array that broadcasts to this shape."""
        full = np.broadcast_to(weights, self.constant.shape)
        if weights.shape[1] == 1:
            products = tuple(term.with_factors(weights * term.L, term.R) for term in self.products)
        elif weights.shape[0] == 1:
            products = tuple(term.with_factors(term.L, weights.T * term.R) for term in self.products)
        elif self.products:
            return self.flatten().weighted(weights)
        else:
            products = ()
        return Affine(full * self.constant, products, self._each(lambda matrix: scaled(matrix, full.ravel())))

    def inner(self, weights: np.ndarray) -> "Affine":
        """``sum(weights * self)``, of shape 1×1."""
        terms = [(unknown, (weights.ravel() @ matrix)[None]) for unknown, matrix in self.linear.items()]
        terms += [(term.unknown, term.inner(weights)[None]) for term in self.products]
        return Affine(np.full((1, 1), np.vdot(weights, self.constant)), (), _merge(terms))

    def spread(self, M: np.ndarray) -> "Affine":
        """This 1×1 map times the matrix M."""
        column = M.reshape(-1, 1)
        rows = np.flatnonzero(column)

        def outer(matrix: Coefficients) -> Coefficients:
            if M.size * matrix.shape[1] <= 4096:
                return column * dense(matrix)
            _, columns, values = nonzeros(matrix)
            index = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
            return from_nonzeros(*index, (column[rows] * values).ravel(), (M.size, matrix.shape[1]))

        return Affine(self.constant[0, 0] * M, (), self.flatten()._each(outer))

    def _positions(self) -> np.ndarray:
        return np.arange(self.constant.size).reshape(self.constant.shape)

    def _each(self, change: Callable[[Coefficients], Coefficients]) -> dict[Unknown, Coefficients]:
        return {unknown: change(matrix) for unknown, matrix in self.linear.items()}


def add(first: Affine, second: Affine) -> Affine:
    linear = _merge(second.linear.items(), first.linear)
    return Affine(first.constant + second.constant, first.products + second.products, linear)


def place(parts: Iterable[tuple[int, int, Affine]], shape: tuple[int, int]) -> Affine:
    """One map from parts that do not overlap, each given with the row and column of its corner."""
    require_room(shape[0] * shape[1], "This block matrix")
    constant, products = np.zeros(shape), []
    entries: dict[Unknown, list[tuple[np.ndarray, ...]]] = {}
    for top, left, part in parts:
        m, n = part.constant.shape
        if part.is_complex:
            constant = constant.astype(complex, copy=False)
        constant[top : top + m, left : left + n] = part.constant
        if max(shape) > 2000 and min(shape) < 10:
            part = part.flatten()  # Tall tables of cones have no use for factors of their own height.
        for term in part.products:
            L = np.zeros((shape[0], term.L.shape[1]), term.L.dtype)
            R = np.zeros((shape[1], term.R.shape[1]), term.R.dtype)
            L[top : top + m], R[left : left + n] = term.L, term.R
            products.append(term.with_factors(L, R))
        for unknown, matrix in part.linear.items():
            positions, columns, values = nonzeros(matrix)
            a, b = np.divmod(positions, max(n, 1))
            entries.setdefault(unknown, []).append(((top + a) * shape[1] + left + b, columns, values))
    linear = {}
    for unknown, triples in entries.items():
        rows, columns, values = map(np.concatenate, zip(*triples, strict=True))
        linear[unknown] = from_nonzeros(rows, columns, values, (constant.size, unknown.size))
    return Affine(constant, tuple(products), linear)


def _merge(
    terms: Iterable[tuple[Unknown, Coefficients]], start: Mapping[Unknown, Coefficients] | None = None
) -> dict[Unknown, Coefficients]:
    merged = dict(start or {})
    for unknown, matrix in terms:
        merged[unknown] = merged[unknown] + matrix if unknown in merged else matrix
    return merged
