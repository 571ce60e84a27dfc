"""The numbers behind a result's plots, at a cost that stays small beside that of the reduction."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis import chordal_distances, hankel_singular_values
from lmiform.analysis.splitting import well_scaled
from lmiform.errors import LmiformError
from lmiform.numerics.arrays import Array, largest_singular_values
from lmiform.reduction import Result
from lmiform.systems import FrequencyData, Loop, StateSpace

#: The step response of a larger model is not simulated.
_SIMULATED_STATES = 1500
_GRID_POINTS, _STEP_POINTS, _MOST_SAMPLES = 500, 1500, 4000


class Trace(NamedTuple):
    """Values by frequency or time, output and input."""

    at: Array
    values: Array


class Curves:
    """What is drawn for one result. A part that cannot be had is None."""

    def __init__(self, result: Result) -> None:
        #: The order that was asked for, which is not that of a closed loop.
        self.order, self.loop = result.order, isinstance(result.original, Loop)
        self.given = result
        if result.compared is not None:
            result = replace(result, original=result.compared[0], model=result.compared[1])
        self.result, self.model = result, result.model
        self.band: list[float] | None = result.options.get("band")
        self.nyquist = np.inf if self.model.dt is None else np.pi / self.model.dt

    @cached_property
    def dense(self) -> StateSpace | None:
        """The full model without E, unless it is known only through samples."""
        G = self.result.original
        if not isinstance(G, StateSpace) or self.result.samples is not None:
            return None
        try:
            return well_scaled(G)
        except LmiformError:
            return None

    @property
    def sampled(self) -> bool:
        """Whether the full response is known only at separate frequencies."""
        return self.dense is None

    @cached_property
    def full_poles(self) -> Array | None:
        return None if self.dense is None else self.dense.poles()

    @cached_property
    def full(self) -> Trace | None:
        G = self.result.original
        if self.dense is not None:
            return Trace(self._grid, self.dense.response(self._grid))
        data = G if isinstance(G, FrequencyData) else self.result.interpolated or self.result.samples
        if data is None:
            return None
        response = np.where(data.omega[:, None, None] < 0, data.response.conj(), data.response)
        omega = np.abs(data.omega)
        chosen = np.argsort(omega, kind="stable")
        chosen = chosen[np.isfinite(omega[chosen])]
        if chosen.size > _MOST_SAMPLES:
            worst = np.abs(omega[chosen] - (self.result.worst_frequency or 0)).argmin()
            chosen = chosen[np.union1d(np.linspace(0, chosen.size - 1, _MOST_SAMPLES).astype(int), [worst])]
        if omega.max() > 0:  # A logarithmic axis has no place for zero.
            chosen = chosen[omega[chosen] > 0]
        if data is not G and self.model.order:  # The sampling of a large model reaches far past its dynamics.
            low, high = self._span(*[np.abs(_continuous(self.model.poles(), self.model.dt))] * 2)
            near = chosen[(omega[chosen] >= low / 10) & (omega[chosen] <= high * 10)]
            chosen = near if near.size > 10 else chosen
        return Trace(omega[chosen], response[chosen])

    @cached_property
    def reduced(self) -> Trace:
        return Trace(self._grid, self.model.response(self._grid))

    @cached_property
    def error(self) -> Trace | None:
        """The weighted error: its largest singular value or, for H2, its Frobenius norm."""
        own = (*(self.result.compared or ())[2:], None)[0]
        full = self.full or (own and self.reduced)
        if full is None:
            return None
        omega, weight = full.at, self.result.weight
        try:
            error = full.values - self.model.response(omega) if own is None else own.response(omega)
        except LmiformError:  # A sample lies on a marginal pole.
            return None
        if self.result.norm == "nu-gap":
            return Trace(omega, chordal_distances(full.values, full.values - error))
        if self.result.options.get("weight") == "relative":
            values = full.values
            square = self.model.inputs == self.model.outputs
            gains = np.maximum(largest_singular_values(values), 1e-300)[:, None, None]
            error = np.linalg.pinv(values) @ error if square else error / gains
        if isinstance(weight, StateSpace):
            error = weight.response(omega) @ error
        if self.result.input_weight is not None:
            error = error @ self.result.input_weight.response(omega)
        if self.result.norm == "h2":
            return Trace(omega, np.linalg.norm(error, axis=(1, 2)))
        return Trace(omega, largest_singular_values(np.nan_to_num(error)))

    @property
    def error_is_as_measured(self) -> bool:
        """Whether the peak of `error` is the result's figure."""
        return self.result.norm in ("hinf", "nu-gap") and not self.lacks_a_weight

    @property
    def lacks_a_weight(self) -> bool:
        """Weights given by sample are not kept."""
        result = self.result
        return any(
            result.options.get(name) is True and getattr(result, name) is None
            for name in ("weight", "input_weight")
        )

    @property
    def bounds_are_hankel(self) -> bool:
        options, samples = self.result.options, not self.result.error_is_exact
        plain = self.result.kind in (None, "model") and self.result.norm != "h2"
        return plain and not (samples or self.result.weighting or "band" in options)

    @cached_property
    def hankel(self) -> Array | None:
        if self.bounds_are_hankel:
            return np.array(self.result.bounds)
        return None if self.dense is None or self.result.compared else hankel_singular_values(self.dense)

    @cached_property
    def steps(self) -> tuple[Trace | None, Trace]:
        """The step responses of the full and the reduced model."""
        guide = self.model if self.model.order or self.dense is None else self.dense
        end = _horizon(guide)
        affordable = self.dense is not None and self.dense.order <= _SIMULATED_STATES
        return _step(self.dense, end) if self.dense and affordable else None, _step(self.model, end)

    @cached_property
    def _grid(self) -> Array:
        """Logarithmic, with more points across each resonance and none on an undamped one."""
        own = _continuous(self.model.poles(), self.model.dt)
        poles = (
            own if self.full_poles is None else np.append(own, _continuous(self.full_poles, self.model.dt))
        )
        if self.dense is None and self.full is not None and self.full.at[-1] > self.full.at[0]:
            low, high, extra = self.full.at[0], self.full.at[-1], self.full.at
        else:
            low, high = self._span(np.abs(own), np.abs(poles))
            extra = np.zeros(0)
        resonant = poles[poles.imag > 3 * np.abs(poles.real)]
        widths = np.maximum(np.abs(resonant.real), 1e-4 * resonant.imag)
        peaks = resonant.imag[:, None] + widths[:, None] * np.array([-4, -1.5, -0.5, 0, 0.5, 1.5, 4])
        marks = [self.result.worst_frequency or 0, *(self.band or [])]
        grid = np.unique(np.concatenate([np.geomspace(low, high, _GRID_POINTS), peaks.ravel(), extra, marks]))
        grid = grid[(grid >= low) & (grid <= high)]
        for pole in poles[np.abs(poles.real) < 1e-9 * np.abs(poles)]:
            grid = grid[np.abs(grid - pole.imag) > 2e-5 * pole.imag]
        return grid

    def _span(self, own: Array, every: Array) -> tuple[float, float]:
        """A decade past the reduced model's poles, and as far towards the others as two more allow."""
        own, every = (
            rates[rates > 1e-9 * np.median(every)] if rates.size else rates for rates in (own, every)
        )
        own = own if own.size else np.sort(every)[:10]
        low, high = (0.1, 10.0) if self.model.dt is None else (self.nyquist / 1e3, self.nyquist)
        if own.size:
            low, high = max(every.min(), own.min() / 100) / 10, min(every.max(), own.max() * 100) * 10
        worst = self.result.worst_frequency or 0
        if low / 100 < worst < high * 100:
            low, high = min(low, worst / 2), max(high, worst * 2)
        for edge in self.band or []:
            if 0 < edge < np.inf:
                low, high = min(low, edge / 3), max(high, edge * 3)
        high = high if self.model.dt is None else self.nyquist
        return min(low, high / 100), high


def has_curves(result: Result) -> bool:
    return result.compared is not None or isinstance(result.model, StateSpace)


def _continuous(poles: Array, dt: float | None) -> Array:
    return poles if dt is None else np.log(poles[np.abs(poles) > 1e-8]) / dt


def _horizon(G: StateSpace) -> float:
    """Long enough for the modes that show in the step response to settle, or to grow plainly."""
    shortest = 0.0 if G.dt is None else (min(G.order, 100) + 10) * G.dt
    if not G.order:
        return shortest or 1.0
    values, V = la.eig(G.A)
    shares = np.linalg.norm(G.C @ V, axis=0) * np.linalg.norm(np.linalg.pinv(V) @ G.B, axis=1)
    gaps = np.abs(values - (G.dt is not None))
    moving = (
        (gaps > 1e-6 * np.median(gaps)) & (gaps > 1e-12 * gaps.max()) & (np.abs(values) > 1e-8 * bool(G.dt))
    )
    if not moving.any():
        return shortest or 1.0
    poles = values[moving] if G.dt is None else np.log(values[moving]) / G.dt
    shares = shares[moving] / gaps[moving]
    with np.errstate(divide="ignore"):
        times = np.minimum(5 / np.abs(poles.real), 20 * 2 * np.pi / np.abs(poles.imag))
        growth = 3 / poles.real[poles.real > 0].max(initial=0)
    return max(min(times[shares >= 0.05 * shares.max()].max(), growth), shortest)


def _step(G: StateSpace, end: float) -> Trace:
    """Exact at evenly spaced times, by powers of one transition matrix."""
    n, m = G.order, G.inputs
    joint = np.block([[G.A, G.B], [np.zeros((m, n)), np.eye(m) * (G.dt is not None)]])
    if G.dt is None:
        count, stride = _STEP_POINTS, end / _STEP_POINTS
        transition = la.expm(joint * stride)
    else:
        skipped = int(np.ceil(end / G.dt / _STEP_POINTS))
        count, stride = int(np.ceil(end / G.dt / skipped)), skipped * G.dt
        transition = np.linalg.matrix_power(joint, skipped)
    state, readout, values = np.eye(n + m, m, -n), np.hstack([G.C, G.D]), []
    for _ in range(count + 1):
        values.append(readout @ state)
        state = transition @ state
    return Trace(stride * np.arange(count + 1), np.array(values))
