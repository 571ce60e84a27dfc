"""A certificate with no clear rank, such as the Gramian behind a bound on a norm.

Each step is a congruence, ``z <- (1 - S / 2) z (1 - S / 2)`` in the algebra of each cone, so it cannot leave
K. To first order it takes ``G'(z S + S z) / 2`` from the residual, and ``S = G x`` solves for that. Where the
problem is feasible far out, the residual falls only as ``-h'z`` does, so that has to stay as it is.
"""

from contextlib import suppress

import numpy as np
import scipy.linalg as la
from scipy import sparse

from lmiform.ir.arrays import for_products
from lmiform.lowering import ConicProgram
from lmiform.lowering.blocks import Block
from lmiform.lowering.gram import EntryGram, FactorGram, add_square
from lmiform.runtime import Deadline
from lmiform.solving.infeasibility.sizes import TRACE, entry_sizes, equation_weights, spectrum
from lmiform.solving.infeasibility.sparse_rows import SparseRows

_ROUNDING, _NEARLY, _FALL = 4e-16, 1e-14, 1e-3
"""The residual, relative to its terms, that counts as none; and a larger one that does after such a fall."""
_DRIFT = 1e-3
"""The relative change of ``h'z`` that is allowed."""
_STEPS, _PATIENCE = 30, 4


def in_interior(
    program: ConicProgram, duals: list[np.ndarray], rows: dict[Block, SparseRows], deadline: Deadline
) -> np.ndarray | None:
    """A certificate with about the eigenvalues of `duals`, in the cones where those are more than traces."""
    length = float(np.linalg.norm(program.adjoint(duals)))
    duals = [_widened(dual, TRACE * length, length / 10) for dual in duals]
    weights = equation_weights(program, [entry_sizes(dual) for dual in duals])
    gain, record, idle = -program.h @ program.from_blocks(duals), np.inf, 0
    enough = np.clip(_FALL * abs(weights * program.adjoint(duals)).max(), _ROUNDING, _NEARLY)
    for _ in range(_STEPS):
        residual, z = program.adjoint(duals), program.from_blocks(duals)
        error = abs(weights * residual).max()
        record, idle = (error, 0) if error < record / 2 else (record, idle + 1)
        if idle == _PATIENCE or not abs(program.h @ z + gain) < _DRIFT * gain:
            return None
        if error <= enough:
            return z
        if deadline.expired or (x := _damped_solve(_newton_matrix(program, duals, rows), residual)) is None:
            return None
        duals = [_moved(dual, image / 2) for dual, image in zip(duals, program.apply(x), strict=True)]
    return None


def _widened(dual: np.ndarray, trace: float, shift: float) -> np.ndarray:
    """Zero for the cones that are all trace; the others shifted inside, since a zero would stay one."""
    unit = np.eye(dual.shape[1]) if dual.ndim == 3 else np.eye(1, dual.shape[1]) if dual.ndim == 2 else 1.0
    return ((dual + shift * unit).T * (spectrum(dual)[:, -1] > trace)).T


def _damped_solve(H: np.ndarray, residual: np.ndarray) -> np.ndarray | None:
    """Levenberg and Marquardt's step, damped further if rounding has made H indefinite."""
    diagonal = H.diagonal() + 1e-2 * np.linalg.norm(residual)
    for rounding in (1e-15, 1e-14, 1e-12):
        np.fill_diagonal(H, diagonal + rounding * diagonal.max())
        with suppress(la.LinAlgError):
            return la.cho_solve(la.cho_factor(H, lower=True), residual)
    return None


def _moved(dual: np.ndarray, S: np.ndarray) -> np.ndarray:
    """``(1 - S) z (1 - S)``."""
    if dual.ndim == 3 and len(dual) == 1:
        factor = for_products(S[0])
        first = factor @ dual[0]
        half = factor @ first.T / 2 - first
        return dual + (half + half.T)
    first = _product(S, dual)
    return dual + (2 * _product(S, first) - _product(_product(S, S), dual) - 2 * first)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Jordan product, which is ``(a b + b a) / 2`` for matrices."""
    if a.ndim == 2:
        return np.column_stack([(a * b).sum(axis=1), a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]])
    return a * b if a.ndim == 1 else (a @ b + b @ a) / 2


def _newton_matrix(
    program: ConicProgram, duals: list[np.ndarray], rows: dict[Block, SparseRows]
) -> np.ndarray:
    """The lower triangle of the matrix of ``x -> G' product(z, G x)``."""
    H = np.zeros((program.substitution.entries,) * 2)
    pairs = list(zip(program.blocks, duals, strict=True))
    live = [(block, dual) for block, dual in pairs if dual.ndim == 3 and dual.any()]
    matrices = [(block, *np.linalg.eigh(dual)) for block, dual in live if block not in rows]
    # The product with Z is (U S U - L S L) / 4t for U, L = t ± Z, and those two are built from the factors.
    for sign in (-1, 1):
        H *= -1
        factored = {}
        for block, values, V in matrices:
            t = values[:, -1:]
            weights = np.maximum(t + sign * values, 0.0) / np.sqrt(4 * np.where(t > 0, t, 1.0))
            roots = np.sqrt(weights)[:, :, None] * V.swapaxes(1, 2)
            EntryGram(block).add(H, roots)
            if block.factors:
                factored[block] = roots[0]
        FactorGram(list(factored)).add(H, list(factored.values()))
    for block, dual in pairs:
        if block in rows:
            H += rows[block].newton_matrix(dual[0])
        elif dual.ndim < 3:
            add_square(H, block.columns, block.transposed @ (_arrows(dual) @ block.coefficients))
    return program.substitution.reduce(H)


def _arrows(dual: np.ndarray) -> sparse.csr_array:
    """The matrix of the product with inequalities or second-order cones."""
    rows = dual.reshape(len(dual), -1)
    index = np.arange(rows.size).reshape(rows.shape)
    heads, tails = np.repeat(index[:, 0], rows.shape[1] - 1), index[:, 1:].ravel()
    border = sparse.csr_array((rows[:, 1:].ravel(), (heads, tails)), shape=(rows.size, rows.size))
    return border + border.T + sparse.diags_array(np.repeat(rows[:, 0], rows.shape[1]))
