"""The default method for second-order models: descents from several starts, and exchanges of modes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lmiform import SolveError
from lmiform.descent import BREAKDOWNS, Settings, Trial
from lmiform.reduction import Candidate, Task
from lmiform.runtime import progress
from lmiform.systems import StateSpace, truncate
from lmiform_problems.auto import Auto
from lmiform_problems.second_order.descent import Descent
from lmiform_problems.second_order.modal import Modal
from lmiform_problems.second_order.modes import completed, from_first_order, new_modes
from lmiform_problems.second_order.target import StructuredMethod, Target
from lmiform_problems.second_order.truncation import balanced_truncations, modal_truncation

#: The work, in units of about a second, for the first starts, for the exchanges, and for the last stages.
_FIRST_WORK, _EXCHANGE_WORK, _LAST_WORK = 3.5, 3.0, 2.0
#: Steps are dearer in a model with more degrees of freedom than these, and the work grows up to this factor.
_FEW_FREEDOMS, _MOST_EFFORT = 8, 4
#: A model with more parameters is not refined.
_MOST_PARAMETERS = 1000
#: Up to this order the best first-order model is cheap enough to serve as a start.
_FIRST_ORDER_STATES = 24
#: A descent goes on from a stage only if it is within this factor of the best at that stage.
_MARGINS = {4: 1.4, 16: 1.12, 64: 1.03}


@dataclass(frozen=True)
class SecondOrderSearch(StructuredMethod):
    """The best second-order model that can be found in some seconds.

    Args:
        effort: Scales the work.
    """

    name = "second-order-descent"
    effort: float = 1.0

    def reduce(self, task: Task) -> Candidate:
        with progress("refining") as advance:
            search = _Search(task, self.effort, advance)
            search.run()
        leader, tried = search.leader, {}
        for descent in sorted(search.descents, key=lambda descent: -descent.error):
            tried[descent.origin] = descent.first_error
            tried[_label(descent)] = descent.error
        trials = sorted((Trial(*item) for item in tried.items()), key=lambda trial: trial.error)
        notes = (f"It has over {_MOST_PARAMETERS} parameters, too many to refine.",) * search.is_too_large
        return Candidate(
            _in_modes(leader.best).model(), origin=_label(leader), tried=tuple(trials), notes=notes
        )


def _label(descent: Descent) -> str:
    return descent.origin + ", refined" * (descent.error < descent.first_error)


def _in_modes(model: Modal) -> Modal:
    return model.projected(np.eye(len(model) - model.form.rigid))


class _Search:
    def __init__(self, task: Task, effort: float, advance: Callable[..., None]) -> None:
        self.task, self.advance = task, advance
        self.target: Target = task.target
        self.freedoms, self.rigid = task.order // 2, self.target.full.form.rigid
        self.effort = effort * float(np.clip(self.freedoms / _FEW_FREEDOMS, 1, _MOST_EFFORT))
        self.descents: list[Descent] = []
        #: For each stage, the errors with which descents have left it.
        self.seen: dict[int, list[float]] = {stage: [] for stage in _MARGINS}
        rounding = Settings.NOISE * self.target.error(self.target.zero)
        self.enough = max(task.lower_bound * Settings.CLOSE_IF_FEW, rounding)

    @property
    def leader(self) -> Descent:
        if not self.descents:
            raise SolveError("No stable second-order model of this order was found. Try another order.")
        return min(self.descents, key=lambda descent: descent.error)

    @property
    def work(self) -> float:
        return sum(descent.work for descent in self.descents) / self.effort

    def settled(self) -> bool:
        return self.task.deadline.expired or self.freedoms == self.rigid or self.leader.error <= self.enough

    def run(self) -> None:
        with suppress(*BREAKDOWNS):
            for origin, model in self.starts():
                if self.enter(origin, model) and self.settled():
                    return
        if self.is_too_large:
            return
        for descent in sorted(self.descents, key=lambda descent: descent.error):
            if self.work < _FIRST_WORK:
                self.race(descent)
        limit, plain = self.work + _EXCHANGE_WORK, self.target.plain
        if (
            self.has_first_order
            and plain.order <= _FIRST_ORDER_STATES * min(self.effort, 1)
            and not self.settled()
        ):
            with suppress(*BREAKDOWNS), plain.deadline.keeping(share=0.7):
                best = from_first_order(self.target, Auto(effort=0).run(plain).model, self.freedoms)
                self.race(self.enter("the best first-order model", best))
        self.explore(limit)
        leader, stages = self.leader, [stage for stage in Settings.STAGES if stage >= 64]
        for stage in stages if self.target.fit.peak else stages[-1:]:
            self.run_stage(leader, stage, _LAST_WORK / (len(stages) if self.target.fit.peak else 1))

    @property
    def is_too_large(self) -> bool:
        return self.freedoms * (self.target.full.ports.shape[1] + 6) > _MOST_PARAMETERS

    @property
    def has_first_order(self) -> bool:
        plain = self.target.plain
        return isinstance(plain.target, StateSpace) and plain.order < plain.target.order

    def starts(self) -> Iterator[tuple[str, Modal]]:
        """The cheapest first, in case time runs out."""
        target, freedoms, plain = self.target, self.freedoms, self.target.plain
        yield "modal truncation", modal_truncation(target, freedoms)
        yield "dominant modes", modal_truncation(target, freedoms, corrected=False)
        if lower := [model for model in self.task.known if model.order <= 2 * freedoms]:
            highest = max(reversed(lower), key=lambda model: model.order)
            yield "an earlier model", completed(target, target.full.form.modal(highest), freedoms)
        yield from balanced_truncations(target, freedoms)
        if self.is_too_large:
            return
        if self.has_first_order:
            truncated = truncate(plain.target, plain.order)
            yield "first-order truncation", from_first_order(target, truncated, freedoms)
        if not self.descents:
            yield "modes added one by one", completed(target, target.rigid_body, freedoms)

    def enter(self, origin: str, model: Modal) -> Descent | None:
        if not self.target.allows(model):
            return None
        descent = Descent(self.target, model, origin)
        if any(abs(other.first_error - descent.error) < 1e-6 * descent.error for other in self.descents):
            return None
        self.descents.append(descent)
        return descent

    def run_stage(self, descent: Descent, stage: int, work: float) -> None:
        if not self.settled():
            with suppress(*BREAKDOWNS):
                descent.stage(stage, work * self.effort, self.enough)
            self.advance(f"{len(self.descents)} starts")

    def race(self, descent: Descent | None) -> None:
        """Take a descent from stage to stage, until it falls behind or joins the path of an earlier one."""
        if descent is None:
            return
        for stage, margin in _MARGINS.items():
            self.run_stage(descent, stage, _FIRST_WORK / 3)
            error, earlier = descent.latest, self.seen[stage]
            behind = error > margin * min(earlier, default=error)
            joined = any(abs(error - other) < Settings.SAME_PATH * error for other in earlier)
            earlier.append(error)
            if (behind or joined) and descent is not self.leader:
                return

    def explore(self, limit: float) -> None:
        """Exchange modes of the leader for new ones, for as long as that pays."""
        before = np.inf
        while self.leader.error < Settings.WORTH_ANOTHER_ROUND * before:
            leader, before = self.leader, self.leader.error
            origin = leader.origin.removesuffix(" with modes exchanged") + " with modes exchanged"
            for model in self.exchanges(_in_modes(leader.best)):
                if self.settled() or self.work > limit:
                    return
                self.race(self.enter(origin, model))
                if self.leader.error < Settings.WORTH_ANOTHER_ROUND * before:
                    break

    def exchanges(self, model: Modal) -> Iterator[Modal]:
        """The weakest modes give way first."""
        weakest = self.rigid + np.argsort(self.target.dominance(model)[self.rigid :])
        for choice in range(2):
            for dropped in weakest[:4]:
                rest = model.part(np.delete(np.arange(len(model)), dropped))
                if self.target.allows(rest):
                    yield from (rest + mode for mode in new_modes(self.target, rest)[choice : choice + 1])
