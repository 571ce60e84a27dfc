"""The largest value over frequency of a stable model's gain, or of its lack of passivity.

The eigenvalues of a Hamiltonian matrix show where the response crosses a level. Rounding moves them
off the imaginary axis, so none is tested for lying on it: the response is evaluated between all of
them, and the search ends when that shows nothing above the level.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis.balancing import balance
from lmiform.analysis.splitting import well_scaled
from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, Band, adjoint, largest_singular_values
from lmiform.numerics.grids import EVERYWHERE, climb, local_maxima, pole_grid, quadrature
from lmiform.numerics.pencil import precise_transfer
from lmiform.numerics.schur import Spectral
from lmiform.systems.frequencydata import FrequencyData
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


def precise_response(G: StateSpace, omega: float, guess: Array | None = None) -> Array:
    """The response at one frequency, accurate even where the parts of G nearly cancel.

    A `guess` stands where algebraic equations leave the response too uncertain to refute it.
    """
    if not G.order:
        return G.D.astype(complex)
    point = 1j * omega if G.dt is None else np.exp(1j * omega * G.dt)
    return precise_transfer(G.A, G.E, G.B, G.C, G.D, G.dt is not None, point, guess)


def deviation(data: FrequencyData, model: StateSpace) -> Array:
    """The samples less the model's response.

    A fit may be far larger elsewhere than at the samples, where its terms then cancel. If the worst sample
    shows that, the response is taken with more digits, at as many of the worst as a second allows.
    """
    error = data.response - model.response(data.omega)
    sizes = np.abs(error).max(axis=(1, 2))
    doubt = 1e-7 * sizes.max() + 1e-13 * np.abs(data.response).max()
    for rank, index in enumerate(np.argsort(-sizes)[: 2 * 10**7 // (model.order + 60) ** 2 + 1]):
        exact = data.response[index] - precise_response(model, data.omega[index])
        if not rank and np.abs(exact - error[index]).max() <= doubt:
            break
        error[index] = exact
    return error


def precise_energy(G: StateSpace, proxy: StateSpace) -> float:
    """The H2 norm by quadrature of the precise response, for a difference that Gramians lose in rounding."""
    omega, lengths = quadrature(np.append(to_continuous(proxy).poles(), [-1.0] * bool(G.dt)), points=6)
    lengths = lengths if G.dt is None else lengths * 2 / (1 + omega**2)
    at, trusted = _evaluator(G, proxy, proxy), _trusted(G, proxy)
    responses = np.array(list(map(at, unwarp(omega, G.dt))))
    if (beyond := omega > trusted).any():  # What the proxy lacks of G goes on falling as 1/ω.
        responses[beyond] += (at(trusted) - precise_response(proxy, trusted)) * (
            trusted / omega[beyond, None, None]
        )
    return float(np.sqrt(lengths @ np.sum(np.abs(responses) ** 2, axis=(1, 2)) / np.pi))


def precise_peak(G: StateSpace, proxy: StateSpace, band: Band | None = None) -> Peak:
    """The H∞ norm by a sweep of the precise response, for a difference that balancing loses in rounding."""
    at = _evaluator(G, proxy, proxy)

    def gains(omega: Array) -> Array:
        return largest_singular_values(np.array(list(map(at, unwarp(omega, G.dt)))))

    low, high = warp(np.array(band or EVERYWHERE), G.dt)
    grid = pole_grid(to_continuous(proxy).poles(), band=(low, high), order=proxy.order)
    peaks, heights = _swept(gains, grid, 2)
    return Peak(float(heights.max()), float(unwarp(peaks, G.dt)[heights.argmax()]))


def _swept(function: Callable[[Array], Array], grid: Array, count: int) -> tuple[Array, Array]:
    """The highest peaks of a function on a grid, and their heights."""
    heights = function(grid)
    return climb(function, grid, heights, local_maxima(heights)[:count], rounds=4)


def _trusted(G: StateSpace, balanced: StateSpace) -> float:
    """The frequency above which algebraic equations multiply the rounding of a solve by powers of ω."""
    algebraic = G.E is not None and G.dt is None and balanced.order
    return float(10 * np.linalg.norm(balanced.A, axis=1).max()) if algebraic else np.inf


def _evaluator(G: StateSpace, proxy: StateSpace, balanced: StateSpace) -> Callable[[float], Array]:
    """G's precise response, and that of `proxy` where G cannot be evaluated."""
    trusted = _trusted(G, balanced)

    def at(omega: float) -> Array:
        with suppress(InputError):
            if omega <= trusted:
                guess = None if G.E is None else precise_response(proxy, omega)
                if np.isfinite(response := precise_response(G, omega, guess)).all():
                    return response
        return precise_response(proxy, omega)

    return at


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
    candidates, limit, at = np.array([low, high]), system.D, _evaluator(G, proxy, system)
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
        peaks, heights = _swept(precise, grid, min(len(poles) + 2, 16))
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
