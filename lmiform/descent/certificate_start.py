"""Where the search for a certificate begins: its poles, and its first frequencies and weights.

Where the bound is tight, its weights are the multipliers of the best model's error peaks, over the model's
own poles. So those are the start.
"""

from typing import NamedTuple

import numpy as np

from lmiform.analysis.certificate import Orthonormal, rational_basis
from lmiform.descent.targets import Fit
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import local_maxima

#: Above this condition number of the basis, other poles are tried.
_WELL_CONDITIONED = 1e3


class Start(NamedTuple):
    poles: Array
    #: The rows of the grid that have weight, and the logarithms of their weights.
    chosen: Array
    logarithms: Array


def first_weights(fit: Fit, omega: Array, gains: Array, poles: Array, degree: int) -> Start:
    """For a model with these poles, whose error on the grid is in proportion to `gains`."""
    poles, gains = _spread(fit, poles, degree), gains / gains.max()
    peaks = local_maxima(gains)
    peaks = peaks[gains[peaks] > 0.5][: 2 * degree + 3]
    # Lighter points, evenly spaced in the phase of the poles, determine the functions between the peaks.
    phase = np.arctan2(omega[:, None] - poles.imag, -poles.real).sum(axis=1)
    phase += 0.2 * (degree + 1) * np.linspace(0, 1, len(omega))
    places = np.linspace(phase[0], phase[-1], frequency_count(degree, len(omega)))
    even = np.searchsorted(phase, places).clip(max=len(omega) - 1)
    chosen = np.union1d(peaks, even if len(omega) > 1.5 * len(places) else np.arange(len(omega)))
    weights = np.where(np.isin(chosen, peaks), 1, 0.3) * gains[chosen] ** 4 + 1e-3
    start = Start(poles, chosen, np.log(weights))
    if _condition(start, omega) <= _WELL_CONDITIONED:
        return start
    return min(start, _with_near_poles(start, omega), key=lambda each: _condition(each, omega))


def frequency_count(degree: int, available: int) -> int:
    """About how many frequencies a search works on."""
    return min(int(2.5 * degree) + 6, available)


def _spread(fit: Fit, poles: Array, degree: int) -> Array:
    """`degree` stable poles that are spread as a model's are, and that the frequencies resolve."""
    poles = np.where(np.abs(poles.imag) > 1e-9 * np.abs(poles), poles, poles.real + 0j)
    poles = poles[(poles.imag >= 0) & (poles != 0)]
    poles = poles[np.argsort(np.abs(poles))] if poles.size else np.array([-np.sqrt(np.prod(fit.extent)) + 0j])
    damping = np.maximum.reduce([np.abs(poles.real), fit.least_damping(poles), 1e-12 * np.abs(poles)])
    poles, ends = 1j * poles.imag - damping, np.cumsum(1 + (poles.imag > 0))
    chosen: list[complex] = []
    while len(chosen) < degree:
        pole = poles[np.searchsorted(ends, (len(chosen) + 0.5) * ends[-1] / degree)]
        chosen += [pole, pole.conj()] if pole.imag and len(chosen) + 2 <= degree else [-abs(pole)]
    return np.array(chosen, dtype=complex)


def _condition(start: Start, omega: Array) -> float:
    basis = rational_basis(omega[start.chosen], start.poles)
    return Orthonormal.of(basis[:, None], np.exp(start.logarithms / 2)).condition


def _with_near_poles(start: Start, omega: Array) -> Start:
    """The same weighted functions, over poles that lie beside the weighted Leja points of the frequencies.

    Poles far from a band give functions that are nearly dependent on it, and rounding would eat the bound.
    """

    def distances(poles: Array) -> Array:
        return 2 * np.log(np.abs(1j * omega[:, None] - poles) + 1e-300).sum(axis=1)

    omega, degree = omega[start.chosen], len(start.poles)
    plain = start.logarithms - distances(start.poles)
    nodes = np.zeros(0)
    while 2 * len(nodes) < degree + 2:
        nodes = np.append(nodes, omega[np.argmax(plain + distances(1j * np.append(nodes, -nodes)))])
    gaps = np.abs(nodes[:, None] - np.append(nodes, -nodes))
    poles = 1j * nodes - np.where(gaps > 0, gaps, np.inf).min(axis=1) / 2
    pairs = poles[: degree // 2]
    poles = np.concatenate([pairs, pairs.conj(), -np.abs(poles[degree // 2 :][: degree % 2])])
    if not np.isfinite(poles).all():
        return start
    logarithms = plain + distances(poles)
    return Start(poles, start.chosen, logarithms - logarithms.max())
