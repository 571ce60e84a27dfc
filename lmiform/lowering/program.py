"""The one conic form that every backend receives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmiform.ir import dense
from lmiform.lowering.blocks import Block
from lmiform.lowering.kyp import KypElimination
from lmiform.lowering.substitution import Substitution


@dataclass(frozen=True)
class Cones:
    """The cone K as a product, in the order of the rows."""

    linear: int
    """The number of rows that are nonnegative."""
    second_order: tuple[int, ...]
    """The length of each cone ``(t, v)`` with ``||v|| <= t``; at least 2."""
    semidefinite: tuple[int, ...]
    """The order n of each positive semidefinite matrix; at least 2. It takes n(n+1)/2 rows: see `pack`."""


class Interior(NamedTuple):
    """An iterate whose s and z, both laid out like `h`, are well inside K. It need satisfy no equation."""

    x: np.ndarray
    s: np.ndarray
    z: np.ndarray


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """``minimize c'x subject to h + G x in K``, with x free and no equalities.

    Its dual is ``maximize -h'z subject to G'z = c, z in K``. A general solver reads `c`, `h`, `G` and
    `cones`. G is built when first read; a solver that can use the factors ``L X R'`` reads `blocks` and
    `substitution` instead, and never pays for it. The arrays are shared: copy one before changing it.
    """

    c: np.ndarray
    blocks: tuple[Block, ...]
    """The constraints in the order of the rows, as functions of ``substitution.expand(x)``."""
    substitution: Substitution
    repeated: bool = field(default=False, kw_only=True)
    """It is one of a sweep over parameters, in which even the time of a small solve adds up."""
    offset: float = 0.0
    """The constant that the problem adds to ``c'x``. It matters only to a relative stopping rule."""
    kyp: KypElimination | None = None
    """How a solver can do without the matrices of KYP inequalities."""
    start: Interior | None = None
    """From the solve of a program with other `c` and `h`. A solver may set out from it."""

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.c)

    @cached_property
    def cones(self) -> Cones:
        def sizes(kind: str) -> tuple[int, ...]:
            shapes = [block.constant.shape for block in self.blocks if block.kind == kind]
            return tuple(shape[1] for shape in shapes for _ in range(shape[0]))

        linear = sum(block.constant.size for block in self.blocks if block.kind == "linear")
        return Cones(linear, sizes("second_order"), sizes("semidefinite"))

    @cached_property
    def h(self) -> np.ndarray:
        return self.from_blocks(block.constant for block in self.blocks)

    @cached_property
    def G(self) -> sparse.csc_array:
        entries, parts = self.substitution.entries, []
        if len(self.h) * entries <= 40_000 and not any(block.factors for block in self.blocks):
            for block in self.blocks:  # Each sparse operation would cost more than all of this.
                part = np.zeros((entries, block.constant.size))
                part[block.columns] = dense(block.transposed)
                part = part.reshape(entries, *block.constant.shape)
                parts.append((pack(part) if block.kind == "semidefinite" else part).reshape(entries, -1))
            columns = self.substitution.restrict(np.hstack(parts))
            j, i = np.nonzero(columns)
            starts = np.searchsorted(j, np.arange(len(columns) + 1))
            return sparse.csc_array((columns[j, i], i, starts), shape=columns.shape[::-1])
        for block in self.blocks:
            part = block.matrix(entries)
            if block.kind == "semidefinite":
                count, n, _ = block.constant.shape
                rows, columns, weights = triangle(n)
                index = (np.arange(count)[:, None] * n * n + rows * n + columns).ravel()
                part = sparse.diags_array(np.tile(weights, count)) @ part[index]
            parts.append(part)
        G = sparse.csc_array(self.substitution.columns(sparse.vstack(parts, format="csr")))
        G.eliminate_zeros()
        G.sum_duplicates()
        return G

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """A vector laid out like `h` as its linear part, one vector a cone and one full matrix a cone."""
        parts: dict[str, list[np.ndarray]] = {"linear": [], "second_order": [], "semidefinite": []}
        for block, part in zip(self.blocks, self.to_blocks(vector), strict=True):
            parts[block.kind].extend([part] if block.kind == "linear" else part)
        return np.concatenate([np.zeros(0), *parts["linear"]]), parts["second_order"], parts["semidefinite"]

    def join(
        self, linear: np.ndarray, second_order: Sequence[np.ndarray], semidefinite: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The inverse of `split`. Only the lower triangle of each matrix is read."""
        packed = [pack(np.asarray(matrix)) for matrix in semidefinite]
        return np.concatenate([np.ravel(part) for part in (linear, *second_order, *packed)], dtype=float)

    def to_blocks(self, vector: np.ndarray) -> list[np.ndarray]:
        """A vector laid out like `h` as one array a block, shaped like the block's constant."""
        parts, start = [], 0
        for block in self.blocks:
            shape = block.constant.shape
            if block.kind == "semidefinite":
                stop = start + shape[0] * shape[1] * (shape[1] + 1) // 2
                parts.append(unpack(vector[start:stop].reshape(shape[0], -1)))
            else:
                stop = start + block.constant.size
                parts.append(vector[start:stop].reshape(shape))
            start = stop
        return parts

    def from_blocks(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """The inverse of `to_blocks`."""
        flat = [(pack(part) if part.ndim == 3 else part).ravel() for part in parts]
        return np.concatenate([np.zeros(0), *flat])

    def apply(self, x: np.ndarray) -> list[np.ndarray]:
        """``G x`` by blocks, from the factors."""
        entries = self.substitution.expand(x)
        return [block.apply(entries) for block in self.blocks]

    def adjoint(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """``G'z`` for z given by blocks, from the factors."""
        total = np.zeros(self.substitution.entries)
        for block, part in zip(self.blocks, parts, strict=True):
            block.add_adjoint(part, total)
        return self.substitution.restrict(total)


@cache
def triangle(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the weight (1 or √2) of each entry of a packed matrix of order n."""
    rows, columns = np.tril_indices(n)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle by rows (the upper by columns), with the entries off the diagonal times √2.

    The dot product of two packed matrices is the trace of their product. Leading axes are kept.
    """
    rows, columns, weights = triangle(matrix.shape[-1])
    return matrix[..., rows, columns] * weights


def unpack(vector: np.ndarray) -> np.ndarray:
    """The symmetric matrix that `pack` turned into `vector`."""
    n = int(np.sqrt(2 * vector.shape[-1]))
    rows, columns, weights = triangle(n)
    matrix = np.empty((*vector.shape[:-1], n, n))
    matrix[..., rows, columns] = matrix[..., columns, rows] = vector / weights
    return matrix
