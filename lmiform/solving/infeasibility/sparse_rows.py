"""The matrix ``trace(Fᵢ Z Fⱼ)`` of a sparse LMI, without a product of dense matrices.

An entry of Fᵢ and one of Fⱼ meet in it only if they are in the same row.
"""

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import nonzeros
from lmiform.lowering import ConicProgram
from lmiform.lowering.blocks import Block


class SparseRows:
    """The entries of the coefficients Fᵢ of one LMI, and the pairs of them that share a row."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, F: sparse.csr_array) -> None:
        member = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)))
        self.pairs, self.columns, self.F = (member @ member.T).nonzero(), columns, F

    def newton_matrix(self, Z: np.ndarray) -> np.ndarray:
        first, second = (self.columns[side] for side in self.pairs)
        middle = sparse.csr_array((Z[first, second], self.pairs), (len(self.columns),) * 2)
        return (self.F.T @ middle @ self.F).toarray()


def sparse_rows(program: ConicProgram) -> dict[Block, SparseRows]:
    """For each large LMI that has not many more such pairs than it has entries."""
    found, entries = {}, program.substitution.entries
    for block in program.blocks:
        if block.kind != "semidefinite" or len(block.constant) > 1 or (n := block.constant.shape[1]) < 100:
            continue
        if block.coefficients.size + sum(term.half.nonzeros for term in block.factors) > 4 * n**1.5:
            continue
        positions, unknowns, values = nonzeros(block.matrix(entries))
        rows, columns = np.divmod(positions, n)
        if 0 < (np.bincount(rows) ** 2).sum() <= 16 * n**2:
            F = sparse.csr_array((values, (np.arange(len(values)), unknowns)), (len(values), entries))
            found[block] = SparseRows(rows, columns, F)
    return found
