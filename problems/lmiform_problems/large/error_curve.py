"""The error of a reduced model against a large one: found by interpolation, confirmed by true samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmiform.analysis import Goal, Peak, deviation, zeros
from lmiform.numerics import Array, Spectral, climb, largest_singular_values, local_maxima, pole_grid
from lmiform.runtime import OutOfTime
from lmiform.sampling import AdaptiveSamples
from lmiform.systems import FrequencyData, StateSpace, to_continuous, unwarp

#: Fresh samples are taken at this many peaks of the error, and at this many random frequencies.
_PEAKS, _RANDOM = 5, 3


class Checked(NamedTuple):
    error: Peak
    #: Whether the fresh samples were as the interpolation predicted, to within 0.5% of the error.
    confirmed: bool


class ErrorCurve:
    """``weight (G - model) input_weight`` along the frequencies of a sampling."""

    def __init__(self, sampling: AdaptiveSamples, goal: Goal, model: StateSpace) -> None:
        self.sampling, self.goal, self.dt = sampling, goal, model.dt
        self._given, self.model = model, to_continuous(model)
        self._form = Spectral.of(self.model.A, self.model.B, self.model.C)
        #: A relative error divides by the samples themselves, and the goal gives the other weights.
        self._relative, self._weights = goal.relative is not None, goal.without({"relative"})
        self._poles = np.concatenate([self._form.poles, [-1.0] * bool(model.dt), self._weights.weight_poles])
        if self._relative:  # The zeros of a good model are near those of G.
            self._poles = np.append(self._poles, zeros(self.model + to_continuous(sampling.deflation.kept)))

    def at(self, omega: Array, response: Array | None = None) -> Array:
        """The error given the large model's `response`, which by default is interpolated."""
        response = self.sampling.predict(omega) if response is None else response
        return self._weighted(omega, response - self._form.transfer(1j * omega) - self.model.D, response)

    def _weighted(self, omega: Array, error: Array, response: Array) -> Array:
        error = np.linalg.solve(self.sampling.whole(omega, response), error) if self._relative else error
        return self._weights.weigh(unwarp(omega, self.dt), error)

    def grid(self) -> Array:
        """Frequencies that follow the poles of both models and of the weight."""
        grid = self.sampling.grid()
        if self._poles.size:
            grid = np.union1d(grid, pole_grid(self._poles, spacing=0.3, band=self.sampling.band))
        return grid[np.append(True, np.diff(grid) > 1e-12 * grid[1:])]

    def peaks(self, count: int) -> Array:
        """Where the error is predicted to peak, highest first; for H2, where most of it comes from."""

        def gains(omega: Array) -> Array:
            sizes = largest_singular_values(self.at(omega))
            return sizes if self.goal.norm == "hinf" else sizes * np.sqrt(omega * self._density(omega))

        grid = self.grid()
        values = gains(grid)
        tops = local_maxima(values)[:200]
        peaks, heights = climb(gains, grid, values, tops[values[tops] >= 0.8 * values.max()], rounds=5)
        return np.minimum(peaks[np.argsort(-heights)[:count]], self.sampling.omega[-1])

    def slack(self) -> Callable[[Array], Array]:
        """How far off the interpolation may be at each frequency without changing the measured error."""
        sampling = self.sampling
        errors = self.at(sampling.omega, sampling.response)
        sizes, squares = largest_singular_values(errors), np.sum(np.abs(errors) ** 2, axis=(1, 2))
        energy = np.trapezoid(squares * self._density(sampling.omega), sampling.omega)

        def allowed(omega: Array) -> Array:
            here = largest_singular_values(self.at(omega))
            if self.goal.norm == "hinf":
                room = np.maximum(sizes.max() - here, 0) / 2 + 2e-3 * sizes.max()
                rounding = 1e-12 * np.abs(sampling.response).max()
            else:
                room = 1e-2 * (here + np.sqrt(energy) / np.sqrt(omega * self._density(omega) + 1e-100))
                rounding = 1e-12 * np.abs(sampling.predict(omega)).max(axis=(1, 2))
            return room / (self._weight_sizes(omega) + 1e-100) + rounding

        return allowed

    def check(self, rng: np.random.Generator | None) -> Checked:
        """Sample where the error is predicted to be largest, and at random with `rng`, and measure it."""
        sampling, grid = self.sampling, self.grid()
        random = np.zeros(0)
        if rng is not None:
            rows = rng.integers(len(sampling.omega) - 1, size=_RANDOM)
            random = sampling.omega[rows] + rng.uniform(0.2, 0.8, _RANDOM) * np.diff(sampling.omega)[rows]
        hurried = sampling.deadline.expired or not sampling.deadline.allows(
            (_PEAKS + _RANDOM) * sampling.sampler.latency
        )
        fresh = self.peaks(2) if hurried else np.append(self.peaks(_PEAKS), random)
        predicted = self.at(fresh)
        taken = True
        try:
            sampling.add(fresh)
        except OutOfTime:  # The error is then that over the earlier samples, and is not confirmed.
            taken, sampling.hurried = False, True

        samples = FrequencyData(unwarp(sampling.omega, self.dt), sampling.response, self.dt)
        errors = self._weighted(sampling.omega, deviation(samples, self._given), sampling.response)
        sizes = largest_singular_values(errors)
        nearest = np.abs(fresh[:, None] - sampling.omega).argmin(axis=1)
        surprise = largest_singular_values(errors[nearest] - predicted)
        rounding = 1e3 * sampling.noise[nearest] * self._weight_sizes(fresh)
        if self.goal.norm == "hinf":
            error = self._peak(sizes, grid[grid > sampling.omega[-1]])
            return Checked(error, taken and bool(np.all(surprise <= 5e-3 * error.value + rounding)))
        value = self._energy(grid)
        scale = np.sqrt(fresh * self._density(fresh))
        allowed = 5e-3 * np.maximum(value, sizes[nearest] * scale)
        return Checked(Peak(value, np.nan), taken and bool(np.all((surprise - rounding) * scale <= allowed)))

    def _peak(self, sizes: Array, beyond: Array) -> Peak:
        """The largest error at the samples, and above them, where the response has settled at its limit."""
        omega = self.sampling.omega
        if self.sampling.limit is not None:
            omega = np.concatenate([omega, beyond, [np.inf]])
            far = np.concatenate([self.at(beyond), self._at_infinity()[None]])
            sizes = np.append(sizes, largest_singular_values(far))
        return Peak(float(sizes.max()), float(unwarp(omega, self.dt)[sizes.argmax()]))

    def _energy(self, edges: Array) -> float:
        """The H2 error, by Gauss's rule between the edges and then in 1 / ω up to infinity."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        nodes, weights, widths = (nodes + 1) / 2, weights / 2, np.diff(edges)[:, None]
        omega, lengths = (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
        if self.sampling.limit is not None:
            if self.dt is None and np.abs(self._at_infinity()).max() > 1e-80:
                return np.inf
            omega, lengths = (
                np.append(omega, edges[-1] / nodes),
                np.append(lengths, edges[-1] * weights / nodes**2),
            )
        squares = np.sum(np.abs(self.at(omega)) ** 2, axis=(1, 2))
        return float(np.sqrt(squares @ (lengths * self._density(omega)) / np.pi))

    def _at_infinity(self) -> Array:
        limit = np.asarray(self.sampling.limit)[None]
        return self._weighted(np.array([np.inf]), limit - self.model.D, limit)[0]

    def _density(self, omega: Array) -> Array:
        return np.ones(len(omega)) if self.dt is None else 2 / (1 + omega**2)

    def _weight_sizes(self, omega: Array) -> Array:
        return emphasis(self.sampling, self.goal, omega, self.dt)


def emphasis(sampling: AdaptiveSamples, goal: Goal, omega: Array, dt: float | None) -> Array:
    """The most that the goal's weights multiply an error by, at frequencies of the sampling's axis."""
    sizes = goal.without({"relative"}).emphasis(unwarp(omega, dt))
    if goal.relative is None:
        return sizes
    whole = sampling.whole(omega, sampling.predict(omega))
    return sizes / np.maximum(np.linalg.svd(whole, compute_uv=False)[:, -1], 1e-100)
