"""Fewer states by leaving out the modes whose part the others can best take over.

Balancing ranks states by their own strength. A strong mode can still be the cheapest to lose, if the
residues of its neighbours are fitted again.
"""

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, real_rows
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.structure import separate_parts
from lmiform.sampling.truncation import resolving_samples, spectral_states, state_responses
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import truncate

#: The weight of a frequency beyond the samples, as a share of theirs. It keeps the gain there in bounds.
_FAINT = 1e-3


def pruned(G: StateSpace, order: int, omega: Array, weight: Array) -> StateSpace:
    """A continuous model with a block-diagonal A, cut to at most `order` states by removing whole blocks."""
    axis = pole_grid(G.poles(), spacing=1.0)
    chosen, beyond = resolving_samples(omega, axis), axis[(axis < omega[0]) | (axis > omega[-1])]
    sizes = weight[chosen] * np.sqrt(np.gradient(chosen) if len(chosen) > 1 else 1)
    nodes = np.append(omega[chosen], beyond)
    sizes = np.pad(sizes, (0, len(beyond)), constant_values=_FAINT * sizes.mean())
    (cost, model), (other_cost, other) = (_by_outputs(side, order, nodes, sizes) for side in (G, G.T))
    return model if cost <= other_cost else other.T


def _by_outputs(G: StateSpace, order: int, omega: Array, weight: Array) -> tuple[float, StateSpace]:
    """The squared change of the response, and the model, if C and D make up for each block that goes."""
    rows = real_rows(state_responses(spectral_states(G), omega, weight))
    lengths = np.linalg.norm(rows, axis=0) + 1e-150
    rows /= lengths
    inverse = la.cho_solve(la.cho_factor(rows.T @ rows + 1e-10 * np.eye(len(lengths))), np.eye(len(lengths)))
    X, blocks, total = (np.hstack([G.C, G.D]) * lengths).T, separate_parts(G.A), 0.0

    def pull(block: Array) -> Array:
        return np.linalg.solve(inverse[block[:, None], block], X[block])

    while sum(map(len, blocks)) > order:
        costs = [np.sum(pull(block) * X[block]) for block in blocks]
        excess = sum(map(len, blocks)) - order
        best = int(np.argmin(np.divide(costs, [min(len(block), excess) for block in blocks])))
        block, total = blocks.pop(best), total + costs[best]
        X -= inverse[:, block] @ pull(block)
        inverse -= inverse[:, block] @ np.linalg.solve(inverse[block[:, None], block], inverse[block])
    C, D = np.hsplit(X.T / lengths, [G.order])
    return total, truncate(StateSpace(G.A, G.B, C, D), np.concatenate([np.zeros(0, int), *blocks]))
