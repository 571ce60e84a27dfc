"""What the entries of A say about the states: which count, how fast they are, and in what order."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from lmiform.numerics.arrays import Array

_STIFF = 1e4


def connected_states(A: Array, B: Array, C: Array) -> Array:
    """The states on some path of nonzero entries from an input to an output. No other one matters."""
    n = len(A)
    if B.any(axis=1).all() and C.any(axis=0).all():
        return np.arange(n)
    links = sp.csr_array(bordered(A, B, C) != 0)
    observed, driven = (breadth_first_order(g, n, return_predecessors=False) for g in (links, links.T))
    return np.intersect1d(observed, driven)[:-1]


def bordered(A: Array, B: Array, C: Array) -> Array:
    """The sizes of the couplings between states, with one more node for all inputs and outputs."""
    M = np.block([[np.abs(A), np.abs(B).max(axis=1)[:, None]], [np.abs(C).max(axis=0), 0.0]])
    np.fill_diagonal(M, 0)
    return M


def fast_first(A: Array) -> Array:
    """The permutation that sorts the states by falling rate. Slow poles then survive the QR algorithm."""
    couplings = np.sqrt(np.abs(A))
    return np.argsort(-(couplings * couplings.T).max(axis=1), kind="stable")


def graded_order(A: Array) -> Array:
    """`fast_first` if A is stiff, and otherwise the order that the states have."""
    rates = np.abs(A).max(axis=1, initial=0)
    return fast_first(A) if len(A) and rates.max() > _STIFF * rates.min() else np.arange(len(A))


def decoupling_order(A: Array) -> Array:
    """The permutation that makes A block triangular, with the fast states first in a block if A is stiff.

    The QR algorithm then finds the poles of each block from that block alone.
    """
    order = graded_order(A)
    if A[0, 1:].all() and A[1:, 0].all():
        return order
    return order[np.argsort(-_strong_parts(A)[order], kind="stable")]


def separate_parts(A: Array) -> list[Array]:
    """The groups of states between which A has no entry."""
    if A[0, 1:].all():
        return [np.arange(len(A))]
    labels = connected_components(sp.csr_array(A != 0), directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def state_rates(A: Array, *, discrete: bool = False) -> Array:
    """How fast each state moves, by itself or in the loops through it. No scaling changes that."""
    return np.maximum(*own_and_loop_rates(A, discrete))


def own_and_loop_rates(A: Array, discrete: bool) -> tuple[Array, Array]:
    """The rate of each state's own decay, and the mean size of the couplings around its fastest loop."""
    couplings, own = np.abs(A), np.abs(np.diag(A))
    np.fill_diagonal(couplings, 0)
    if not (couplings[0, 1:].all() and couplings[1:, 0].all()):
        labels = _strong_parts(couplings)
        couplings *= labels == labels[:, None]
    own = np.abs(1 - own) if discrete else own
    for _ in range(2):
        couplings = la.lapack.dgebal(couplings, scale=1, permute=0)[0]
        loops = np.sqrt(couplings.max(axis=0)) * np.sqrt(couplings.max(axis=1))
        # A state that is faster than its loop passes on only its steady state.
        couplings *= np.where(own > loops, loops / np.where(own > 0, own, 1), 1)[:, None]
    return own, loops


def _strong_parts(A: Array) -> Array:
    """A label for each irreducible block. A block is driven only by those with lower labels."""
    return connected_components(sp.csr_array(A != 0), connection="strong")[1]
