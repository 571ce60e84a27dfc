"""The search for the frequencies and weights of a certificate.

Between Newton steps on the weights it drops the frequencies whose weights have died away, and takes in those
at which weight would raise the bound.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis.certificate import Certificate, Terms, cascade_realization, rational_basis
from lmiform.analysis.splitting import split
from lmiform.descent.certificate_start import Start, first_weights, frequency_count
from lmiform.descent.newton import minimize
from lmiform.descent.objective import Grid
from lmiform.descent.settings import Settings
from lmiform.descent.soft_minimum import SoftMinimum, Weights
from lmiform.descent.targets import Fit
from lmiform.errors import LmiformError
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import local_maxima
from lmiform.numerics.schur import Spectral
from lmiform.systems.statespace import StateSpace

#: A weight with a larger condition number is taken to be singular at that frequency.
_SINGULAR = 1e8


class Proof(NamedTuple):
    certificate: Certificate
    #: With one input or one output, the stable part of the model that the bound rests on. The whole attains
    #: the bound if the search has converged to a simple singular value.
    model: StateSpace | None


def certify(
    fit: Fit, model: StateSpace, *, level: float | None = None, degree: int | None = None
) -> Proof | None:
    """A certificate for the fit's target and order, from a good model. None if it would take too long.

    The search ends at `level`, by default the model's error. A lower `degree` than the order needs fewer
    frequencies, and with several ports it proves nearly as much.
    """
    order, best = fit.task.order, None
    if _degree(order, order, 10 * order + 10, *sorted(model.D.shape)) is None:
        return None
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inner = fit.inward(model)
        known = _Response(Spectral.of(inner.A, inner.B, inner.C, max_condition=1e3), inner.D)
        grid, gains = _candidates(fit, known)
        if len(gains) < 2 or not gains.any():
            return None
        level = level or float(gains.max())
        for transposed in _sides(grid):
            ports = model.D.shape[:: -1 if transposed else 1]
            if (chosen := _degree(order, order if degree is None else degree, len(gains), *ports)) is None:
                continue
            start = first_weights(fit, grid.omega, gains, known.poles, chosen)
            search = _Search(fit, grid, start, level, transposed)
            found = search.run()
            if found.bound > (best.certificate.bound if best else 0.0):
                best = Proof(found, search.quotient())
            if Settings.BOUND_MET * found.bound >= level or search.hopeless:
                break
    return best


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


def _degree(order: int, wanted: int, frequencies: int, outputs: int, inputs: int) -> int | None:
    """The highest up to that `wanted` which the work allows and the frequencies determine."""
    least = min(order, int(Settings.LEAST_DEGREE * order / inputs) + 1)
    most = min(max(wanted, least), 2 * frequencies - 2 - order // outputs)
    for degree in range(most, least - 1, -1):
        cost = _step_cost(frequency_count(degree, frequencies), degree, outputs, inputs)
        if Settings.BOUND_STEPS_EXPECTED * cost <= _allowance(order):
            return degree
    return None


def _allowance(order: int) -> float:
    """The work for one search. At a high order it grows as that for the model does."""
    least, most = Settings.BOUND_WORK
    return float(np.clip(least * (order / Settings.BOUND_ORDER) ** 3, least, most))


def _step_cost(count: int, degree: int, outputs: int, inputs: int) -> float:
    """Roughly the seconds that a Newton step takes."""
    short, long = sorted((2 * count * outputs, inputs * (degree + 1)))
    return 8e-4 + 1.2e-9 * long * short * (short + 100) + 1e-9 * count**2 * (count + short + 200)


class _Search:
    def __init__(self, fit: Fit, grid: Grid, start: Start, level: float, transposed: bool) -> None:
        self.fit, self.omega, self.poles = fit, grid.omega, start.poles
        self.level, self.transposed = level, transposed
        basis = rational_basis(grid.omega, start.poles)
        self.terms = Terms.of(basis, grid.response / level, grid.weight, grid.input_weight, transposed)
        #: The rows of the grid that have weight.
        self.chosen = start.chosen
        #: Whether a dear search was given up, since its bound stayed far below the level.
        self.hopeless = False
        self.point = Weights(self.terms.part(start.chosen), start.logarithms)

    def run(self) -> Certificate:
        order, deadline = self.fit.task.order, self.fit.task.deadline
        best, damping, work = self._certificate(), 1.0, 0.0
        for sharpness, (rounds, tolerance) in Settings.BOUND_STAGES.items():
            for _ in range(rounds):
                cost = _step_cost(len(self.chosen), len(self.poles), *self.terms.response.shape[1:])
                in_time = partial(deadline.allows, 4 * deadline.forecast(2 * cost) + Settings.BOUND_RESERVE)
                over = Settings.BOUND_MET * best.bound >= self.level or work > _allowance(order)
                far, share = Settings.BOUND_HOPELESS
                self.hopeless = far * best.bound < self.level and work > share * _allowance(order)
                if over or self.hopeless or not (self.point.remainder.values[order:].any() and in_time()):
                    return best
                objective = SoftMinimum(order, sharpness, self.point)
                outcome = minimize(
                    objective,
                    self.point,
                    objective.scales(self.point),
                    damping=damping,
                    steps=Settings.BOUND_STEPS_A_GRID,
                    tolerance=tolerance,
                    proceed=in_time,
                )
                self.point, damping, work = outcome.point, outcome.damping, work + (outcome.steps + 1) * cost
                best = max(best, self._certificate(), key=lambda each: each.bound)
                if self._exchange(objective, tolerance) < 1 + 20 * tolerance and outcome.converged:
                    break
        return best

    def quotient(self) -> StateSpace | None:
        """The stable part of the model p / q of the last singular vector."""
        order, remainder = self.fit.task.order, self.point.remainder
        if not 0 < order == len(self.poles) == remainder.matrix.shape[1] - 1 == len(remainder.values) - 1:
            return None
        vector = self.point.vectors.coordinates[:, order]
        nearest = remainder.nearest.reshape(len(remainder.nearest), -1, order + 1) @ vector
        q = la.solve_triangular(remainder.inputs.R, vector)
        p = self.level * la.solve_triangular(remainder.outputs.R, nearest).T.reshape(-1, order + 1)
        (A, B), feedback = cascade_realization(self.poles), q[None, 1:] / q[0]
        with suppress(LmiformError):
            model = StateSpace(A - B @ feedback, B / q[0], p[:, 1:] - p[:, :1] @ feedback, p[:, :1] / q[0])
            stable = model if model.is_stable() else split(model)[0]
            return self.fit.outward(stable.T if self.transposed else stable)
        return None

    def _exchange(self, objective: SoftMinimum, tolerance: float) -> float:
        """Drop the frequencies that no longer count and take in promising ones. Gives their best promise."""
        point, chosen = self.point, self.chosen
        left, right = objective.sizes(point)
        kept = (point.own_leverages > 2e-3) | (left + right > 1e-4) | (left > right)
        promise = objective.promise(point, self.terms)
        new = local_maxima(promise)
        new = new[(promise[new] > 1 + 4 * tolerance) & ~np.isin(new, chosen)][: len(self.poles) + 1]
        if new.size or not kept.all():
            slight = np.log(2e-2 / point.leverages(self.terms.part(new))) if new.size else np.zeros(0)
            self.chosen = np.append(chosen[kept], new)
            self.point = Weights(self.terms.part(self.chosen), np.append(point.logarithms[kept], slight))
        return float(promise[new].max(initial=1.0))

    def _certificate(self) -> Certificate:
        """Of the present point, in the task's frequencies."""
        fit, logarithms = self.fit, self.point.logarithms
        frequencies = fit.frequencies_out(self.omega[self.chosen])
        rising = np.argsort(frequencies)
        return Certificate(
            bound=self.level * self.point.remainder.bound(fit.task.order),
            order=fit.task.order,
            frequencies=frequencies[rising],
            weights=np.exp(logarithms[rising] - logarithms.max()),
            poles=1 / self.poles if fit.inverted else self.poles,
            transposed=self.transposed,
        )
