"""Groups of constraints of one kind and size, as affine functions of the vector of all free entries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from lmiform.ir.arrays import Coefficients, for_products, nonzeros
from lmiform.ir.terms import Product, Unknown

Kind = Literal["linear", "second_order", "semidefinite", "equality"]


@dataclass(frozen=True, eq=False)
class Factor:
    """The term ``L X R' + R X' L'``, where X is an unknown whose free entries begin at `start`."""

    unknown: Unknown
    start: int
    L: np.ndarray
    R: np.ndarray

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + self.unknown.size)

    @cached_property
    def half(self) -> Product:
        """``L X R'``."""
        return Product(self.unknown, self.L, self.R)


@dataclass(frozen=True, eq=False)
class Block:
    """``constant + coefficients @ entries[columns] + sum(factors)``, which must lie in a cone.

    `constant` has shape (rows,) for linear rows, (count, length) for second-order cones and
    (count, n, n) for semidefinite ones. `coefficients` is dense or CSR, with a row for each entry of
    `constant` in row-major order. Only a single semidefinite cone has factors.
    """

    kind: Kind
    constant: np.ndarray
    columns: np.ndarray
    coefficients: Coefficients
    factors: tuple[Factor, ...] = ()

    def apply(self, entries: np.ndarray) -> np.ndarray:
        """The value without the constant."""
        value = (self.coefficients @ entries[self.columns]).reshape(self.constant.shape)
        if self.factors:
            half = sum(term.half.value(entries[term.span]) for term in self.factors)
            value += half + np.transpose(half)
        return value

    def add_adjoint(self, dual: np.ndarray, total: np.ndarray) -> None:
        """Add the adjoint of `apply` at `dual`, whose matrices are symmetric, to `total`."""
        total[self.columns] += self.transposed @ dual.ravel()
        for term in self.factors:
            total[term.span] += 2 * term.half.inner(dual[0])

    def matrix(self, entries: int) -> sparse.csr_array:
        """The matrix of `apply` on a vector of that many entries, with the factors multiplied out."""
        rows, columns, values = nonzeros(self.coefficients)
        parts = [(rows, self.columns[columns], values)]
        for term in self.factors:
            rows, columns, values = nonzeros(term.half.coefficients(np.arange(self.constant.size)))
            a, b = np.divmod(rows, len(term.L))
            parts += [(index, term.start + columns, values) for index in (rows, b * len(term.L) + a)]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.constant.size, entries))

    def with_constant(self, constant: np.ndarray) -> "Block":
        """The same linear part, with whatever has been derived from it."""
        block = replace(self, constant=constant)
        block.__dict__.update({key: value for key, value in vars(self).items() if key != "constant"})
        return block

    @cached_property
    def transposed(self) -> Coefficients:
        return self.coefficients.T

    @cached_property
    def absolute(self) -> "Block":
        """The linear part with every number replaced by its modulus."""
        factors = tuple(Factor(f.unknown, f.start, abs(f.L), abs(f.R)) for f in self.factors)
        return replace(self, coefficients=abs(self.coefficients), factors=factors)


def least_eigenvalues(kind: str, value: np.ndarray) -> np.ndarray:
    """How far inside its cone each member of a block is; negative outside."""
    if kind == "semidefinite" and value.shape[1] >= 100:
        return np.array([_least_eigenvalue(matrix) for matrix in value])
    if kind == "semidefinite":
        return np.linalg.eigvalsh(value)[:, 0]
    return value[:, 0] - np.linalg.norm(value[:, 1:], axis=1) if kind == "second_order" else value


def _least_eigenvalue(matrix: np.ndarray) -> float:
    """In O(n²) operations if some order of the rows brings the entries near the diagonal."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if sparse.issparse(stored := for_products(matrix)):
        i, j, values = nonzeros(stored)
        places = np.argsort(reverse_cuthill_mckee(stored, symmetric_mode=True))
        i, j = places[i], places[j]
        if (width := (i - j).max(initial=0)) <= len(matrix) / 20:
            bands, lower = np.zeros((width + 1, len(matrix)), matrix.dtype), i >= j
            bands[(i - j)[lower], j[lower]] = values[lower]
            return linalg.eigvals_banded(bands, lower=True, select="i", select_range=(0, 0))[0]
    return np.linalg.eigvalsh(matrix)[0]


def project(kind: str, value: np.ndarray) -> np.ndarray:
    """The nearest point of the cone."""
    if kind == "linear":
        return np.maximum(value, 0.0)
    if kind == "semidefinite" and len(value) == 1 and value.shape[1] >= 100:
        if not linalg.lapack.dpotrf(value[0])[1]:
            return value.copy()
        eigenvalues, V = linalg.eigh(value[0], subset_by_value=(-np.inf, 0.0), check_finite=False)
        return value - (V * eigenvalues) @ V.T
    if kind == "semidefinite":
        eigenvalues, V = np.linalg.eigh(value)
        return value - (V * np.minimum(eigenvalues, 0.0)[:, None, :]) @ V.swapaxes(1, 2)
    length = np.linalg.norm(value[:, 1:], axis=1)
    head = np.maximum(value[:, 0] + length, 0.0) / 2
    boundary = np.column_stack([head, value[:, 1:] * (head / np.where(length > 0, length, 1.0))[:, None]])
    return np.where((length <= value[:, 0])[:, None], value, boundary)
