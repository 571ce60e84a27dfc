"""Lower bounds on the worst error. A family of order k gives each member a model of that order, so any bound
for one member holds for the family. A projection only shows where to look: the proofs use true samples."""

from contextlib import suppress

import numpy as np

from lmiform.analysis import (
    Certificate,
    Goal,
    balance,
    hankel_singular_values,
    sample_bounds,
    split,
    telling_frequencies,
)
from lmiform.descent import BREAKDOWNS, certify, fit_for
from lmiform.numerics import EVERYWHERE, Array
from lmiform.reduction import Task
from lmiform.systems import Family, FrequencyData, StateSpace, to_continuous, truncate, warp, without_mass
from lmiform_problems.families.target import Target
from lmiform_problems.linear import checked_on_samples

#: The most members from which the search for the hardest one starts, and its shortest step.
_MEMBERS, _SHORTEST = 24, 0.03
#: The share of the gain by which a true sample, or a balanced copy, may be off.
_NOISE = 1e-10


class Bounds:
    """`table` holds the best bound so far by order. Orders past its end have the bound zero."""

    def __init__(self, target: Target, goal: Goal) -> None:
        self.target, self.table, self._goal = target, np.zeros(0), Goal(band=goal.band)
        #: For each order, the place of the member that its bound is from.
        self.places: dict[int, Array] = {}
        self._values: dict[tuple[float, ...], Array] = {}
        self._hardest: dict[int, Array] = {}

    def __getitem__(self, order: int) -> float:
        return float(self.table[order]) if order < len(self.table) else 0.0

    def search(self, order: int) -> None:
        """Find the member whose next Hankel singular value is largest, and take its bounds."""
        target = self.target
        if order in self._hardest:
            return
        if target.is_projected:  # The projection may have grown.
            self._values.clear()

        def height(place: Array) -> float:
            if (key := tuple(place)) not in self._values:
                if self._values and not target.deadline.proceed(5 * target.member_seconds):
                    return -1.0
                self._values[key] = self._hankel(place)
            return float(self._values[key][order:].max(initial=0.0))

        places = [member.place for member in target.atlas.members[:_MEMBERS]]
        best, step = max([*places, *map(np.array, self._values)], key=height), 0.25
        while step >= _SHORTEST and len(best):
            moves = np.clip(best + step * np.kron(np.eye(len(best))[:8], [[1], [-1]]), 0, 1)
            found = max(moves, key=height)
            best, step = (found, step) if height(found) > 1.002 * height(best) else (best, step / 2)
        self._hardest[order] = best
        if (target.is_projected or target.band != EVERYWHERE) and (G := self._balanced(best)[0]).order:
            poles = to_continuous(truncate(G, order + order // 3 + 2)).poles()
            omega = telling_frequencies(poles, min(G.D.shape), target.band)
            response = target.true_response(best, omega)
            self._take(sample_bounds(omega[: len(response)], response) - _NOISE * target.gain, best)

    def certificate(self, order: int, model: Family, level: float, worst: Array) -> Certificate | None:
        """A higher bound at one order, from the hardest member or from the one where `model` is worst."""
        target, proposals = self.target, []
        for place in np.unique([self._hardest.get(order, worst), worst], axis=0):
            with suppress(*BREAKDOWNS):
                if target.deadline.expired or not target.deadline.allows(30 * target.member_seconds):
                    break
                G, values = self._balanced(place)
                task = Task(G, order, self._goal, values, self[order], deadline=target.deadline)
                start = without_mass(model.at(target.domain.parameters(place)))
                if order < G.order and (proof := certify(fit_for(task), start, level=level)):
                    proposals.append((proof.certificate, place))
        found, place = max(proposals, key=lambda pair: pair[0].bound, default=(None, worst))
        if found is None or found.bound <= 1.001 * self[order]:
            return None
        omega = np.unique(np.clip(found.frequencies, *(self._goal.band or EVERYWHERE)))
        response = target.true_response(place, warp(omega, target.dt))
        if len(response) < len(omega):
            return None
        found = checked_on_samples(
            found, FrequencyData(omega, response, target.dt), self._goal, _NOISE * target.gain
        )
        if found.bound <= self[order]:
            return None
        self._take(np.full(order + 1, found.bound), place)
        return found

    def _member(self, place: Array) -> StateSpace:
        target = self.target
        if target.is_projected:
            return target.terms.member(target.domain.weights(place))
        return target.family.at(target.domain.parameters(place))

    def _balanced(self, place: Array) -> tuple[StateSpace, Array]:
        return balance(split(self._member(place)).stable)[:2]

    def _hankel(self, place: Array) -> Array:
        values = hankel_singular_values(self._member(place))
        values = values[np.isfinite(values)]
        if self.target.band == EVERYWHERE and values.size and not self.target.is_projected:
            self._take(values - _NOISE * self.target.gain, place)
        return values

    def _take(self, bounds: Array, place: Array) -> None:
        self.table = np.pad(self.table, (0, max(len(bounds) - len(self.table), 0)))
        for order in np.flatnonzero(bounds > self.table[: len(bounds)]).tolist():
            self.table[order], self.places[order] = bounds[order], place
