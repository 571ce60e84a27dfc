"""The reweighted trace."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmiform.solving import Solution
from lmiform.solving.search import Search
from lmiform_backends.strategies.levels import Descent, LevelSearch
from lmiform_backends.strategies.spectra import identities, penalty, size


@dataclass(frozen=True, kw_only=True)
class LogDet(LevelSearch):
    """Minimize ``log det(Z + δ I)`` by its tangents: each step weights the trace by the last inverse."""

    name = "log-det"

    def approach(self, search: Search, state: Descent, limit: list[Any]) -> Solution:
        if state.guess is None:
            return search.solve(penalty(search, identities(search)), limit)
        weights = [_inverse(Z, node.bound) for Z, node in zip(state.guess, search.ranks, strict=True)]
        return search.solve(penalty(search, weights), limit)


def _inverse(Z: np.ndarray, rank: int) -> np.ndarray:
    """``(Z + δ I)⁻¹``, with δ between the eigenvalues that may stay and those that must go."""
    values, V = np.linalg.eigh(Z)
    values = np.maximum(values, 0.0)
    kept, dropped = np.append(values, size(Z))[np.clip([len(Z) - rank, len(Z) - rank - 1], 0, None)]
    return (V / (values + max(dropped, 1e-2 * kept, 1e-6 * size(Z)))) @ V.T
