"""The matrix ``G' (W ⊗ W) G`` of semidefinite blocks, built from their factors.

It is the Newton matrix of an interior-point method, and for ``W = I`` the Gram matrix of G. From the
factors each of its entries costs a fixed number of products, whatever the size of the blocks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lmiform.ir.terms import Unknown
from lmiform.lowering.blocks import Block

_CACHE = 60_000
"""The numbers in one piece of intermediate work, so that it stays in the processor's cache."""


def add_square(H: np.ndarray, columns: np.ndarray, square: Any) -> None:
    """``H[columns, columns] += square`` for sorted `columns` and a dense or sparse `square`."""
    if not isinstance(square, np.ndarray):
        square = square.tocoo()
        np.add.at(H, (columns[square.row], columns[square.col]), square.data)
    elif len(columns) and columns[-1] - columns[0] + 1 == len(columns):
        H[columns[0] : columns[-1] + 1, columns[0] : columns[-1] + 1] += square
    else:
        H[columns[:, None], columns] += square


class FactorGram:
    """Adds the products between the factors of some blocks to the lower triangle of H.

    Entry (i, j) of an unknown has the coefficient ``sum_t P_t[:, i] Q_t[:, j]'`` plus its transpose, where
    (P, Q) runs over the factors (L, R), and for a symmetric unknown over (R, L) too.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.starts = {term.unknown: term.start for block in blocks for term in block.factors}
        self.stacks: list[dict[Unknown, tuple[np.ndarray, np.ndarray]]] = []
        for block in blocks:
            pairs: dict[Unknown, list[tuple[np.ndarray, np.ndarray]]] = {}
            for term in sorted(block.factors, key=lambda term: term.start):
                both = [(term.L, term.R), (term.R, term.L)]
                pairs.setdefault(term.unknown, []).extend(both[: 1 + (term.unknown.kind == "symmetric")])
            self.stacks.append(
                {
                    key: (np.array([P for P, _ in own]), np.array([Q for _, Q in own]))
                    for key, own in pairs.items()
                }
            )

    def add(self, H: np.ndarray, roots: Sequence[np.ndarray]) -> None:
        """Add the terms for ``W = root' root``, with one root a block."""
        products: dict[tuple[Unknown, Unknown], list[tuple[np.ndarray, ...]]] = {}
        for stack, root in zip(self.stacks, roots, strict=True):
            scaled = [(unknown, root @ P, root @ Q) for unknown, (P, Q) in stack.items()]
            for index, (X, P, Q) in enumerate(scaled):
                for Y, U, V in scaled[: index + 1]:
                    pairs = (_inner(P, U), _inner(Q, V), _inner(Q, U), _inner(P, V))
                    products.setdefault((X, Y), []).append(pairs)
        for (X, Y), parts in products.items():
            target = H[self.starts[X] : self.starts[X] + X.size, self.starts[Y] : self.starts[Y] + Y.size]
            A, B, C, D = (np.concatenate(side, axis=1, dtype=H.dtype) for side in zip(*parts, strict=True))
            if Y.kind == "symmetric" and X.kind != "diagonal":
                _add_symmetric(target, X, Y, C, D)
            else:
                _add_kronecker(target, X, Y, A, B, C, D)


def _inner(P: np.ndarray, U: np.ndarray) -> np.ndarray:
    """``P_t' U_u`` for every pair (t, u), indexed [i, pair, k]."""
    products = P.swapaxes(1, 2)[:, None] @ U
    return products.reshape(-1, *products.shape[2:]).swapaxes(0, 1)


def _add_kronecker(
    H: np.ndarray, X: Unknown, Y: Unknown, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray
) -> None:
    """``H[(i, j), (k, l)] += 2 sum_t (A[i, t, k] B[j, t, l] + C[j, t, k] D[i, t, l])``, with the weights."""
    (rows, columns), (m, n) = X.pattern, Y.shape
    if Y.kind == "diagonal":
        H += (
            2
            * X.weights[:, None]
            * sum(A[rows, t] * B[columns, t] + C[columns, t] * D[rows, t] for t in range(A.shape[1]))
        )
        return
    step = max(1, _CACHE // (m * n))
    for start in range(0, X.size, step):
        i, j = rows[start : start + step], columns[start : start + step]
        height, count = m, Y.size
        if X is Y:  # Only the lower triangle is needed.
            height, count = i[-1] + 1, start + len(i)
        left = np.concatenate([A[i, :, :height], C[j, :, :height]], axis=1)
        right = np.concatenate([B[j], D[i]], axis=1)
        left *= 2 * X.weights[start : start + step, None, None]
        full = (left.swapaxes(1, 2) @ right).reshape(len(i), -1)
        if Y.kind == "symmetric":
            full[:, :: n + 1] *= 0.5
        wanted = Y.pattern[0][:count] * n + Y.pattern[1][:count]
        H[start : start + step, :count] += full.take(wanted, axis=1, mode="clip")


def _add_symmetric(H: np.ndarray, X: Unknown, Y: Unknown, C: np.ndarray, D: np.ndarray) -> None:
    """The same for a symmetric Y, where the first sum is the second with k and l exchanged."""
    (rows, columns), weights, C, top = Y.pattern, Y.weights.astype(H.dtype), 2 * C.swapaxes(1, 2), 0
    for i, right in enumerate(D):
        height = i + 1 if X.kind == "symmetric" else len(C)
        width = i + 1 if X is Y else Y.shape[0]  # Only the lower triangle is needed.
        count = width * (width + 1) // 2
        full = (C[:height, :width].reshape(height * width, -1) @ right[:, :width]).reshape(height, -1)
        part = full.take(rows[:count] * width + columns[:count], axis=1, mode="clip")
        part += full.take(columns[:count] * width + rows[:count], axis=1, mode="clip")
        part *= weights[:count]
        part[-1] *= X.weights[top + height - 1]
        H[top : top + height, :count] += part
        top += height


class EntryGram:
    """Adds what the coefficients given entry by entry contribute, for one semidefinite block."""

    def __init__(self, block: Block) -> None:
        self.block = block
        count, n, _ = block.constant.shape
        self.groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        """Columns that touch about as many rows of the LMI, those rows, and the coefficients on them."""
        if isinstance(block.coefficients, np.ndarray):
            self.matrices = np.ascontiguousarray(block.coefficients.T).reshape(-1, count, n, n)
        elif count == 1:
            self.groups = _by_support(block.coefficients, n)

    def add(self, H: np.ndarray, roots: np.ndarray) -> None:
        """Add the terms for ``W = root' root``, with one root a cone."""
        block = self.block
        if not len(block.columns):
            return
        W = roots.swapaxes(1, 2) @ roots
        count, n, _ = W.shape
        if isinstance(block.coefficients, np.ndarray):
            scaled = roots @ self.matrices @ roots.swapaxes(1, 2)
            flat = scaled.reshape(len(scaled), -1)
            add_square(H, block.columns, flat @ flat.T)
            if block.factors:
                self._add_mixed(H, block.columns, roots[0].T @ scaled[:, 0] @ roots[0])
        elif count > 1:
            squares = (W[:, :, None, :, None] * W[:, None, :, None, :]).reshape(count, n * n, n * n)
            diagonal = sparse.bsr_array((squares, np.arange(count), np.arange(count + 1))).tocsr()
            add_square(H, block.columns, block.transposed @ (diagonal @ block.coefficients))
        for columns, support, matrices in self.groups:
            rows = W[0][support]
            images = rows.swapaxes(1, 2) @ (matrices @ rows)
            own = block.columns[columns]
            H[own[:, None], block.columns] += (block.transposed @ images.reshape(len(own), -1).T).T
            self._add_mixed(H, own, images)

    def _add_mixed(self, H: np.ndarray, columns: np.ndarray, images: np.ndarray) -> None:
        """The products of the factors with the coefficients F, from their images ``W F W``."""
        for term in self.block.factors:
            mixed = 2 * term.unknown.fold(term.L.T @ images @ term.R)
            H[columns, term.span] += mixed
            H[term.span, columns] += mixed.T


def _by_support(coefficients: sparse.csr_array, n: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    stored = coefficients.tocoo()
    a, b = np.divmod(stored.row, n)
    touched = np.zeros((coefficients.shape[1], n), dtype=bool)
    touched[stored.col, a] = True
    sizes = np.minimum(2 ** np.ceil(np.log2(np.maximum(touched.sum(axis=1), 1))).astype(int), n)
    order = np.argsort(~touched, axis=1, kind="stable")
    rank = np.argsort(order, axis=1)
    groups, step = [], max(1, 4 * _CACHE // n**2)
    for size in np.unique(sizes):
        columns, chosen = np.flatnonzero(sizes == size), sizes[stored.col] == size
        matrices, own = np.zeros((len(columns), size, size)), stored.col[chosen]
        matrices[np.searchsorted(columns, own), rank[own, a[chosen]], rank[own, b[chosen]]] = stored.data[
            chosen
        ]
        for start in range(0, len(columns), step):
            part = columns[start : start + step]
            groups.append((part, order[part, :size], matrices[start : start + step]))
    return groups


def gram(blocks: Sequence[Block], entries: int) -> np.ndarray:
    """The lower triangle of ``G'G``."""
    H = np.zeros((entries, entries))
    factored = [block for block in blocks if block.factors]
    FactorGram(factored).add(H, [np.eye(block.constant.shape[1]) for block in factored])
    for block in blocks:
        if block.factors:
            EntryGram(block).add(H, np.eye(block.constant.shape[1])[None])
        else:
            add_square(H, block.columns, block.transposed @ block.coefficients)
    return H
