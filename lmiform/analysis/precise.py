"""Responses and errors with more digits, for a difference of models that rounding would otherwise hide."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, Band, largest_singular_values
from lmiform.numerics.grids import EVERYWHERE, highest_peaks, pole_grid, quadrature
from lmiform.numerics.pencil import precise_transfer
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous, unwarp, warp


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


class PreciseSweep:
    """The norms of a weighted difference G, from its precise response frequency by frequency.

    `proxy` is a small realization of G. `weigh` takes frequencies and the responses at them: it acts on
    values because joining the weights to G would round its matrices. `poles` are those of the weights.
    """

    def __init__(
        self,
        G: StateSpace,
        proxy: StateSpace,
        band: Band | None,
        weigh: Callable[[Array, Array], Array],
        poles: Array,
    ) -> None:
        self._proxy, self._weigh, self._dt = proxy, weigh, G.dt
        self._at, self._trusted = evaluator(G, proxy, proxy), _trusted(G, proxy)
        self._poles = np.append(to_continuous(proxy).poles(), poles)
        low, high = warp(np.array(band or EVERYWHERE), G.dt)
        self._band = low, high

    def energy(self) -> float:
        """The H2 norm, by quadrature."""
        poles, points = np.append(self._poles, [-1.0] * bool(self._dt)), 6 if self._band == EVERYWHERE else 20
        omega, lengths = quadrature(poles, band=self._band, points=points)
        lengths = lengths if self._dt is None else lengths * 2 / (1 + omega**2)
        omega, top = unwarp(omega, self._dt), self._trusted
        responses = np.array(list(map(self._at, omega)))
        if (beyond := omega > top).any():  # What the proxy lacks of G goes on falling as 1/ω.
            lack = self._at(top) - precise_response(self._proxy, top)
            responses[beyond] += lack * (top / omega[beyond, None, None])
        return float(
            np.sqrt(lengths @ np.sum(np.abs(self._weigh(omega, responses)) ** 2, axis=(1, 2)) / np.pi)
        )

    def peak(self) -> tuple[float, float]:
        """The H∞ norm and its frequency."""

        def gains(omega: Array) -> Array:
            omega = unwarp(omega, self._dt)
            return largest_singular_values(self._weigh(omega, np.array(list(map(self._at, omega)))))

        grid = pole_grid(self._poles, band=self._band, order=self._proxy.order)
        peaks, heights = highest_peaks(gains, grid, 2)
        return float(heights.max()), float(unwarp(peaks, self._dt)[heights.argmax()])


def _trusted(G: StateSpace, balanced: StateSpace) -> float:
    """The frequency above which algebraic equations multiply the rounding of a solve by powers of ω."""
    algebraic = G.E is not None and G.dt is None and balanced.order
    return float(10 * np.linalg.norm(balanced.A, axis=1).max()) if algebraic else np.inf


def evaluator(G: StateSpace, proxy: StateSpace, balanced: StateSpace) -> Callable[[float], Array]:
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
