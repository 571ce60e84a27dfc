"""Orthonormal bases that grow by the directions which they lack, for the projection of large models."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array


class Directions(NamedTuple):
    """Orthonormal `vectors`, with how much of a block lies along each, largest first."""

    vectors: Array
    sizes: Array


class Basis:
    """Real orthonormal columns, up to `capacity` of them. Memory is taken as they are added."""

    def __init__(self, length: int, capacity: int) -> None:
        self._store, self.size = np.empty((length, capacity), order="F"), 0

    @property
    def columns(self) -> Array:
        return self._store[:, : self.size]

    def lacking(self, block: Array) -> Directions:
        """The part of a block that is not in the span. A complex block counts as its two real parts."""
        block = np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
        Q, R = la.qr(self._outside(block), mode="economic", overwrite_a=True, check_finite=False)
        U, sizes, _ = np.linalg.svd(R)
        return Directions(Q @ U, sizes)

    def extend(self, vectors: Array) -> None:
        """Add leading vectors of `lacking`, whose sizes must be above the rounding of their block."""
        vectors, end = self._outside(vectors), self.size + vectors.shape[1]
        # They are still nearly orthonormal, so Cholesky's factor loses no digits.
        factor = np.linalg.cholesky(vectors.T @ vectors)
        self._store[:, self.size : end] = vectors @ np.linalg.inv(factor).T
        self.size = end

    def _outside(self, block: Array) -> Array:
        return block - self.columns @ (self.columns.T @ block)


def projected(matrix: Any, left: Array, right: Array, known: Array) -> Array:
    """``leftᵀ matrix right``, of which `known` is the leading block. None stands for the identity."""
    rows, columns = known.shape
    found = np.empty((left.shape[1], right.shape[1]))
    found[:rows, :columns] = known
    for first in range(columns, right.shape[1], 32):  # A few columns at a time, to save memory.
        block = right[:, first : first + 32]
        found[:, first : first + 32] = left.T @ (block if matrix is None else matrix @ block)
    for first in range(rows, left.shape[1] if columns else 0, 32):
        block = left[:, first : first + 32]
        image = block if matrix is None else matrix.T @ block
        found[first : first + 32, :columns] = image.T @ right[:, :columns]
    return found
