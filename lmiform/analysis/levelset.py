"""The largest value over frequency of a stable model's gain, or of its lack of passivity.

The eigenvalues of a Hamiltonian matrix show where the response crosses a level. Rounding moves them
off the imaginary axis, so none is tested for lying on it: the response is evaluated between all of
them, and the search ends when that shows nothing above the level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis.balancing import balance
from lmiform.analysis.precise import evaluator
from lmiform.analysis.splitting import well_scaled
from lmiform.numerics.arrays import Array, Band, adjoint, largest_singular_values
from lmiform.numerics.grids import EVERYWHERE, climb, highest_peaks, local_maxima, pole_grid
from lmiform.numerics.schur import Spectral
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import rescale, to_continuous, truncate, unwarp, warp

#: Up to this order a model can be swept frequency by frequency in compensated arithmetic.
_SWEPT_STATES = 100


class Peak(NamedTuple):
    value: float
    #: In rad/s; infinite if the value is approached only there.
    frequency: float


def peak_gain(G: StateSpace, *, band: Band | None = None, proxy: StateSpace | None = None) -> Peak:
    """The H∞ norm of a stable model, over a band if one is given.

    The peaks are located on a balanced realization, in which the parts of an error system no longer
    cancel, and their heights are then taken from G itself. `proxy` is a smaller realization of G,
    equal to it but for rounding, to balance in its place.
    """
    return _supremum(G, proxy or G, band, largest_singular_values, _gain_zeros, 0 if band else 1e-8)


def passivity_shortfall(G: StateSpace) -> Peak:
    """The largest ``-λmin((G + Gᴴ) / 2)`` over all frequencies: at most zero if G is positive real."""
    return _supremum(G, G, None, hermitian_deficit, _deficit_zeros, 0)


def hermitian_deficit(response: Array) -> Array:
    return -np.linalg.eigvalsh(response + adjoint(response))[:, 0] / 2


def _supremum(
    G: StateSpace,
    proxy: StateSpace,
    band: Band | None,
    height: Callable[[Array], Array],
    crossings: Callable[[StateSpace, float], Array],
    negligible: float,
) -> Peak:
    """States whose Hankel singular values add up to a `negligible` share are left out of the search."""
    low, high = warp(np.array(band or EVERYWHERE), G.dt)
    system, hsv, _ = balance(proxy)
    candidates, limit, at = np.array([low, high]), system.D, evaluator(G, proxy, system)
    if system.order:
        gain = max(hsv[0], np.abs(system.D).max())
        system = truncate(system, max(int(np.sum(np.cumsum(hsv[::-1]) > negligible * gain)), 1))
        system = to_continuous(system)
        rate = np.exp(np.log(np.abs(system.A).max(axis=1)).mean())
        system = rescale(system, gain=1 / gain, rate=1 / rate)
        peaks = rate * _locate(system, (low / rate, high / rate), height, crossings)
        candidates = np.concatenate([np.clip(peaks, low, high), candidates])

    def precise(omega: Array) -> Array:
        # A singular E adds to D at infinity; the balanced realization has the sum.
        return height(np.array([limit if np.isinf(w) else at(w) for w in unwarp(omega, G.dt)]))

    values = precise(candidates)
    # A gain that is far larger outside the band can drown the peaks inside it in rounding.
    if band and system.order and G.order <= _SWEPT_STATES and 0 < values.max() < 1e-7 * gain:
        poles = to_continuous(well_scaled(proxy)).poles()
        grid = pole_grid(poles, spacing=0.2, band=(low, high), order=len(poles))
        peaks, heights = highest_peaks(precise, grid, min(len(poles) + 2, 16))
        candidates, values = np.append(candidates, peaks), np.append(values, heights)
    return Peak(float(values.max()), float(unwarp(candidates, G.dt)[values.argmax()]))


def _locate(
    G: StateSpace,
    band: Band,
    height: Callable[[Array], Array],
    crossings: Callable[[StateSpace, float], Array],
) -> Array:
    """The frequencies of the highest few peaks of a balanced continuous model of unit size."""
    form = Spectral.of(G.A, G.B, G.C, max_condition=1e2)

    def function(omega: Array) -> Array:
        return height(form.transfer(1j * omega) + G.D)

    at_infinity = height(G.D[None])[0]
    grid = pole_grid(form.poles, band=band, order=min(G.order, 100))
    level, best = -np.inf, np.zeros(0)
    for _ in range(50):
        values = function(grid)
        peaks, heights = climb(function, grid, values, local_maxima(values)[:12], rounds=9)
        if heights.max() <= level:
            break
        best = peaks[np.argsort(-heights)[:3]]
        level = heights.max() + 1e-9 * abs(heights.max()) + 1e-14
        # The Hamiltonian does not exist at the level of D.
        margin = 1e-7 * max(abs(at_infinity), 1e-2)
        if level < at_infinity + margin and (np.isinf(band[1]) or level > at_infinity - margin):
            level = at_infinity + margin
        edges = np.unique(np.append(np.abs(crossings(G, level).imag), [band[0], grid[-1]]))
        edges = edges[(edges >= band[0]) & (edges <= band[1])]
        grid = np.unique(
            np.concatenate([edges, (edges[1:] + edges[:-1]) / 2, np.sqrt(edges[1:] * edges[:-1])])
        )
    return best


def _gain_zeros(G: StateSpace, level: float) -> Array:
    """The zeros of ``[-level I, G; G~, -level I]``."""
    R = np.block([[-level * np.eye(G.outputs), G.D], [G.D.T, -level * np.eye(G.inputs)]])
    B = np.roll(la.block_diag(G.B, -G.C.T), G.outputs, axis=1)
    return _zeros(G.A, B, la.block_diag(G.C, G.B.T), R)


def _deficit_zeros(G: StateSpace, level: float) -> Array:
    """The zeros of ``G + G~ + 2 level I``."""
    R = G.D + G.D.T + 2 * level * np.eye(G.inputs)
    return _zeros(G.A, np.vstack([G.B, -G.C.T]), np.hstack([G.C, G.B.T]), R)


def _zeros(A: Array, B: Array, C: Array, D: Array) -> Array:
    return np.linalg.eigvals(la.block_diag(A, -A.T) - B @ np.linalg.pinv(D, 1e-15) @ C)
