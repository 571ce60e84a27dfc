"""A penalty on the trailing eigenspace."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmiform.solving import Solution
from lmiform.solving.search import Search
from lmiform_backends.strategies.levels import Descent, LevelSearch
from lmiform_backends.strategies.spectra import (
    Matrices,
    excess,
    extrapolated,
    identities,
    penalty,
    size,
    trailing_projectors,
    trailing_space,
)

_WINDOW = 8
"""The steps over which progress in the cost is judged."""


@dataclass
class Pricing:
    """A descent on the cost plus ``trace(W Z)``, with W the `prices` cut to the guess's trailing space."""

    guess: Matrices
    prices: Matrices
    last: Matrices
    scale: float
    """A change of the cost that counts as large."""
    cost: float = math.inf
    run: int = 0
    misses: int = 0
    """The steps in a row that did not reach the ranks."""
    costs: list[float] = field(default_factory=list)
    ended: str | None = None


@dataclass(frozen=True, kw_only=True)
class ConvexIteration(LevelSearch):
    """Minimize the part of each matrix that lies in the trailing eigenspace of the last one.

    With an objective, that part is added to it as a penalty. The penalty is exact once it outprices what
    the objective would gain from each trailing direction, and any more only shortens the step. The duals
    tell that gain, so the prices follow them.
    """

    name = "convex-iteration"
    patience = 4
    accelerated = True
    restarts: int = 20

    def approach(self, search: Search, state: Descent, limit: list[Any]) -> Solution:
        weights = identities(search) if state.guess is None else trailing_projectors(search, state.guess)
        return search.solve(penalty(search, weights), limit)

    def start(self, search: Search) -> Any:
        if search.cost is None or search.guess is None:
            return Descent(search.guess)
        return self._pricing(search, search.guess)

    def step(self, search: Search, state: Any) -> Any:
        if isinstance(state, Pricing):
            return self._priced_step(search, state)
        state = super().step(search, state)
        return state if search.best is None else self._pricing(search, search.matrices(search.best))

    def _pricing(self, search: Search, guess: Matrices) -> Pricing:
        """The first price is what the relaxation gains for each unit by which it exceeds the ranks."""
        known = [abs(value) for value in (search.least, search.floor) if math.isfinite(value)]
        scale = search.least - search.floor
        if not math.isfinite(scale):
            scale = max(known, default=0.0) or 1.0
        mass = excess(search, search.matrices(search.relaxed)) if search.relaxed.has_point else 0.0
        price = scale / (mass or max(map(size, guess))) * (0.1 if search.best is None else 10.0)
        return Pricing(guess, [price * I for I in identities(search)], guess, scale)

    def _priced_step(self, search: Search, state: Pricing) -> Any:
        assert search.cost is not None
        weights = []
        for Z, price, node in zip(state.guess, state.prices, search.ranks, strict=True):
            N = trailing_space(Z, node.bound)
            values, V = np.linalg.eigh(N.T @ price @ N)
            # A price too low for the solver to resolve would leave the eigenvalue above zero.
            least = max(1e-3 * state.scale / size(Z), 1e-6 * values.max(initial=0.0))
            weights.append((N @ V * np.maximum(values, least)) @ (N @ V).T)
        solution = search.solve(search.cost + penalty(search, weights))
        record = search.history[-1]
        state.misses = 0 if record.verified else state.misses + 1
        if solution.has_point:
            matrices, cost = search.matrices(solution), solution[search.cost]
            reached = (record.rank_gap or 0.0) < 1e-5
            state.run = state.run + 1 if reached and cost < state.cost else 0
            if (
                not reached and search.best is not None
            ):  # The price was too low: try again from the same place.
                matrices = state.last
            state.guess, state.last = extrapolated(matrices, state.last, state.run), matrices
            state.cost = cost if reached else math.inf
            state.prices = _repriced(weights, search.multipliers(solution), reached, state.misses)
        else:
            state.guess, state.run, state.prices = state.last, 0, [10 * W for W in weights]
        if search.best is None:
            return state if state.misses < 2 * _WINDOW else Descent(state.last)
        state.costs.append(search.least)
        state.scale = min(max(abs(search.least), 1e-3 * state.scale), search.least - search.floor)
        if (
            len(state.costs) > _WINDOW
            and state.costs[-_WINDOW - 1] - search.least <= self.tolerance * state.scale
        ):
            state.ended = "The objective stopped improving."
        return state


def _repriced(weights: Matrices, duals: Matrices | None, reached: bool, misses: int) -> Matrices:
    """Prices somewhat above the gains ``W - Y``, where Y is the dual of ``Z >> 0``."""
    if duals is None:
        return [(0.8 if reached else 3.0) * W for W in weights]
    prices = []
    for W, Y in zip(weights, duals, strict=True):
        values, V = np.linalg.eigh(W - Y)
        gains = (V * np.maximum(values, 0.0)) @ V.T
        prices.append(gains + 0.4 * W if not misses else misses * (2 * gains + W))
    return prices
