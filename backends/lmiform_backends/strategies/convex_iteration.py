"""A penalty on the trailing eigenspace."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmiform.solving import Search, Solution
from lmiform_backends.strategies.levels import Descent, LevelSearch
from lmiform_backends.strategies.spectra import (
    Matrices,
    excess,
    extrapolated,
    identities,
    penalty,
    sampled,
    size,
    sizes,
    trailing_projectors,
    trailing_space,
)

_WINDOW = 8
"""The steps over which progress in the cost is judged."""
_UNCHECKED = 3
"""The rough steps along the ranks between two whose points are verified."""
_DRAWS = 3
"""The descents from random guesses, for a problem that came with no start."""


@dataclass
class Pricing:
    """A descent on the cost plus ``trace(W Z)``, with W the `prices` cut to the guess's trailing space."""

    guess: Matrices
    prices: Matrices
    last: Matrices
    scale: float
    """A change of the cost that counts as large."""
    warm: bool
    """Whether it set out from a point of the right ranks, and not from the relaxation's optimum."""
    least: float = math.inf
    """The lowest cost at which this descent has reached the ranks."""
    cost: float = math.inf
    run: int = 0
    draws: int = 0
    """The descents so far that set out from a random guess."""
    misses: int = 0
    """The steps in a row that gave no verified point."""
    unchecked: int = 0
    """The rough steps since the last verified point."""
    trail: list[float] = field(default_factory=list)
    """`least` after each step."""
    ended: str | None = None


@dataclass(frozen=True, kw_only=True)
class ConvexIteration(LevelSearch):
    """Minimize the part of each matrix that lies in the trailing eigenspace of the last one.

    With an objective, that part is added to it as a penalty. The penalty is exact once it outprices what
    the objective would gain from each trailing direction, and any more only shortens the step. The duals
    tell that gain, so the prices follow them. After a descent from a warm start, a second one sets out
    from the relaxation's optimum at a low price, and often ends in another valley; a large problem
    goes without it. With no start, a few
    more set out from random roundings of that optimum, which also break any symmetry of the problem.
    """

    name = "convex-iteration"
    patience = 4
    accelerated = True

    def approach(self, search: Search, state: Descent, limit: list[Any]) -> Solution:
        weights = identities(search) if state.guess is None else trailing_projectors(search, state.guess)
        return search.solve(penalty(search, weights), limit)

    def start(self, search: Search) -> Any:
        if search.cost is None or search.guess is None:
            return Descent(search.guess)
        return _pricing(search, search.guess, warm=search.best is not None)

    def step(self, search: Search, state: Any) -> Any:
        if isinstance(state, Descent):
            state = super().step(search, state)
            return state if search.best is None else _pricing(search, search.matrices(search.best), warm=True)
        _priced_step(search, state)
        if state.least == math.inf:
            spent = state.misses >= 2 * _WINDOW
        else:
            state.trail.append(state.least)
            scale = min(max(abs(state.least), 1e-3 * state.scale), state.least - search.floor)
            window = (
                _UNCHECKED + 1 if search.is_dear and not state.misses and state.cost < math.inf else _WINDOW
            )
            gain = state.trail[-window - 1] - state.least if len(state.trail) > window else math.inf
            spent, state.scale = gain <= self.tolerance * scale, scale if scale > 0 else state.scale
        if not spent:
            return state
        if search.best is None:  # Look for any point, and come back to the cost.
            return Descent(state.last)
        if state.warm and search.relaxed.has_point and not search.is_dear:
            return _pricing(search, search.matrices(search.relaxed), warm=False)
        if state.draws < min(_DRAWS, self.restarts) and search.relaxed.has_point and not search.has_start:
            guess = sampled(search, search.matrices(search.relaxed))
            return replace(_pricing(search, guess, warm=False), draws=state.draws + 1)
        state.ended = "The objective stopped improving."
        return state


def _pricing(search: Search, guess: Matrices, *, warm: bool) -> Pricing:
    """The first price comes from what the relaxation gains for each unit by which it exceeds the ranks."""
    scale = search.least - search.floor
    if not math.isfinite(scale):
        known = [abs(value) for value in (search.least, search.floor) if math.isfinite(value)]
        scale = max(known, default=0.0)
        scale = scale if scale > 1e-6 * search.unit else search.unit
    mass = excess(search, search.matrices(search.relaxed)) if search.relaxed.has_point else 0.0
    price = (10.0 if warm else 0.1) * scale / (mass or max(map(size, guess)))
    prices = [price * I for I in identities(search)]
    return Pricing(guess, prices, guess, scale, warm, search.least if warm else math.inf)


def _priced_step(search: Search, state: Pricing) -> None:
    assert search.cost is not None
    weights = []
    units = sizes(search, state.guess)
    for Z, price, node, unit in zip(state.guess, state.prices, search.ranks, units, strict=True):
        N = trailing_space(Z, node.bound)
        values, V = np.linalg.eigh(N.T @ price @ N)
        # A price too low for the solver to resolve would leave the eigenvalue above zero.
        lowest = max(1e-3 * state.scale / unit, 1e-6 * values.max(initial=0.0))
        weights.append((N @ V * np.maximum(values, lowest)) @ (N @ V).T)
    rough = search.is_dear and state.cost < math.inf and state.unchecked < _UNCHECKED
    solution = search.solve(search.cost + penalty(search, weights), rough=rough)
    record = search.history[-1]
    reached = solution.has_point and (record.rank_gap or 0.0) < (1e-3 if rough else 1e-5)
    state.unchecked = 0 if record.verified else state.unchecked + rough
    state.misses = 0 if record.verified or (rough and reached) else state.misses + 1
    if not solution.has_point:
        state.guess, state.run, state.prices = state.last, 0, [10 * W for W in weights]
        return
    matrices, cost = search.matrices(solution), solution[search.cost]
    paid = sum(np.vdot(W, Z) for W, Z in zip(weights, matrices, strict=True))
    shortfall = (search.least - cost) / paid if not reached and search.best is not None and paid > 0 else 0.0
    if not reached and state.least < math.inf:  # The price was too low: try again from the same place.
        matrices = state.last
    state.run = state.run + 1 if reached and cost < state.cost else 0
    state.guess, state.last = extrapolated(matrices, state.last, state.run), matrices
    state.cost, state.least = (
        cost if reached else math.inf,
        min(state.least, cost if record.verified else math.inf),
    )
    if shortfall > 10:  # The penalty is nowhere near what the excess of rank has bought.
        state.prices = [min(shortfall, 1e6) * (3.0 if state.warm else 0.3) * W for W in weights]
    else:
        misses = 0 if reached and state.misses < 2 else state.misses
        state.prices = _repriced(weights, search.multipliers(solution), misses)


def _repriced(weights: Matrices, duals: Matrices | None, misses: int) -> Matrices:
    """Prices somewhat above the gains ``W - Y``, where Y is the dual of ``Z >> 0``."""
    if duals is None:
        return [(3.0 if misses else 0.8) * W for W in weights]
    prices = []
    for W, Y in zip(weights, duals, strict=True):
        values, V = np.linalg.eigh(W - Y)
        gains = (V * np.maximum(values, 0.0)) @ V.T
        prices.append(gains + 0.4 * W if not misses else min(misses, 4) * (2 * gains + W))
    return prices
