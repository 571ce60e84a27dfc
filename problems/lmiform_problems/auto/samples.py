"""The default method on samples of any size, at one order: quick descents from a common-pole fit."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmiform.analysis import peak_gain
from lmiform.descent import BREAKDOWNS, Multistart, QuasiDescent, Settings, fit_for
from lmiform.reduction import Candidate, Task
from lmiform.runtime import progress
from lmiform.systems import StateSpace
from lmiform_problems.auto.common_poles import CommonPoleStarts
from lmiform_problems.auto.starts import Start

#: About the most error, beside a gain of one, that the form of a descent adds to a start.
_LOST_IN_FORM = 1e-4


class Trial:
    """A race of quasi-Newton descents at one order, which may end once the error is `enough`."""

    def __init__(
        self, task: Task, advance: Callable[..., None], *, effort: float = 1.0, enough: float = 0.0
    ) -> None:
        self.task, self.effort, self.enough, self._advance = task, effort, enough, advance
        self.multistart = Multistart(fit_for(task), newton_parameters=-1)
        self._round = QuasiDescent.round_seconds(self.multistart.fit.layout) / max(effort, 1e-9)
        #: Whether several starts can be afforded.
        self.cheap = self._round < Settings.CHEAP_ROUND
        #: A start that is already good enough. An exact fit loses digits in the form that a descent gives it.
        self._exact: StateSpace | None = None

    @property
    def error(self) -> float:
        return self.multistart.leader.error if self._exact is None else self.task.error(self._exact)

    @property
    def model(self) -> StateSpace:
        """The best model, as a start for other orders."""
        return self._exact or self.multistart.leader.estimate

    def run(self, starts: Iterable[Start], *, brief: bool = False, patient: bool = False) -> None:
        """A `brief` race ends after least squares. A `patient` one has longer stages."""
        task, multistart = self.task, self.multistart
        work = (Settings.CHEAP_ROUND if brief else Settings.FIRST_STARTS_WORK) * self.effort
        patience = Settings.PATIENT_ROUND / self._round if patient else 1.0
        racing: list[QuasiDescent] = []
        for origin, model in starts:
            if multistart.descents and task.deadline.expired:
                break
            if isinstance(descent := multistart.enter(model, origin), QuasiDescent):
                descent.enough = self.enough
                racing.append(descent)
            plausible = self.cheap or descent is None or descent.error <= self.enough + _LOST_IN_FORM
            if self.enough and plausible and not task.goal.constraints and task.error(model) <= self.enough:
                self._exact = model
                return
            if not self.cheap and multistart.descents and multistart.leader.finished:
                return
        if not self.cheap:
            racing.sort(key=lambda descent: descent.mean_error)  # Hardly more than one will go on.
        for stage in [2] if brief else Settings.QUASI_STAGES:
            for number, descent in enumerate(racing):
                if multistart.leader.finished or (number and multistart.fit.work > work):
                    del racing[number:]
                    break
                descent.patience = float(np.clip(patience, 1, 8 if stage > 2 else 2))
                multistart.advance(descent, stage)
                self._advance(f"order {task.order}")
            # After least squares the largest error says little about where a descent will end.
            figures = {each: each.mean_error if stage == 2 else each.merit for each in racing}
            least, margin = min(figures.values(), default=0.0), Settings.QUASI_MARGINS.get(stage, 1.0)
            hopeless = Settings.HOPELESS.get(stage, 1.0) * self.enough or np.inf
            racing = [each for each in racing if figures[each] <= margin * least and each.error <= hopeless]
            racing.sort(key=figures.__getitem__)


def fit_order(task: Task, effort: float) -> Multistart:
    """The descents at the task's order, of which the best has been through all its stages."""
    with progress("refining") as advance:
        trial = Trial(task, advance, effort=effort)
        with trial.multistart.searching():
            starts = CommonPoleStarts(task)
            starts.grow(task.lower_bound, task.order)
            models = list(starts.at(task.order, fits=4 if trial.cheap else 1))
            with task.deadline.keeping(share=0.6):
                for model in sorted(task.known, key=lambda model: abs(model.order - task.order))[:1]:
                    models += starts.cut_down(model, task.order, f"the model of order {model.order}")
                with suppress(*BREAKDOWNS):
                    models = _from_above(task, starts, advance, effort) + models
            trial.run(models, patient=True)
    return trial.multistart


def moderated(task: Task, found: Candidate) -> Candidate:
    """A fit whose gain is far higher away from the samples, brought down if that costs little error."""
    fit, model = fit_for(task), found.model
    if task.deadline.expired or (excess := peak_gain(model).value / fit.moderate_gain) <= 2:
        return found
    multistart = Multistart(fit, newton_parameters=-1)
    with suppress(*BREAKDOWNS):
        with multistart.searching():
            descent = multistart.start(fit.inward(model), "")
            assert isinstance(descent, QuasiDescent)
            descent.patience = 3
            multistart.advance(descent, max(Settings.QUASI_STAGES), first=16)
        other = multistart.winner().model
        allowed = Settings.MODERATION_COST[excess > Settings.WILD_GAIN] * task.error(model)
        if task.error(other) <= allowed and peak_gain(other).value < excess * fit.moderate_gain / 2:
            return replace(found, model=other)
    return found


def _from_above(
    task: Task, starts: CommonPoleStarts, advance: Callable[..., None], effort: float
) -> list[Start]:
    """A start that has come down from a higher order in short steps, each followed by least squares.

    Truncation alone cannot merge the copies of a common pole, which differ only a little in what they fit.
    """
    above = None
    for share in Settings.APPROACH:
        order = task.order + 2 * max(round((share - 1) * task.order / 2), 1)
        trial = Trial(replace(task, order=order, lower_bound=0.0), advance, effort=effort)
        if trial.cheap and task.order < order < starts.fit.states and not task.deadline.expired:
            models = starts.cut_down(above, order) if above else list(starts.at(order))
            trial.run(models, brief=True)
            above = trial.model
    return starts.cut_down(above, task.order) if above else []
