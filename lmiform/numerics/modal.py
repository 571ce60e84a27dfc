"""The terms of a partial-fraction expansion, for matrices that may have repeated and defective poles."""

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from lmiform.numerics.arrays import Array
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.structure import graded_order

#: Rounding changes a residue by about eps times the square of its pole's condition number.
_DEFECTIVE = 1e6


def modal_terms(A: Array, B: Array, C: Array, *, discrete: bool) -> tuple[Array, Array, Array]:
    """The poles, and B and C in their eigenvectors: ``C (s - A)⁻¹ B = Σ C[:, k] B[k] / (s - poles[k])``.

    The row of B is NaN for a pole that is defective, or so nearly that rounding decides its residue.
    """
    scales = state_scales(A, B, C, discrete=discrete)
    A = A * scales / scales[:, None]
    order = graded_order(A)
    poles, W, V = la.eig(A[np.ix_(order, order)], left=True)
    W, sizes = W.conj().T.astype(complex), np.abs(poles)
    # Left and right eigenvectors of one repeated pole are not paired yet.
    near = np.abs(poles[:, None] - poles) <= 1e-6 * sizes + 1e-10 * sizes.max()
    count, labels = connected_components(near, directed=False)
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        left, values, right = np.linalg.svd(W[group] @ V[:, group])
        W[group] = (right.conj().T / np.maximum(values, 1e-30)) @ left.conj().T @ W[group]
        if values[-1] * _DEFECTIVE < 1:
            W[group[~(np.linalg.norm(W[group], axis=1) < _DEFECTIVE)]] = np.nan
    return poles, W @ (B / scales[:, None])[order], (C * scales)[:, order] @ V
