"""Exact changes of state coordinates, by powers of two and permutations, that help rounding."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from lmiform.systems.arrays import Array

_STIFF = 1e4


def fast_first(A: Array) -> Array:
    """The permutation that sorts the states by falling rate. Slow poles then survive the QR algorithm."""
    couplings = np.sqrt(np.abs(A))
    return np.argsort(-(couplings * couplings.T).max(axis=1), kind="stable")


def decoupling_order(A: Array) -> Array:
    """The permutation that gathers the states of each decoupled part of A, the fast first if A is stiff."""
    rates = np.abs(A).max(axis=1)
    order = fast_first(A) if rates.max() > _STIFF * rates.min() else np.arange(len(A))
    if A[0].all():
        return order
    labels = connected_components(sp.csr_array(A != 0), directed=False)[1]
    return order[np.argsort(labels[order], kind="stable")]


def connected_states(A: Array, B: Array, C: Array) -> Array:
    """The states on some path of nonzero entries from an input to an output. No other one matters."""
    n = len(A)
    if B.any(axis=1).all() and C.any(axis=0).all():
        return np.arange(n)
    links = sp.csr_array(_bordered(A, B, C) != 0)
    observed, driven = (breadth_first_order(g, n, return_predecessors=False) for g in (links, links.T))
    return np.intersect1d(observed, driven)[:-1]


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two d for which ``(D⁻¹AD, D⁻¹B, CD)`` has rows and columns of like size.

    B and C count with the weight of A whatever their units, so the outcome does not depend on the
    units of the states, of time or of gain.
    """
    n = len(A)
    logs = np.zeros(n)
    if n < 2:
        return np.ones(n)
    rate = np.abs(np.diag(A)).max()
    M = _bordered(A, B, C)
    for sweep in range(40):
        size = max(rate, M[:n, :n].max()) or 1.0
        M[:n, :n] /= size
        rate /= size
        for border in (M[:n, n], M[n, :n]):
            border *= 0.05 / (border.max() or 1.0)
        if sweep < 3:
            step = np.log(la.lapack.dgebal(M, scale=1, permute=0)[3])
        else:
            step = _newton_step(M)
            if np.abs(step).max() < 0.2:
                break
        step -= step[n]
        M *= np.exp(step) / np.exp(step)[:, None]
        logs += step[:n]
    return np.exp2(np.round((logs - logs.mean()) / np.log(2)))


def _bordered(A: Array, B: Array, C: Array) -> Array:
    """The sizes of the couplings between states, with one more node for all inputs and outputs."""
    M = np.block([[np.abs(A), np.abs(B).max(axis=1)[:, None]], [np.abs(C).max(axis=0), 0.0]])
    np.fill_diagonal(M, 0)
    return M


def _newton_step(M: Array) -> Array:
    """A step in the logarithms of the scales towards the least Frobenius norm.

    LAPACK's sweeps compare neighbours only, so they leave a gentle grading along a chain of
    states, which can add up to many decades.
    """
    W = M**2
    rows, columns = W.sum(axis=1), W.sum(axis=0)
    movable = (rows > 0) & (columns > 0)
    unit = np.where(movable, 1 / np.sqrt(np.where(movable, rows + columns, 1)), 0)
    laplacian = (1 + 1e-9) * np.eye(len(M)) - (W + W.T) * unit * unit[:, None]
    step = unit * np.linalg.solve(laplacian, unit * (rows - columns) / 2)
    step -= np.median(step)
    return step / max(np.abs(step - step[:, None])[M > 1e-8].max(initial=1.0), np.abs(step).max() / 20)
