"""A stable model of moderate order that stands in for a large one, fitted to its samples.

The fit of measured samples in `common_poles` does not serve here. It is regularized and thinned for noisy
data, and stalls far above the eight digits that a surrogate needs over many decades.
"""

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.runtime import progress
from lmiform.runtime.budget import Budget
from lmiform.sampling.fitting import with_poles
from lmiform.sampling.vectorfit import basis, count_states, fit_poles, least_squares, spread_poles
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import rescale, to_continuous, to_discrete


def fit_surrogate(
    omega: Array,
    response: Array,
    weight: Array,
    tolerance: float,
    *,
    max_poles: int,
    resolved: bool,
    deadline: Budget,
) -> StateSpace:
    """Add common poles where the error is, until the weighted error at every sample is within `tolerance`.

    The model is continuous, and not minimal: it has a copy of each pole for each port. If the samples have
    not `resolved` the response, it gets no tall peak that none of them shows.
    """
    rate = float(np.exp(np.log(omega[omega > 0]).mean()))
    gain, heaviest = float(np.abs(response).max()) or 1.0, weight.max()
    omega, values, weight = omega / rate, response.reshape(len(omega), -1) / gain, weight / heaviest
    max_poles = min(max_poles, len(omega) - 1)
    poles, best, least, idle = np.zeros(0, complex), np.zeros(0, complex), np.inf, 0
    proceed = deadline.pace(growth=2)
    with progress("fitting the samples") as advance:
        while True:
            M = weight[:, None] * basis(poles, omega)
            errors = weight[:, None] * values - M @ least_squares(M, weight[:, None] * values)
            errors = gain * heaviest * np.linalg.norm(errors.reshape(response.shape), 2, axis=(1, 2))
            # Near rounding, more poles only fit the noise.
            idle = idle + 1 if errors.max() > 0.5 * least and least < 1e-9 * gain * heaviest else 0
            if errors.max() < least:
                best, least = poles, float(errors.max())
            states = count_states(poles)
            if least <= tolerance or idle >= 2 or states >= max_poles or (states >= 12 and not proceed()):
                break
            added = min(max(states // 2, 4), max_poles - states)
            start = np.concatenate([poles, spread_poles(omega[errors >= 0.1 * errors.max()], added, 0)])
            poles = fit_poles(
                omega, values, weight, start, iterations=8, deadline=deadline if states >= 12 else None
            ).poles
            advance(f"{states + added} poles")
    model = with_poles(best, omega, values.reshape(response.shape), weight)
    if not resolved and best.size:
        best = _widened(best, model, omega, np.linalg.norm(values, axis=1).max())
        model = with_poles(best, omega, values.reshape(response.shape), weight)
    return rescale(model, gain=gain, rate=rate)


def without_unseen_peaks(model: StateSpace, omega: Array, response: Array) -> StateSpace:
    """A fit of too few samples, with more damping where it has a tall peak that none of them shows."""
    G = to_continuous(model)
    poles, V = np.linalg.eig(G.A)
    wider = _widened(poles + 0j, G, omega, np.linalg.norm(response, axis=(1, 2)).max())
    if np.array_equal(wider, poles) or np.linalg.cond(V) > 1e10:
        return model
    A = G.A + (V * (wider - poles) @ np.linalg.inv(V)).real
    return to_discrete(StateSpace(A, G.B, G.C, G.D), model.dt)


def _widened(poles: Array, model: StateSpace, omega: Array, gain: float) -> Array:
    """The poles of a model, with those at which it far exceeds `gain` as wide as their way to a sample."""
    unseen = np.linalg.norm(model.response(poles.imag), axis=(1, 2)) > 3 * gain
    distances = np.abs(np.abs(poles.imag[:, None]) - omega).min(axis=1)
    return np.where(unseen, np.minimum(poles.real, -distances) + 1j * poles.imag, poles)
