"""The order in which the default method spends its effort."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmiform.analysis import Property
from lmiform.descent import BREAKDOWNS, Descent, Multistart, Race, Settings, exchanges, fit_for
from lmiform.reduction import Candidate, Method, Task, without
from lmiform.runtime import OutOfTime, progress
from lmiform.systems import FrequencyData, StateSpace
from lmiform_problems.auto.sample_order import fit_tolerance
from lmiform_problems.auto.samples import fit_order, moderated
from lmiform_problems.auto.starts import first_starts, further_starts, hides_no_resonance, relaxation_starts
from lmiform_problems.models.hankel import HankelApproximation
from lmiform_problems.models.truncation import BalancedTruncation


@dataclass(frozen=True)
class Auto(Method):
    """The best model that can be found in a few seconds.

    Args:
        effort: Scales the search for other local minima.
    """

    name = "auto"
    norms = ("hinf", "h2", "hankel")
    options = frozenset(
        {"weight", "input_weight", "relative", "band", "preserve", "match_dc", "match_feedthrough"}
    )
    samples = True
    discrete = True
    effort: float = 1.0

    def can_preserve(self, properties: Sequence[Property]) -> bool:
        return all(each.has_lmi for each in properties)

    def finds_order(self, kind: str) -> bool:
        return kind == "samples"

    def reduce(self, task: Task) -> Candidate:
        if task.tolerance is not None:
            return fit_tolerance(task, task.tolerance, self.reduce)
        if task.goal.norm == "hankel":
            found = HankelApproximation().run(without(task, task.goal.options))
            if (D := task.goal.feedthrough) is not None:  # The Hankel norm does not see D.
                model = found.model
                found = replace(found, model=StateSpace(model.A, model.B, model.C, D, dt=model.dt))
            return replace(found, origin=HankelApproximation.name)
        # Quasi-Newton steps end half a percent higher, in a third of the time.
        brisk = task.margin > 0 and not task.goal.options
        most = Settings.SAMPLE_PARAMETERS if brisk else Settings.NEWTON_PARAMETERS
        try:
            multistart = Multistart(fit_for(task), newton_parameters=most)
        except OutOfTime:
            if task.goal.options & {"preserve", "match_dc"}:
                raise
            return Candidate(BalancedTruncation().reduce(task).model, origin=BalancedTruncation.name)
        if isinstance(task.target, FrequencyData) and multistart.fit.layout.size > Settings.SAMPLE_PARAMETERS:
            return Candidate(**fit_order(task, self.effort).winner()._asdict())
        with progress("refining") as advance, multistart.searching():
            _Search(task, multistart, self.effort, advance).run()
        found = Candidate(**multistart.winner()._asdict())
        return (
            moderated(task, found)
            if isinstance(task.target, FrequencyData) and multistart.fit.moderate_gain
            else found
        )


class _Search:
    def __init__(
        self, task: Task, multistart: Multistart, effort: float, advance: Callable[..., None]
    ) -> None:
        self.multistart, self.fit, self.task, self.advance = (
            multistart,
            multistart.fit,
            task,
            advance,
        )
        self.effort = effort
        self.field = Race()

    def run(self) -> None:
        multistart, fit = self.multistart, self.fit
        entered = [multistart.enter(model, origin) for origin, model in first_starts(self.task, fit)]
        if self.task.deadline.expired:
            return
        # In order of promise; a start that is already good would lose that in the bluntest stage.
        for number, descent in enumerate(sorted(filter(None, entered), key=lambda descent: descent.error)):
            if number == 0 or (not self.settled() and fit.work < Settings.FIRST_STARTS_WORK * self.effort):
                self.race(descent, first=16 if descent.origin == HankelApproximation.name and number else 4)
        self.follow_the_bound()
        if not self.settled():
            self.explore()
            self.follow_the_bound()
        single = fit.layout.outputs == fit.layout.inputs == 1
        partial = not self.task.hsv.size or self.task.goal.band is not None
        if not self.settled() and (partial or (single and multistart.leader.cut_short)):
            for origin, model in relaxation_starts(self.task, fit):
                if matched := multistart.enter(model, origin):
                    self.race(matched, first=256)
        multistart.finish()
        if self.task.order and not self.task.margin:
            multistart.certify()

    def settled(self) -> bool:
        """Whether nothing is left to gain. A certificate is sought before that is denied."""
        multistart = self.multistart
        if multistart.leader.finished or multistart.close or not self.task.order:
            return True
        hasty = 1 + self.task.margin > Settings.CLOSE  # Its own margin ends such a search sooner.
        if multistart.certificate is None and not hasty:
            multistart.certify()
        return multistart.close

    def follow_the_bound(self) -> None:
        """Descend from the model that the certificate rests on, and from that of the next certificate."""
        multistart = self.multistart
        while not self.settled():
            if not self.task.margin:
                multistart.certify()
            model, multistart.suggested = multistart.suggested, None
            if multistart.close or model is None or not hides_no_resonance(self.fit, model):
                return
            if descent := multistart.enter(model, "the lower bound's model"):
                self.race(descent, first=64 if model.order == self.task.order else 4)

    def scattered(self) -> bool:
        """Whether the descents on a small model have ended at many levels, so that a lower one is likely."""
        levels = np.sort(self.field.errors[16])
        distinct = np.sum(levels[1:] > Settings.DISTINCT * levels[:-1]) + 1
        far = self.multistart.leader.error > Settings.WIDE_GAP * self.multistart.bound
        return bool(
            0 < self.task.hsv.size <= Settings.SCATTERED_STATES
            and distinct >= Settings.SCATTERED_LEVELS
            and far
        )

    def explore(self) -> None:
        """Try further starts, then exchanges of the leader's modes, for as long as they pay."""
        multistart, fit = self.multistart, self.fit
        small = self.task.hsv.size <= Settings.SMALL_SYSTEM
        least = Settings.LEAST_WORK_IF_SMALL if small else Settings.LEAST_WORK
        allowance = min(max(Settings.WORK_A_STATE * self.task.order, least), Settings.MOST_WORK)
        if not self.task.hsv.size:
            allowance *= Settings.START_QUALITY
        elif not (fit.peak or self.task.goal.options):
            allowance /= Settings.START_QUALITY
        began = fit.work

        def enough() -> bool:
            return self.settled() or fit.work - began > self.effort * allowance * (
                Settings.SCATTERED_WORK if self.scattered() else 1
            )

        for origin, model in further_starts(self.task, fit):
            if enough():
                return
            if descent := multistart.enter(model, origin):
                self.race(descent, first=16 if origin == "ankelhed-c" else 4)
        while not self.task.deadline.expired:
            leader, before = multistart.leader, multistart.leader.error
            origin = leader.origin.removesuffix(" with modes exchanged") + " with modes exchanged"
            with suppress(*BREAKDOWNS):
                for inner in exchanges(fit, leader.sections):
                    if enough():
                        return
                    self.race(multistart.start(inner, origin))
                    if multistart.leader.error < Settings.WORTH_ANOTHER_ROUND * before:
                        break
            if not multistart.leader.error < Settings.WORTH_ANOTHER_ROUND * before:
                return

    def race(self, descent: Descent, *, first: int = 4) -> None:
        """Take a descent from stage to stage, until it falls behind or joins the path of an earlier one."""
        for stage in Settings.RACE_MARGINS:
            if stage < first:
                continue
            self.multistart.advance(descent, stage, first=first)
            self.advance(f"{len(self.multistart.descents)} starts")
            if self.field.drops_out(stage, descent.latest) and descent is not self.multistart.leader:
                return
