"""A stable model of moderate order that stands in for a large one, fitted to its samples."""

import numpy as np

from lmiform.numerics.arrays import Array, largest_singular_values
from lmiform.runtime import progress
from lmiform.runtime.budget import Budget
from lmiform.sampling.common_poles import FEW_POLES, growing_fits
from lmiform.sampling.fitting import with_poles
from lmiform.sampling.unit_samples import UnitSamples
from lmiform.sampling.vectorfit import basis_realization, with_residues
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous, to_discrete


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
    samples = UnitSamples.of(FrequencyData(omega, response), weight)
    tolerance /= samples.gain * weight.max()
    best, least, idle, proceed = None, np.inf, 0, deadline.pace(growth=2)
    with progress("fitting the samples") as advance:
        for fit in growing_fits(samples, 0, min(max_poles, len(samples.omega) - 1), deadline):
            error = float((samples.weight * largest_singular_values(fit.residual)).max())
            # Near rounding, more poles only fit the noise.
            idle = idle + 1 if error > 0.5 * least and least < 1e-9 else 0
            if best is None or error < least:
                best, least = fit, error
            advance(f"{fit.count} poles")
            if least <= tolerance or idle >= 2 or (fit.count >= FEW_POLES and not proceed()):
                break
    assert best is not None
    model = with_residues(*basis_realization(best.poles), best.residues)
    if not resolved and best.count:
        poles = _widened(
            best.poles, model, samples.omega, np.linalg.norm(samples.response, axis=(1, 2)).max()
        )
        model = with_poles(poles, samples.omega, samples.response, samples.weight)
    return samples.outward(model)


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
