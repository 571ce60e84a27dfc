"""What the matrices of a family show of it: the states that matter, their scales, and dissipativity."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, structural_rank

from lmiform.numerics import Array, dense, is_symmetric
from lmiform_problems.families.terms import Matrices, summed

#: A matrix counts as semidefinite if adding this share of its diagonal, or of its terms', makes it definite.
_ROUNDING = 1e-11


def with_mass(terms: Matrices) -> Matrices:
    """With an E, in the storage that A has."""
    first = terms["A"][0]
    masses = terms.get("E") or [sp.eye_array(first.shape[0]) * (j == 0) for j in range(len(terms["A"]))]
    return terms | {"E": [sp.csc_array(M) if sp.issparse(first) else dense(M) for M in masses]}


def driven(terms: Matrices) -> Matrices:
    """Without the states that no path from an input reaches, such as the nodes of a fixed boundary."""
    pattern = sp.csr_array(sum(sp.csr_array(abs(M)) for M in (*terms["A"], *terms["E"])))
    pattern.eliminate_zeros()
    n, fed = pattern.shape[0], sp.csr_array(np.abs(terms["B"]).max(axis=(0, 2))[None])
    graph = sp.block_array([[pattern.T, sp.csr_array((n, 1))], [fed, None]], format="csr")
    kept = np.sort(breadth_first_order(graph, n, return_predecessors=False)[1:])
    if len(kept) in (0, n) or structural_rank(pattern[kept][:, kept]) < len(kept):
        return terms
    inner = {name: [M[kept][:, kept] for M in terms[name]] for name in "AE"}
    return terms | inner | {"B": [M[kept] for M in terms["B"]], "C": [M[:, kept] for M in terms["C"]]}


def rescaled(terms: Matrices, left: Array, right: Array) -> Matrices:
    """With the equations multiplied by `left`, and the states divided by `right`."""
    L, R = sp.diags_array(left), sp.diags_array(right)
    inner = {name: [L @ M @ R for M in terms[name]] for name in "AE"}
    return terms | inner | {"B": [L @ M for M in terms["B"]], "C": [M * right for M in terms["C"]]}


def evened(terms: Matrices) -> Matrices:
    """In states whose couplings to and from the others are of like size, by Osborne's iteration."""
    M = sp.csr_array(abs(terms["A"][0])).power(2)
    M, logs = M - sp.diags_array(M.diagonal()), np.zeros(M.shape[0])
    for _ in range(50):
        squares = np.exp(2 * logs)
        rows, columns = M @ squares / squares, M.T @ (1 / squares) * squares
        coupled = (rows > 0) & (columns > 0)
        logs[coupled] += np.log(rows[coupled] / columns[coupled]) / 8
    return rescaled(terms, np.exp(-logs), np.exp(logs))


def with_unit_diagonal(terms: Matrices) -> Matrices:
    """Scaled alike on both sides, so that A has a diagonal of ones, or else E has if it can."""
    for M in (terms["A"][0], terms["E"][0]):
        if (diagonal := np.abs(M.diagonal())).min() > 1e-30 * diagonal.max():
            return rescaled(terms, diagonal**-0.5, diagonal**-0.5)
    return terms


def is_dissipative(terms: Matrices, vertices: Array, discrete: bool, *, strictly: bool = False) -> bool:
    """Whether every member has a symmetric E ≻ 0 for which the energy ``xᵀ E x`` never grows by itself.

    That is ``A + Aᵀ ⪯ 0``, or ``[E Aᵀ; A E] ⪰ 0`` in discrete time. Both are convex, so the vertices decide.
    `strictly` asks for a margin over rounding, which proves every member stable.
    """
    varies = any(abs(M).sum() for M in terms["E"][1:])
    for index, weights in enumerate(vertices):
        A, E = (summed(weights, terms[name]) for name in "AE")
        if (varies or not index) and not (is_symmetric(E) and _is_definite(E, -_ROUNDING * E.diagonal())):
            return False
        if discrete:
            F = sp.block_array([[E, A.T], [A, E]]) if sp.issparse(A) else np.block([[E, A.T], [A, E]])
            sizes = F.diagonal()
        else:
            F = -(A + A.T)
            sizes = np.ravel(abs(A).sum(axis=0)) + np.ravel(abs(A).sum(axis=1))
            sizes = 1e-3 * sizes + np.abs(F.diagonal())
        if not _is_definite(F, (-1 if strictly else 1) * _ROUNDING * sizes):
            return False
    return True


def _is_definite(M: Any, shift: Array) -> bool:
    """Of ``M + diag(shift)``. Elimination without exchanges meets only positive pivots exactly if it is."""
    M = M + sp.diags_array(shift)
    if not (M.diagonal() > 0).all():
        return False
    try:
        if not sp.issparse(M):
            return bool(np.isfinite(np.linalg.cholesky(M)).all())
        from scipy.sparse.linalg import splu

        options = {"diag_pivot_thresh": 0.0, "relax": 1, "options": {"SymmetricMode": True}}
        LU = splu(sp.csc_array(M), "MMD_AT_PLUS_A", **options)
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool(np.array_equal(LU.perm_r, LU.perm_c) and (LU.U.diagonal() > 0).all())
