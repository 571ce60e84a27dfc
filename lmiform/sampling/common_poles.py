"""Fits in which all channels share their poles, with as many poles as the samples call for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, largest_singular_values
from lmiform.numerics.grids import local_maxima
from lmiform.runtime.budget import Budget
from lmiform.sampling.unit_samples import UnitSamples
from lmiform.sampling.vectorfit import (
    COMPONENTS,
    basis,
    basis_realization,
    count_states,
    fit_poles,
    least_squares,
    peak_gains,
    principal_directions,
    spread_poles,
    with_residues,
)
from lmiform.systems.statespace import StateSpace

#: The poles are found from about this many samples each, and from no fewer than the second number.
_SAMPLES_A_POLE, _LEAST_SAMPLES = 4, 400
#: Residues as large as the response cost this share of the misfit. Larger ones must pay for themselves.
_RIDGE = 0.2
_GROWTH = 1.45


@dataclass(frozen=True)
class CommonPoles:
    poles: Array
    #: Of `basis`, with shape (functions, outputs, inputs).
    residues: Array
    #: The samples less the fit, without their weights.
    residual: Array

    @property
    def count(self) -> int:
        return count_states(self.poles)

    @property
    def states(self) -> int:
        return self.count * min(self.residues.shape[1:])

    def model(self) -> StateSpace:
        """In modal form if that loses few digits, since all later work is then quicker."""
        A, b = basis_realization(self.poles)
        blocks, V = la.cdf2rdf(*np.linalg.eig(A))
        if np.linalg.cond(V) > 1e4:
            return with_residues(A, b, self.residues)
        residues = np.concatenate([np.tensordot(V, self.residues[:-1], (0, 0)), self.residues[-1:]])
        return with_residues(blocks, np.linalg.solve(V, b), residues)


def growing_fits(samples: UnitSamples, first: int, most: int, deadline: Budget) -> Iterator[CommonPoles]:
    """Fits with from `first` to `most` poles, each with new poles where the one before has its error."""
    omega, weight, shape = samples.omega, samples.weight, samples.response.shape
    values = residual = samples.response.reshape(len(omega), -1)
    poles, count, gains = np.zeros(0, complex), min(first, most), np.ones(len(omega))
    while True:
        chosen = _thinned(gains, _SAMPLES_A_POLE * count)
        mixture = _mixture(*(weight[chosen, None] * each[chosen] for each in (values, residual)))
        start = np.append(poles, _new_poles(samples, gains, count - count_states(poles)))
        poles = fit_poles(
            omega[chosen],
            values[chosen] @ mixture,
            weight[chosen],
            start,
            patient=3,
            ridge=_RIDGE,
            deadline=deadline,
        ).poles
        chosen = _thinned(gains, 4 * _SAMPLES_A_POLE * count)
        X = _residues(poles, omega[chosen], values[chosen], weight[chosen])
        pieces = np.array_split(omega, len(omega) * count // 10**6 + 1)
        residual = values - np.vstack([basis(poles, piece) @ X for piece in pieces])
        yield CommonPoles(poles, X.reshape(-1, *shape[1:]), residual.reshape(shape))
        if count >= most:
            return
        gains = weight * largest_singular_values(residual.reshape(shape))
        count = min(count + 2 * max(int((_GROWTH - 1) * count / 2), 1), most)


def _residues(poles: Array, omega: Array, values: Array, weight: Array) -> Array:
    M, right = weight[:, None] * basis(poles, omega), weight[:, None] * values
    misfit = la.norm(right - M @ least_squares(M, right))
    ridge = np.diag(_RIDGE * misfit / (la.norm(np.abs(values).max(axis=0)) or 1.0) * peak_gains(poles))
    return least_squares(np.vstack([M, ridge]), np.pad(right, ((0, len(ridge)), (0, 0))))


def _thinned(gains: Array, count: int) -> Array:
    """About `count` samples, evenly spread, and those at and beside the highest peaks of the error."""
    count, last = max(count, _LEAST_SAMPLES), len(gains) - 1
    if last < 1.5 * count:
        return np.arange(len(gains))
    peaks = local_maxima(gains)[: count // 16, None] + np.array([-3, -1, 0, 1, 3])
    return np.union1d(np.linspace(0, last, count).round().astype(int), peaks.clip(0, last))


def _mixture(values: Array, residual: Array) -> Array:
    """A few combinations of the channels: the strongest, and those in which the most is left to fit."""
    if values.shape[1] <= COMPONENTS:
        return np.eye(values.shape[1])
    strongest = principal_directions(values)[:, : COMPONENTS - 3]
    rest = principal_directions(residual - residual @ strongest @ strongest.T)[:, :3]
    return np.hstack([strongest, rest])


def _new_poles(samples: UnitSamples, gains: Array, count: int) -> Array:
    """Poles that are spread as the squared error is, with a pair at its worst sample if that stands out."""
    shares, pairs, seen = np.cumsum(gains**2 + 1e-300), count // 2, samples.seen
    positions = (np.arange(pairs) + 0.5) / max(pairs, 1)
    places = np.searchsorted(shares, shares[-1] * positions)
    if pairs and gains.max() > 2 * np.median(gains):
        places[np.abs(places - gains.argmax()).argmin()] = gains.argmax()
    centres = samples.omega[places].clip(seen.min(initial=1.0), seen.max(initial=1.0)) * (
        1 + 1e-4 * positions
    )
    return np.append(centres * (1j - 0.4 / max(pairs, 20)), spread_poles(seen, count % 2, 0))
