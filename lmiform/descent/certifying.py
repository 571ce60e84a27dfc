"""The search for the frequencies and weights of a certificate.

Where the bound is tight, its weights are the multipliers of the best model's error peaks, over the model's
own poles. So the search starts there. Between Newton steps it drops the frequencies whose weights have died
away, and takes in those at which weight would raise the bound.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmiform.analysis.certificate import Certificate, Terms, rational_basis
from lmiform.descent.newton import minimize
from lmiform.descent.objective import Grid
from lmiform.descent.settings import Settings
from lmiform.descent.soft_minimum import SoftMinimum, Weights
from lmiform.descent.targets import Fit
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import local_maxima
from lmiform.numerics.schur import Spectral
from lmiform.systems.statespace import StateSpace

#: A weight with a larger condition number is taken to be singular at that frequency.
_SINGULAR = 1e8


def certify(
    fit: Fit, model: StateSpace, *, level: float | None = None, degree: int | None = None
) -> Certificate | None:
    """A certificate for the fit's target and order, from a good model. None if it would take too long.

    The search ends at `level`, by default the model's error. A lower `degree` than the order needs fewer
    frequencies, and with several ports it proves nearly as much.
    """
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inner = fit.inward(model)
        known = _Response(Spectral.of(inner.A, inner.B, inner.C, max_condition=1e3), inner.D)
        grid, gains = _candidates(fit, known)
        if not (len(gains) > 1 and np.isfinite(gains).all() and gains.max() > 0):
            return None
        best, level = None, level or float(gains.max())
        for transposed in _sides(grid):
            search = _Search.planned(fit, grid, gains / gains.max(), level, known.poles, transposed, degree)
            if search and (found := search.run()) and (best is None or found.bound > best.bound):
                best = found
            if best and Settings.BOUND_MET * best.bound >= level:
                break
        return best
    return None


class _Response(NamedTuple):
    form: Spectral
    D: Array

    @property
    def poles(self) -> Array:
        return self.form.poles

    def response(self, points: Array) -> Array:
        return self.form.transfer(points) + self.D


def _candidates(fit: Fit, model: _Response) -> tuple[Grid, Array]:
    """The frequencies that may get weight, and the model's error there."""
    grid, gains = fit.close_scan(model)
    usable = np.isfinite(gains) & (grid.sizes > 0)
    for weight in (grid.weight, grid.input_weight):
        if weight is not None and weight.ndim == 3:
            usable &= np.linalg.cond(np.nan_to_num(weight)) < _SINGULAR
    return grid.part(usable), gains[usable]


def _sides(grid: Grid) -> list[bool]:
    """Whether to transpose, for each way that can prove more. That with fewer inputs is the quicker."""
    response = grid.response
    _, outputs, inputs = response.shape
    if min(outputs, inputs) == 1:
        return [inputs > outputs]
    plain = grid.weight.ndim == 1 and grid.input_weight is None
    if outputs == inputs and plain and np.abs(response - response.mT).max() <= 1e-9 * np.abs(response).max():
        return [False]
    return [inputs > outputs, inputs <= outputs]


@dataclass
class _Search:
    fit: Fit
    omega: Array
    #: For the response over `level`.
    terms: Terms
    #: The model's error, over its peak.
    gains: Array
    level: float
    poles: Array
    transposed: bool

    @classmethod
    def planned(
        cls,
        fit: Fit,
        grid: Grid,
        gains: Array,
        level: float,
        poles: Array,
        transposed: bool,
        degree: int | None,
    ) -> "_Search | None":
        """At the highest degree, up to the order, that the work allows and the frequencies determine."""
        order = fit.task.order
        outputs, inputs = grid.response.shape[1:][:: -1 if transposed else 1]
        least = min(order, int(Settings.LEAST_DEGREE * order / inputs) + 1)
        most = min(order if degree is None else max(degree, least), 2 * len(gains) - 2 - order // outputs)
        allowed = Settings.BOUND_WORK / Settings.BOUND_STEPS_EXPECTED
        affordable = (
            d
            for d in range(most, least - 1, -1)
            if _step_cost(_count(d, len(gains)), d, outputs, inputs) <= allowed
        )
        if (chosen := next(affordable, None)) is None:
            return None
        poles = _basis_poles(fit, poles, chosen)
        basis = rational_basis(grid.omega, poles)
        terms = Terms.of(basis, grid.response / level, grid.weight, grid.input_weight, transposed)
        return cls(fit, grid.omega, terms, gains, level, poles, transposed)

    def run(self) -> Certificate | None:
        fit, order, deadline = self.fit, self.fit.task.order, self.fit.task.deadline
        chosen, point = self._start()
        best, damping, allowance = (
            (point.remainder.bound(order), chosen, point),
            1.0,
            fit.work + Settings.BOUND_WORK,
        )
        for sharpness, (rounds, tolerance) in Settings.BOUND_STAGES.items():
            for _ in range(rounds):
                cost = _step_cost(len(chosen), len(self.poles), *self.terms.response.shape[1:])
                seconds = deadline.forecast(2 * cost)
                objective = SoftMinimum(order, sharpness, point)
                over = Settings.BOUND_MET * best[0] >= 1 or fit.work > allowance
                if over or not objective.value(point) < np.inf or not deadline.allows(4 * seconds):
                    break
                left, right = objective.sizes(point)
                leverages = point.leverages(point.terms) * np.exp(point.logarithms)
                outcome = minimize(
                    objective,
                    point,
                    1 / np.sqrt(left + right + 0.1 * leverages / (len(self.poles) + 1) + 1e-12),
                    damping=damping,
                    steps=Settings.BOUND_STEPS_A_GRID,
                    tolerance=tolerance,
                    proceed=_while_allowed(deadline.allows, 2 * seconds),
                )
                point, damping = outcome.point, outcome.damping
                fit.work += (outcome.steps + 1) * cost
                best = max(best, (point.remainder.bound(order), chosen, point), key=lambda each: each[0])
                chosen, point, promise = self._exchanged(objective, chosen, point, tolerance)
                if outcome.converged and promise < 1 + 20 * tolerance:
                    break
        return self._certificate(*best) if best[0] > 0 else None

    def _start(self) -> tuple[Array, Weights]:
        """The error's peaks, and lighter points that are evenly spaced in the phase of the poles."""
        omega, gains, degree = self.omega, self.gains, len(self.poles)
        peaks = local_maxima(gains)
        peaks = peaks[gains[peaks] > 0.5][: 2 * degree + 3]
        phase = np.arctan2(omega[:, None] - self.poles.imag, -self.poles.real).sum(axis=1)
        phase += 0.2 * (degree + 1) * np.linspace(0, 1, len(omega))
        places = np.linspace(phase[0], phase[-1], _count(degree, len(omega)))
        even = np.searchsorted(phase, places).clip(max=len(omega) - 1)
        chosen = np.union1d(peaks, even if len(omega) > 1.5 * len(places) else np.arange(len(omega)))
        weights = np.where(np.isin(chosen, peaks), 1, 0.3) * gains[chosen] ** 4 + 1e-3
        return chosen, Weights(self.terms.part(chosen), np.log(weights))

    def _exchanged(
        self, objective: SoftMinimum, chosen: Array, point: Weights, tolerance: float
    ) -> tuple[Array, Weights, float]:
        """Without the frequencies that no longer count, and with the most promising others."""
        left, right = objective.sizes(point)
        leverages = point.leverages(point.terms) * np.exp(point.logarithms)
        kept = (leverages > 2e-3) | (left + right > 1e-4) | (left > right)
        promise = objective.promise(point, self.terms)
        new = local_maxima(promise)
        new = new[(promise[new] > 1 + 4 * tolerance) & ~np.isin(new, chosen)][: len(self.poles) + 1]
        if kept.all() and not new.size:
            return chosen, point, 1.0
        slight = np.log(2e-2 / point.leverages(self.terms.part(new))) if new.size else np.zeros(0)
        chosen = np.append(chosen[kept], new)
        moved = Weights(self.terms.part(chosen), np.append(point.logarithms[kept], slight))
        return chosen, moved, float(promise[new].max(initial=1.0))

    def _certificate(self, bound: float, chosen: Array, point: Weights) -> Certificate:
        fit, logarithms = self.fit, point.logarithms
        frequencies = fit.frequencies_out(self.omega[chosen])
        rising = np.argsort(frequencies)
        return Certificate(
            bound=bound * self.level,
            order=fit.task.order,
            frequencies=frequencies[rising],
            weights=np.exp(logarithms[rising] - logarithms.max()),
            poles=1 / self.poles if fit.inverted else self.poles,
            transposed=self.transposed,
        )


def _while_allowed(allows: Callable[[float], bool], seconds: float) -> Callable[[], bool]:
    return lambda: allows(seconds)


def _basis_poles(fit: Fit, poles: Array, degree: int) -> Array:
    """`degree` stable poles that are spread as a model's are, and that the frequencies resolve."""
    centre = np.sqrt(fit.extent[0] * fit.extent[1])
    poles = np.where(np.abs(poles.imag) > 1e-9 * np.abs(poles), poles, poles.real + 0j)
    poles = poles[(poles.imag >= 0) & (poles != 0)]
    poles = poles[np.argsort(np.abs(poles))] if poles.size else np.array([-centre + 0j])
    poles = 1j * poles.imag - np.maximum.reduce(
        [np.abs(poles.real), fit.least_damping(poles), 1e-12 * np.abs(poles)]
    )
    ends = np.cumsum(1 + (poles.imag > 0))
    chosen: list[complex] = []
    while len(chosen) < degree:
        pole = poles[np.searchsorted(ends, (len(chosen) + 0.5) * ends[-1] / degree)]
        chosen += [pole, pole.conj()] if pole.imag and len(chosen) + 2 <= degree else [-abs(pole)]
    return np.array(chosen, dtype=complex)


def _count(degree: int, available: int) -> int:
    """About how many frequencies a search works on."""
    return min(int(2.5 * degree) + 6, available)


def _step_cost(count: int, degree: int, outputs: int, inputs: int) -> float:
    """Roughly the seconds that a Newton step takes."""
    short, long = sorted((2 * count * outputs, inputs * (degree + 1)))
    return 8e-4 + 1.2e-9 * long * short * (short + 100) + 1e-9 * count**2 * (count + short + 200)
