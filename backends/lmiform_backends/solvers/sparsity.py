"""What a solver pays that splits each sparse LMI into the cliques of a chordal graph, as Clarabel does."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lmiform.lowering import Block, ConicProgram

_SPLIT = 12
"""An LMI of a lower order is counted as dense."""


class SparseCost(NamedTuple):
    rows: float
    """The rows that are left of the program."""
    stored: float
    """The entries of the KKT matrix: the coefficients, and a dense square for each clique."""
    operations: float
    """To factorize it, without the fill between the variables."""


def sparse_cost(program: ConicProgram, *, splits: bool = True) -> SparseCost:
    rows = stored = operations = 0.0
    for block in program.blocks:
        filled, height = nonzeros_of(block), float(block.constant.size)
        if block.kind == "semidefinite":
            # A clique of order c has p = c (c + 1) / 2 rows. Each of its columns pays for one more order.
            c, count = _column_counts(block, splits=splits), len(block.constant)
            p, before = c * (c + 1) / 2, c * (c - 1) / 2
            filled, height = filled / 2, count * c.sum()
            stored += count * (p**2 - before**2).sum()
            operations += count * (p**3 - before**3).sum() / 3
        rows, stored, operations = rows + height, stored + filled, operations + filled**2 / height
    return SparseCost(rows, stored, operations)


def nonzeros_of(block: Block) -> float:
    """About how many the block has with its factors multiplied out."""
    matrix = block.coefficients
    products = (min(term.half.nonzeros, block.constant.size * term.unknown.size) for term in block.factors)
    return (matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)) + sum(products)


def _column_counts(block: Block, *, splits: bool) -> np.ndarray:
    """The entries in each column of the Cholesky factor of a matrix with the pattern of these LMIs."""
    n = block.constant.shape[1]
    full = np.arange(1.0, n + 1)
    if n < _SPLIT or not splits:
        return full
    entries = max([block.columns.max(initial=0) + 1, *(term.span.stop for term in block.factors)])
    pattern = (block.absolute.apply(np.ones(entries)) != 0).any(axis=0) | block.constant.any(axis=0)
    if np.count_nonzero(pattern) > 0.4 * n**2:
        return full
    rows, columns = np.divmod(np.flatnonzero(pattern), n)
    # Entries of one sign under a dominant diagonal: nothing cancels, and no pivot leaves the diagonal.
    graph = sparse.csc_array((-np.ones(len(rows)), (rows, columns)), shape=(n, n))
    graph = graph + sparse.diags_array(pattern.sum(axis=0) + 1e-3)
    factor = splu(graph.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    return np.diff(factor.L.indptr).astype(float)
