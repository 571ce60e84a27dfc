"""The stable, balanced model of moderate order that methods reduce in place of a large one."""

from typing import NamedTuple

import numpy as np

from lmiform.analysis import balance
from lmiform.numerics import Array
from lmiform.runtime import balance_seconds, qr_seconds
from lmiform.sampling import fit_samples, fit_surrogate
from lmiform.systems import FrequencyData, StateSpace, to_discrete, truncate, warp
from lmiform_problems.large.accuracy import CROWDED_SAMPLES, Accuracy

#: The most poles and states of a fit: where samples can take its place, and where they cannot.
_FIT_SIZE = {True: (300, 360), False: (300, 1200)}
#: States whose Hankel singular values are under this share of the tolerance are left out.
_WEAK = 0.02
#: A rough fit has these states beyond twice the order. With more channels it would cost more than the search.
_SPARE_STATES, _FEW_CHANNELS = 100, 4


class Surrogate(NamedTuple):
    model: StateSpace
    hsv: Array
    #: Its weighted error, and the one that it was meant to have.
    misfit: float
    tolerance: float


def make_surrogate(accuracy: Accuracy, *, optional: bool) -> Surrogate | None:
    """The stable part of the projection if that is close enough, and else a fit with common poles.

    If samples can take its place it is `optional`, and None unless it is close.
    """
    sampling, tolerance, found = accuracy.sampling, accuracy.for_surrogate(), []
    if (model := sampling.stable_part()) is not None:
        found.append(_finished(model, accuracy, tolerance))
    crowded = optional and len(sampling.known()[0]) > CROWDED_SAMPLES
    if not (crowded or (found and found[0].misfit <= tolerance)):
        found.append(_finished(_fitted(accuracy, tolerance, *_FIT_SIZE[optional]), accuracy, tolerance))
    close = max(0.05 * accuracy.level(), 1e-8 * accuracy.gain())
    usable = [each for each in found if not optional or each.misfit <= close]
    return min(usable, key=lambda each: each.misfit, default=None)


def rough_fit(accuracy: Accuracy, samples: FrequencyData) -> StateSpace | None:
    """A balanced fit with far more poles than the order, for a response that no surrogate is close to.

    Its truncation has the strongest resonances, which a fit of low order misses among so many.
    """
    deadline, order = accuracy.sampling.deadline, 2 * accuracy.order + _SPARE_STATES
    seconds = deadline.forecast(100 * qr_seconds(2 * len(samples), order))
    few = samples.inputs * samples.outputs <= _FEW_CHANNELS
    if not (few and accuracy.sampling.resolved and deadline.allows(4 * seconds)):
        return None
    weight = accuracy.emphasis(warp(samples.omega, samples.dt))
    return balance(fit_samples(samples, min(order, len(samples) // 2), weight, deadline=deadline)).system


def _fitted(accuracy: Accuracy, tolerance: float, poles: int, states: int) -> StateSpace:
    sampling, dc, deadline = accuracy.sampling, accuracy.goal.dc_gain, accuracy.sampling.deadline
    omega, response = sampling.known()
    if len(omega) < 200 and sampling.resolved:  # Points between them hold the fit to the interpolation.
        omega = sampling.grid()
        response = sampling.predict(omega)
    weight = accuracy.emphasis(omega)
    if dc is not None and omega[0] > 0:
        omega, response = np.append(0, omega), np.concatenate([dc[None], response])
        weight = np.append(weight.max(), weight)
    ports = min(response.shape[1:])
    poles = max(min(poles, states // ports), 2 * accuracy.order // ports + 8)
    while poles > 12 and not deadline.allows(deadline.forecast(4 * balance_seconds(poles * ports))):
        poles = max(4 * poles // 5, 12)
    with deadline.keeping(deadline.forecast(2 * balance_seconds(poles * ports))):
        return fit_surrogate(
            omega, response, weight, tolerance, max_poles=poles, resolved=sampling.resolved, deadline=deadline
        )


def _finished(model: StateSpace, accuracy: Accuracy, tolerance: float) -> Surrogate:
    """A continuous model with the right ends, balanced, without its weak states, and in the user's time."""
    sampling, dt = accuracy.sampling, accuracy.sampling.G.dt
    dc, D = accuracy.goal.dc_gain, accuracy.goal.feedthrough
    if sampling.limit is not None and dt is None:
        model = StateSpace(model.A, model.B, model.C, sampling.limit if D is None else D)
    model, hsv, _ = balance(model)
    strong = int(np.sum(hsv * accuracy.emphasis(sampling.omega).max() > _WEAK * tolerance))
    if (small := truncate(model, max(strong, accuracy.order + 2))).is_stable():
        model, hsv = small, hsv[: small.order]
    if dc is not None:
        model = _with_dc_gain(model, dc, keep_feedthrough=accuracy.pinned or (D is not None and dt is None))
    model = to_discrete(model, dt)
    return Surrogate(model, hsv, accuracy.misfit(model), tolerance)


def _with_dc_gain(G: StateSpace, gain: Array, *, keep_feedthrough: bool) -> StateSpace:
    """A continuous model, changed by as little as makes its DC gain exact."""
    miss = gain - G.response(0.0)[0].real
    if not (keep_feedthrough and G.order):
        return G + miss
    return StateSpace(G.A, G.B, G.C - miss @ np.linalg.pinv(np.linalg.solve(G.A, G.B)), G.D)
