"""The default method's search for the least order at which samples meet a tolerance."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

import numpy as np

from lmiform.descent import BREAKDOWNS, QuasiDescent, Settings, fit_for
from lmiform.reduction import Candidate, Task
from lmiform.runtime import OutOfTime, balance_seconds, peak_seconds, progress, schur_seconds
from lmiform_problems.auto.common_poles import CommonPoleStarts
from lmiform_problems.auto.samples import Trial


def fit_tolerance(task: Task, tolerance: float, thorough: Callable[[Task], Candidate]) -> Candidate:
    """The model of the least order that was found to meet the tolerance, or else the one of least error.

    `thorough` searches at a single order. Small models can afford it where a quick descent comes close.
    """
    with progress("searching for the order") as advance:
        search = _OrderSearch(task, tolerance, advance)
        found = search.run()
        while task.error(found.model) <= tolerance and found.model.order > task.least_order:
            lower = search.task_at(found.model.order - 1)
            near = search.errors.get(lower.order, 0.0) < Settings.HOPELESS[8] * tolerance
            if not near or fit_for(lower).layout.size > Settings.FEW_PARAMETERS or task.deadline.expired:
                break
            advance(f"order {lower.order}")
            try:
                better = thorough(replace(lower, known=(found.model,)))
            except BREAKDOWNS:
                break
            if task.error(better.model) > tolerance:
                break
            found = better
    return found


class _OrderSearch:
    """Up in growing steps until an order meets the tolerance, then down in steps that shrink at each miss.

    On the way down each start is the last good model, truncated. A short step from it ends lower than a long
    one, so a miss does not rule an order out.
    """

    def __init__(self, task: Task, tolerance: float, advance: Callable[..., None]) -> None:
        self._task, self._tolerance, self._advance = task, tolerance, advance
        self._starts = CommonPoleStarts(task)
        self._trials: dict[int, Trial] = {}
        #: By order, as far as the last trial there went.
        self.errors: dict[int, float] = {}
        self._step, self._work = Settings.FIRST_STEP, 0.0

    def task_at(self, order: int) -> Task:
        task = self._task
        seconds = task.deadline.forecast(3 * schur_seconds(order) + 2e-8 * order * len(task.target))
        return replace(task, order=order, tolerance=None, lower_bound=0.0, error_seconds=seconds)

    def run(self) -> Candidate:
        task, tolerance, starts = self._task, self._tolerance, self._starts
        # The descent about halves the largest error of a least-squares fit.
        starts.grow(1.3 * tolerance)
        first = starts.order_for(max(2 * tolerance, 1.5 * starts.error))
        order: int | None = min(max(first, task.least_order), task.order)
        while True:
            while order is not None and not (self.errors and task.deadline.expired):
                try:
                    self._try(order)
                except OutOfTime:
                    if not self.errors:
                        raise
                    break
                order = self._higher() if self._met is None else self._lower(order)
            chosen = min(self.errors, key=lambda k: (max(self.errors[k], tolerance), k))
            found = self._verified(self._trials[chosen])
            # The exact check of a property can add a little to the error that the trial saw.
            seen, self.errors[chosen] = self.errors[chosen], task.error(found.model)
            if self.errors[chosen] <= tolerance or seen > tolerance:
                return found
            order = self._higher() if self._met is None else None

    @property
    def _met(self) -> int | None:
        return min((k for k, error in self.errors.items() if error <= self._tolerance), default=None)

    def _try(self, order: int) -> None:
        starts, met = self._starts, self._met
        trial = Trial(self.task_at(order), self._advance, enough=0.998 * self._tolerance)
        with self._closing(order if met is None else met):
            near = met if met is not None else max(self.errors, default=None)
            if near is not None and order - near <= Settings.ADDED_STATES:
                # A dear trial takes only the better start further, so it can afford to look at both.
                both = not trial.cheap or self._work < Settings.FIRST_STARTS_WORK
                trial.run(starts.cut_down(self._trials[near].model, order)[: 1 + both])
            missed = not trial.multistart.descents or trial.error > self._tolerance
            if missed and (met is None or self._work < Settings.FIRST_STARTS_WORK / 2):
                starts.grow(np.inf, order)
                trial.run(starts.at(order))
        self._trials[order], self.errors[order] = trial, trial.error
        self._work += trial.multistart.fit.work + 4 * balance_seconds(order)

    def _higher(self) -> int | None:
        errors, last = self.errors, max(self.errors)
        earlier = [error for k, error in errors.items() if k <= min(last - 20, last / 1.5)]
        if last >= self._task.order or (earlier and errors[last] > 0.9 * min(earlier)):
            return None
        growth = np.clip(0.25 * np.log(errors[last] / max(self._tolerance, 1e-300)), 0.06, 0.4)
        return min(last + max(int(growth * (1 + len(errors) / 4) * last), len(errors)), self._task.order)

    def _lower(self, last: int) -> int | None:
        met, least = self._met, self._task.least_order
        assert met is not None
        missed = max((k for k in self.errors if k < met), default=None)
        if missed is not None:
            self._step = min(self._step, (met - missed) / met / (2 if last < met else 1))
        coarse = self._step < Settings.ORDER_RESOLUTION + Settings.HASTE * self._work
        allowance = Settings.LOWERING_WORK[met < Settings.FAR_LOWER * self._starts.fit.states]
        spent = self._work > (Settings.FIRST_STARTS_WORK if coarse else allowance)
        if met <= least or last == met - 1 or spent:
            return None
        return max(met - max(round(self._step * met), 1), least)

    def _closing(self, order: int) -> AbstractContextManager[None]:
        """Keep the time to repair, check and measure a model, here and again in the driver."""
        goal, deadline = self._task.goal, self._task.deadline
        searches = 2 * goal.checks + len(goal.properties)
        seconds = deadline.forecast(searches * peak_seconds(order)) + 2 * self.task_at(order).error_seconds
        deadline.require(seconds, f"checking a model of order {order}")
        return deadline.keeping(seconds)

    def _verified(self, trial: Trial) -> Candidate:
        """The trial's best model. If the rest of its descent costs little, that is taken first."""
        multistart = trial.multistart
        if multistart.descents and trial.cheap and multistart.fit.work < Settings.VALLEY_WORK:
            leader = multistart.leader
            assert isinstance(leader, QuasiDescent)
            leader.enough, leader.sharpness = 0.0, leader.sharpness / 4
            with suppress(OutOfTime), self._closing(trial.task.order):
                multistart.advance(leader, max(Settings.QUASI_STAGES))
        return Candidate(**multistart.winner()._asdict())
