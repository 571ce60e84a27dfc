"""The worst error of a reduced family: found on the atlas, and taken from the user's own matrices."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lmiform.analysis import Goal
from lmiform.numerics import Array, largest_singular_values
from lmiform.systems import Family, unwarp
from lmiform_problems.families.atlas import Trace, highest
from lmiform_problems.families.large import ALLOWED, LargeTarget
from lmiform_problems.families.target import Target
from lmiform_problems.families.terms import Terms

#: Of a large family, so many peaks are confirmed, and nearly as many fresh members.
_CONFIRMED = 6


class Measurement(NamedTuple):
    error: float
    #: In rad/s.
    frequency: float
    place: Array
    traces: list[Trace]
    #: How far true samples were from the projection, if there is one.
    misfit: float = 0.0


def measure(target: Target, model: Family, goal: Goal, *, explore: bool = True) -> Measurement:
    """With `explore`, also at parameters that no search has seen."""
    terms = Terms.of(model, target.domain)
    proceed = partial(target.deadline.allows, 4 * target.member_seconds + 3 * target.sample_seconds)
    for attempt in range(3):
        fresh, climbs = target.thorough if explore else (0, 2)
        traces = target.atlas.survey(
            terms, target.domain.sample(fresh, target.rng), climbs, proceed, keep=False
        )
        if not isinstance(target, LargeTarget):
            return _exact(target, model, goal, traces)
        found = _sampled(target, terms, traces, _CONFIRMED if explore else 1)
        if found.misfit <= ALLOWED * found.error or attempt == 2 or not target.sharpen(found.error):
            break
    return found


def _exact(target: Target, model: Family, goal: Goal, traces: list[Trace]) -> Measurement:
    """Over all frequencies, at the members that seem worst."""
    found, ranked = [], sorted(traces, key=lambda trace: -trace.errors.max())
    for trace in ranked[:3]:
        if trace.errors.max() >= 0.99 * ranked[0].errors.max():
            p = target.domain.parameters(trace.member.place)
            peak = goal.measure(target.family.at(p), model.at(p))
            found.append(Measurement(*peak, trace.member.place, traces))
    return max(found, key=lambda each: each.error)


def _sampled(target: LargeTarget, model: Terms, traces: list[Trace], count: int) -> Measurement:
    """At the highest peaks, and at those of fresh members. What they show the projection to lack, it gets."""
    fresh = traces[len(target.atlas.members) :]
    spots = highest(traces, count) + [trace.spot() for trace in fresh[: count - 1]]
    places, omega = np.array([spot.place for spot in spots]), np.array([spot.omega for spot in spots])
    weights, projection = target.domain.weights(places), target.projection
    reachable = np.minimum(omega, target.atlas.top)
    expected = target.terms.response(weights, reachable)
    true = projection.sample(places, reachable, ALLOWED * spots[0].error)
    errors = largest_singular_values(true - model.response(weights, omega)[: len(true)])
    misfit = float(largest_singular_values(true - expected[: len(true)]).max())
    projection.misfit, worst = max(projection.misfit, misfit), int(errors.argmax())
    frequency = float(unwarp(omega[worst], target.dt))
    return Measurement(float(errors[worst]), frequency, places[worst], traces, misfit)
