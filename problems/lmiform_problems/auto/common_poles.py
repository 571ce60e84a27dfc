"""Starting models for samples: a common-pole fit, grown as far as it pays and cut down to fewer states."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmiform.analysis import Reciprocal
from lmiform.descent import BREAKDOWNS
from lmiform.numerics import Array, Spectral
from lmiform.reduction import Task
from lmiform.runtime import balance_seconds, progress, qr_seconds
from lmiform.sampling import (
    CommonPoles,
    UnitSamples,
    balanced_on_samples,
    growing_fits,
    pruned,
    stabilized,
    stable_modes,
)
from lmiform.systems import StateSpace, truncate

ORIGIN = "a common-pole fit"

#: The weights of the frequencies beyond the samples in the two truncations. The first spends few states
#: there, and the second keeps the model stable and its gain low.
_ELSEWHERE = (0.03, 1.0)
#: The most states of a fit, which are balanced as one dense matrix.
_MAX_STATES = 5000
#: A fit has this many times the states of the models that are cut from it.
_SURPLUS = 1.4
#: More poles have stopped paying if they leave this share of the error.
_STALLED = 0.85
#: A fit that leaves this share of the samples has not yet begun to pay.
_UNFITTED = 0.3
#: A fit of this many states grows no more once truncation multiplies its error by the second number.
_LARGE_STATES, _OUTGROWN = 500, 3.0


class CommonPoleStarts:
    """`fit` grows on demand, so a search over orders pays for each size once."""

    def __init__(self, task: Task) -> None:
        self._task, data = task, task.target
        weight = task.goal.emphasis(data.omega)
        if task.goal.norm == "h2" and len(data) > 1:
            weight = weight * np.sqrt(np.gradient(data.omega))
        self._samples = UnitSamples.of(data, np.maximum(weight, 1e-100 * weight.max() + 1e-300))
        if Reciprocal() in task.goal.properties:
            self._samples = replace(
                self._samples, response=(self._samples.response + self._samples.response.mT) / 2
            )
        ports = min(data.inputs, data.outputs)
        determined = 2 * len(np.unique(data.omega)) - 1 - int(data.omega[0] == 0)
        most = min(determined, int(_SURPLUS * task.order) + 4, _MAX_STATES // ports)
        self._fits = growing_fits(self._samples, _first_count(task, ports), most, task.deadline)
        #: For each fit so far, its error as the goal defines it, and its weighted root mean square.
        self._errors: list[tuple[float, float]] = []
        self._balanced: list[StateSpace] = []
        self._pending: Iterator[StateSpace] = iter(())
        self._earlier: list[CommonPoles] = []
        self.fit = self._accept(next(self._fits))

    @property
    def error(self) -> float:
        return self._errors[-1][0]

    def grow(self, level: float, order: int = 0) -> None:
        """Add poles until the error is at `level` or stalls, and the fit has well over `order` states."""
        deadline = self._task.deadline
        with progress("fitting common poles") as advance, deadline.keeping(share=0.5):
            proceed = deadline.pace(growth=3)
            while self.fit.states < _SURPLUS * order or not (
                self.error <= level or self._stalled(level) or self._outgrown(order)
            ):
                cutting = deadline.forecast(4 * balance_seconds(int(1.5 * self.fit.states)))
                if not (proceed() and deadline.proceed(cutting) and (fit := next(self._fits, None))):
                    return
                self._earlier.append(self.fit)
                self.fit, self._balanced = self._accept(fit), []
                advance(f"{fit.count} poles")

    def at(self, order: int, *, fits: int = 1) -> Iterator[tuple[str, StateSpace]]:
        """Starts from the last `fits`. One with fewer poles has less detail that the order cannot afford."""
        if self.fit.states <= order:
            yield ORIGIN, self._samples.outward(self.fit.model())
            return
        for balanced in self._balanced_forms(order, fits):
            with suppress(*BREAKDOWNS):
                yield ORIGIN, self._cut(balanced, order)

    def cut_down(self, model: StateSpace, order: int, origin: str = ORIGIN) -> list[tuple[str, StateSpace]]:
        """Starts of at most `order` states from another model of the samples: truncated, and pruned."""
        if model.order <= order:
            return [(origin, model)]
        samples, inner, models = self._samples, self._samples.inward(model), []
        with suppress(*BREAKDOWNS):
            models.append(self._cut(next(self._balance(inner, order, _ELSEWHERE[:1])), order))
        with suppress(*BREAKDOWNS):
            if not (models and self._task.deadline.expired):
                fewer = pruned(inner, order, samples.omega, samples.weight)
                models += [samples.outward(fewer)] * (fewer.order >= order - 1)
        return [(origin, each) for each in models]

    def order_for(self, level: float) -> int:
        """About the least order at which the truncated fit has an error of at most `level`."""
        low, high = -1, self.fit.states
        if balanced := self._truncations(1):
            high = balanced[0].order
        while balanced and high - low > 1 + high // 25:
            middle = (low + high) // 2
            error = self._residual(
                truncate(balanced[0], middle), rough=middle >= _LARGE_STATES and level > 1e-4
            )
            low, high = (low, middle) if self._measured(error) <= level else (middle, high)
        return high

    def _accept(self, fit: CommonPoles) -> CommonPoles:
        self._errors.append((self._measured(fit.residual), self._mean(fit.residual)))
        return fit

    def _residual(self, model: StateSpace, *, rough: bool = False) -> Array:
        form = Spectral.of(model.A, model.B, model.C, max_condition=np.inf if rough else 1e3, scale=False)
        return self._samples.response - model.D - form.transfer(1j * self._samples.omega)

    def _mean(self, error: Array) -> float:
        return float(np.linalg.norm(self._samples.weight[:, None, None] * error))

    def _measured(self, error: Array) -> float:
        task = self._task
        return task.goal.over_samples(task.target.omega, self._samples.gain * error, task.target.dt).value

    def _stalled(self, level: float) -> bool:
        """Whether more poles would gain little. Near the level one idle step shows it, and otherwise two."""
        steps, weight = 1 if self.error <= 2 * level else 2, self._samples.weight[:, None, None]
        last, before = np.array(self._errors[-1]), np.array(self._errors[-1 - steps :][0])
        # A delay is not fitted at all until there is a pole for each half turn of its phase.
        if last[1] > _UNFITTED * np.linalg.norm(weight * self._samples.response):
            return False
        residual = weight * self.fit.residual
        turn = np.vdot(residual[:-1], residual[1:]) / (last[1] ** 2 or 1.0)
        noise = abs(turn) < 0.3  # The errors of neighbouring samples are unrelated.
        if noise and self.fit.states >= _LARGE_STATES:  # Idle steps are dear, so only a spike is worth them.
            sizes = np.linalg.norm(residual, axis=(1, 2))
            if sizes.max() < 3 * np.median(sizes):
                return True
        if len(self._errors) <= steps or np.any(last < _STALLED * before):
            return False
        return bool(steps == 1 or noise or -np.angle(turn) * len(residual) / np.pi < self.fit.count)

    def _outgrown(self, order: int) -> bool:
        """Whether a large fit already has far more detail than its truncation to `order` can keep."""
        if not order or self.fit.states < max(2 * order, _LARGE_STATES) or not self._truncations(1):
            return False
        cut = truncate(self._balanced[0], order)
        return self._mean(self._residual(cut)) > _OUTGROWN * self._errors[-1][1]

    def _balanced_forms(self, order: int, fits: int) -> Iterator[StateSpace]:
        for number in range(len(_ELSEWHERE)):
            yield from self._truncations(number + 1)[number : number + 1]
        for fit in self._earlier[::-1][: fits - 1]:
            if fit.states > order and not self._task.deadline.expired:
                with suppress(*BREAKDOWNS):
                    yield from self._balance(fit.model(), order, _ELSEWHERE[:1])

    def _truncations(self, count: int) -> list[StateSpace]:
        """The first `count` balanced forms of the fit, or as many as there is time for."""
        deadline = self._task.deadline
        if not self._balanced and self.fit.states:
            self._pending = self._balance(self.fit.model(), self._task.order * 2, _ELSEWHERE)
        with suppress(StopIteration, *BREAKDOWNS):
            while len(self._balanced) < count:
                if self._balanced and not deadline.proceed(
                    deadline.forecast(balance_seconds(self.fit.states) / 2)
                ):
                    break
                self._balanced.append(next(self._pending))
        return self._balanced

    def _balance(self, model: StateSpace, order: int, elsewhere: tuple[float, ...]) -> Iterator[StateSpace]:
        return balanced_on_samples(model, order, self._samples.omega, self._samples.weight, elsewhere)

    def _cut(self, balanced: StateSpace, order: int) -> StateSpace:
        model = truncate(balanced, order)
        return self._samples.outward((stabilized if model.order < _LARGE_STATES else stable_modes)(model))


def _first_count(task: Task, ports: int) -> int:
    """The fewest poles that can fill a given order, or fewer if that fit and its truncation take too long."""
    count, deadline = task.order // ports if task.tolerance is None else 0, task.deadline
    while count > 4:
        seconds = 60 * qr_seconds(8 * count, count) + 10 * balance_seconds(count * ports)
        if deadline.allows(deadline.forecast(seconds)):
            break
        count = 2 * count // 3
    return 2 * max(count // 2, 2)
