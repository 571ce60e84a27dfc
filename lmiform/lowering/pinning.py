"""Cheap proofs that a variable is *pinned*: it cannot move without moving some constraint."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lmiform.ir.symmetry import probe
from lmiform.lowering.blocks import Block, Factor
from lmiform.lowering.substitution import Substitution


def not_pinned(blocks: Sequence[Block], substitution: Substitution) -> np.ndarray:
    """The variables that no such proof was found for. Only they can be dependent."""
    loose = np.ones(substitution.entries)
    for block in blocks:
        for term in block.factors:
            if term.unknown.kind == "diagonal" and _is_sparse(block):
                continue  # Its rows are far cheaper to look at than its eigenvalues.
            if loose[term.span].any() and _is_stable_lyapunov(block, term, substitution.entries):
                loose[term.span] = 0
    left = loose[substitution.free]
    cheap = [block for block in blocks if _is_sparse(block)]
    if cheap and left.any():  # Strike out, again and again, each variable that is alone in some row.
        rows = sparse.vstack([block.matrix(substitution.entries) for block in cheap], format="csr")
        G = abs(sparse.csr_array(substitution.columns(rows)))
        pattern, firm = (G > 0).astype(float), (G > 1e-12).astype(float)
        for _ in range(20):
            pinned = (firm.T @ (pattern @ left == 1) > 0) & (left > 0)
            if not pinned.any():
                break
            left[pinned] = 0
    return np.flatnonzero(left)


def _is_sparse(block: Block) -> bool:
    return sum(term.half.nonzeros for term in block.factors) <= 4 * block.constant.size


def _is_stable_lyapunov(block: Block, term: Factor, entries: int) -> bool:
    """Whether some rows and columns of the block are ``X M' + M X`` alone, with M or -M stable."""
    if term.unknown.kind == "full" or sum(other.unknown is term.unknown for other in block.factors) > 1:
        return False
    for L, R in ((term.L, term.R), (term.R, term.L)):
        rows = abs(L).argmax(axis=0)
        pivots = L[rows, np.arange(len(rows))]
        if not pivots.all() or np.count_nonzero(L[rows]) > len(rows):
            continue
        others = tuple(other for other in block.factors if other is not term)
        rest = Block(block.kind, block.constant, block.columns, block.coefficients, others)
        if rest.apply(probe(entries))[0][np.ix_(rows, rows)].any():
            continue
        M = R[rows] / pivots[:, None]
        real = np.linalg.eigvals(M).real
        if max(real.min(), -real.max()) > 1e-10 * abs(M).max():
            return True
    return False
