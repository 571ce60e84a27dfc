"""One descent on the worst error of a family, in rounds: survey the error, choose samples, take some steps.

The steps are Levenberg and Marquardt's. The error is a small difference of large responses, so its valleys
are narrow and bent; each step is bent along them by further solves with the same factors.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.numerics import Array, local_maxima
from lmiform_problems.families.atlas import Trace, member_work
from lmiform_problems.families.barrier import Barrier
from lmiform_problems.families.layout import Layout
from lmiform_problems.families.objective import Linearization, Samples, p_norm
from lmiform_problems.families.stability import are_stable, in_natural_states, strictly_dissipative
from lmiform_problems.families.target import Target
from lmiform_problems.families.terms import Terms, points_of

#: The steps of a round, and the most corrections of a step.
_STEPS, _CORRECTIONS = 8, 4
#: The samples of a round for each unknown, and their least and greatest number.
_SAMPLES, _SAMPLE_LIMITS = 6, (500, 3000)
#: The share of the mean weight that every sample has in the Gauss-Newton matrix.
_FLOOR = 0.3
#: The weight of the barrier at the power 8 and below. It falls as the power rises.
_BARRIER = 1e-2
#: A stage ends once so many rounds have not lowered the least error by a hundredth.
_PATIENCE = 4


class Checkpoint(NamedTuple):
    error: float
    model: Terms


class Descent:
    """From a start whose members in the atlas are stable. One that is dissipative stays so."""

    def __init__(self, target: Target, start: Terms, origin: str) -> None:
        self.target, self.model, self.origin = target, start, origin
        dissipative = start.order > 0 and strictly_dissipative(start, target.domain.vertices)
        self.layout = Layout(start, target.form, dissipative, target.gain)
        self._barrier = Barrier(target.domain.vertices, self.layout) if self.layout.dissipative else None
        self._rng, self._damping = np.random.default_rng(0), 1.0
        self._traces = self._survey()
        #: The nominal seconds of the rounds so far.
        self.work = 0.0
        #: The start, and the best model at the end of each stage.
        self.checkpoints = [Checkpoint(self.error, start)]

    @property
    def error(self) -> float:
        """That of `model` at the members of the last survey; infinite if one of them is not stable."""
        if self._barrier is None and not are_stable(self.model, self._guards).all():
            return np.inf
        return float(max(trace.errors.max() for trace in self._traces))

    @property
    def best(self) -> Checkpoint:
        return self.checkpoints[-1]

    @property
    def round_seconds(self) -> float:
        """The nominal time of a round."""
        (terms, rows, columns), unknowns, r = self.layout.shape, self.layout.size, self.model.order
        members, count = len(self.target.atlas.members), self._sample_count
        step = count * (8e-6 + 2e-7 * r * r) + members * (1e-4 + 3e-9 * (rows * columns) ** 2)
        survey = 2e-3 * members + 3 * terms * member_work(self.target.terms.order)
        return _STEPS * (step + 2e-4 * terms**2 + 5e-8 * unknowns**2 + 2e-11 * unknowns**3) + survey

    def reconsider(self, fresh: int = 0, climbs: int = 0) -> None:
        """Take the error of the best model anew, and go on from it, since the atlas has changed or is to."""
        for checkpoint in reversed(self.checkpoints):
            self.model = checkpoint.model
            self._traces = self._survey(fresh, climbs)
            if self.error < np.inf:
                break
        self.checkpoints[-1] = Checkpoint(self.error, self.model)

    def stage(
        self, power: float, rounds: int, gain: float, goal: float, advance: Callable[[str], None]
    ) -> None:
        """Rounds at one power, until one gains less than `gain` or the error meets `goal`."""
        deadline, count, idle = self.target.deadline, self.target.domain.dimension, 0
        self.checkpoints.append(self.best)
        for _ in range(rounds):
            if not deadline.proceed(deadline.forecast(self.round_seconds / 3)) or self.best.error <= goal:
                return
            self.work += self.round_seconds
            try:
                gained = self._round(power)
            except np.linalg.LinAlgError:
                self.reconsider()
                return
            self._traces, least = self._survey(2 * count, min(2 + 3 * count, 12)), self.best.error
            if (error := self.error) == np.inf:
                self.reconsider()
            elif error < least or error < self._best_at_worst():
                self.checkpoints[-1] = Checkpoint(error, self.model)
            advance(f"error {self.best.error:.4g}")
            idle = 0 if self.best.error < 0.99 * least or self.best.error > least else idle + 1
            if (gained < gain and error < 1.1 * self.best.error) or idle >= _PATIENCE:
                return

    def _best_at_worst(self) -> float:
        """The error of the best model, which may prove larger where the present one is worst."""
        member = max(self._traces, key=lambda trace: trace.errors.max()).member
        error = self.target.atlas.trace(self.best.model, member).spot().error
        self.checkpoints[-1] = self.best._replace(error=max(error, self.best.error))
        return self.best.error

    @property
    def _guards(self) -> Array:
        return np.array([trace.member.weights for trace in self._traces])

    @property
    def _sample_count(self) -> int:
        return int(np.clip(_SAMPLES * self.layout.size, *_SAMPLE_LIMITS))

    def _survey(self, fresh: int = 0, climbs: int = 0) -> list[Trace]:
        places, deadline = self.target.domain.sample(fresh, self._rng), self.target.deadline
        return self.target.atlas.survey(self.model, places, climbs, lambda: not deadline.expired)

    def _samples(self, power: float) -> Samples:
        """Drawn from the traces, with peaks and high errors the likeliest."""
        traces = self._traces
        errors, ends = np.concatenate([t.errors for t in traces]), np.cumsum([len(t.errors) for t in traces])
        odds = (errors / errors.max()) ** min(power / 2, 3) + 0.1
        for trace, end in zip(traces, ends, strict=True):
            odds[end - len(trace.errors) + local_maxima(trace.errors)] *= 10
        odds[errors > 0.95 * errors.max()] *= 10
        chosen = np.sort(np.argsort(self._rng.random(len(odds)) / odds)[: self._sample_count])
        owners, starts = np.unique(np.searchsorted(ends, chosen, "right"), return_index=True)
        return Samples(
            np.array([traces[owner].member.weights for owner in owners]),
            np.append(starts, len(chosen)),
            points_of(np.concatenate([trace.omega for trace in traces])[chosen], self.target.dt),
            np.concatenate([trace.response for trace in traces])[chosen],
        )

    def _round(self, power: float) -> float:
        """Some steps on one choice of samples. Gives how far they lowered the objective, a logarithm."""
        self.model, samples = self._graded(self.model), self._samples(power)
        weight, deadline = _BARRIER * min(8 / power, 1), self.target.deadline
        guards = self._guards

        def value(model: Terms, errors: Array) -> float:
            level = np.log(p_norm(errors, power) + 1e-300)
            if self._barrier is None:
                return level if are_stable(model, guards).all() else np.inf
            try:
                return level + weight * self._barrier.value(model)
            except np.linalg.LinAlgError:
                return np.inf

        first = level = value(self.model, samples.errors(self.model))
        self._damping, proceed = min(self._damping, power), deadline.pace()
        for _ in range(_STEPS):
            if not proceed():
                break
            before, level = level, self._step(samples, power, weight, value, level)
            if level > before - 1e-3 / power:
                break
        return first - level

    def _step(
        self,
        samples: Samples,
        power: float,
        weight: float,
        value: Callable[[Terms, Array], float],
        level: float,
    ) -> float:
        """Move `model`, and give its new value."""
        model, layout = self.model, self.layout
        linear = Linearization(model, samples, layout, power)
        gradient, hessian = linear.gradient, linear.hessian(_FLOOR)
        if self._barrier is not None:
            slope, bend = self._barrier.derivatives(model)
            gradient, hessian = gradient + weight * slope, hessian + weight * bend
        # The damping goes with the root of the curvature, since the response bends as its parts do.
        diagonal, sizes = np.abs(np.diag(hessian)), layout.sizes(model)
        metric = np.sqrt(diagonal / power) / sizes + 1e-6 / sizes**2
        for _ in range(12):
            least, moved, forecast = np.inf, model, np.inf
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                damped = hessian.copy()
                damped[np.diag_indices_from(damped)] += self._damping * metric + 1e-13 * diagonal
                factors = la.cho_factor(damped.T, overwrite_a=True, check_finite=False)
                solve = partial(la.cho_solve, factors, check_finite=False)
                step = straight = -solve(gradient)
                forecast = -gradient @ step - step @ hessian @ step / 2
                for turn in range(_CORRECTIONS + 1):
                    errors = samples.errors(trial := layout.moved(model, step))
                    if (found := value(trial, errors)) < least:
                        least, moved = found, trial
                    elif turn:
                        break
                    if level - found > 0.7 * forecast or turn == _CORRECTIONS:
                        break
                    step = straight - solve(linear.remainder(step, errors))
            if level - least > 0.05 * forecast > 0:
                ratio = (level - least) / forecast
                self._damping *= 0.25 if ratio > 0.6 else 1 if ratio > 0.3 else 2
                self.model = moved
                return least
            self._damping *= 5
        return level

    def _graded(self, model: Terms) -> Terms:
        """The same family in states that each have a rate of their own."""
        if not model.order:
            return model
        if self._barrier is None:
            return in_natural_states(model, np.eye(len(model.A))[0])[0]
        model = model.with_unit_mass(symmetric=True)
        Q = np.linalg.eigh(model.A[0] + model.A[0].T)[1]
        return model.in_states(Q.T, Q)
