"""Starting models and their descents, from which the best verified one is taken."""

from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lmiform.analysis.certificate import Certificate
from lmiform.descent.certifying import certify
from lmiform.descent.constraints import plainly_outside, repaired
from lmiform.descent.convex import convex_step, nearest_outputs
from lmiform.descent.modes import completed
from lmiform.descent.quasi_stages import QuasiDescent
from lmiform.descent.settings import Settings
from lmiform.descent.stages import Descent
from lmiform.descent.targets import Fit
from lmiform.errors import LmiformError, SolveError
from lmiform.registry import resolve
from lmiform.runtime.budget import peak_seconds
from lmiform.solving import Backend
from lmiform.systems.statespace import StateSpace

#: What a start or a step may raise when its numbers break down. That costs one entry, not the answer.
BREAKDOWNS = (LmiformError, np.linalg.LinAlgError)


class Trial(NamedTuple):
    """A model that was tried on the way to a result, with an estimate of its error."""

    origin: str
    error: float


class Winner(NamedTuple):
    """The best model, with the fields of a reduction's Candidate."""

    model: StateSpace
    origin: str
    lower_bound: float | None = None
    tried: tuple[Trial, ...] = ()
    unconstrained: StateSpace | None = None
    certificate: Certificate | None = None


@dataclass
class Multistart:
    fit: Fit
    descents: list[Descent] = field(default_factory=list)
    #: A level proven on the way, which no model of this order beats.
    lower_bound: float = 0.0
    #: With more parameters, descents take quasi-Newton steps.
    newton_parameters: int = Settings.NEWTON_PARAMETERS
    certificate: Certificate | None = None
    #: The model that the certificate rests on, until it has been taken as a start.
    suggested: StateSpace | None = None
    #: The leader's error at the last search for a certificate.
    _certified: float = np.inf
    _as_given: list[tuple[Trial, StateSpace]] = field(default_factory=list)

    def __post_init__(self) -> None:
        # A failed solve is passed over below, which must not hide a backend that cannot run at all.
        resolve("backend", self.fit.task.backend, Backend).require()

    @property
    def leader(self) -> Descent:
        if not self.descents:
            raise SolveError("No starting model could be made. Try another order or method.")
        return min(self.descents, key=lambda descent: descent.merit)

    @property
    def close(self) -> bool:
        """Whether the leader is so near the lower bound that other starts are not worth their time."""
        margin = Settings.CLOSE_IF_FEW if self.fit.layout.size < Settings.FEW_PARAMETERS else Settings.CLOSE
        return self.leader.error <= margin * self.bound

    @property
    def bound(self) -> float:
        """The highest lower bound that is known for the task's target."""
        found = self.certificate.bound if self.certificate else 0.0
        return max(self.lower_bound, self.fit.task.lower_bound, found)

    def certify(self) -> None:
        """Raise the bound by a certificate, unless the leader meets it or is as it was the last time."""
        fit, leader = self.fit, self.leader
        fresh = leader.error < Settings.WORTH_CERTIFYING_AGAIN * self._certified
        if fit.peak and fresh and not leader.finished and leader.error > Settings.BOUND_MET * self.bound:
            self._certified = leader.error
            proof = certify(fit, leader.estimate)
            if proof and (self.certificate is None or proof.certificate.bound > self.certificate.bound):
                self.certificate, self.suggested = proof

    def searching(self) -> AbstractContextManager[None]:
        """The time for starts and descents, which leaves `winner` enough to repair and measure a model."""
        fit = self.fit
        fit.task.deadline.require(self._judging_seconds() - fit.task.error_seconds, "meeting the constraints")
        direct = [
            each
            for each in fit.inequalities
            if each.on_gain or (each.phase == 1 and fit.layout.free_feedthrough)
        ]
        by_lmi = len(direct) < len(fit.goal.properties)
        return fit.task.deadline.keeping(self._judging_seconds(), share=0.3 * by_lmi)

    def enter(self, model: StateSpace, origin: str) -> Descent | None:
        """Add a model of at most the task's order, both as it is and as the start of a descent."""
        task, descent = self.fit.task, None
        # Only a descent can repair a model that breaks a constraint.
        if self._checks() or task.deadline.allows(task.error_seconds / 2):
            with suppress(*BREAKDOWNS):
                descent = self.start(self.fit.inward(model), origin)
        else:
            task.deadline.stop()
        if model.is_stable():
            # An estimate of zero has it measured. Only where that is dear does the descent's stand in.
            same = model.order == self.fit.layout.order and len(task.hsv) > Settings.CHEAP_STATES
            estimate = descent.error if descent and same else 0.0
            if not task.hsv.size and self._checks():  # Samples are quicker to measure than a property.
                estimate = task.error(model)
            self._as_given.append((Trial(origin, estimate), model))
        return descent

    def start(self, inner: StateSpace, origin: str) -> Descent:
        """Begin a descent from a model of the fit's domain."""
        fit = self.fit
        if fit.layout.size <= self.newton_parameters:
            self.descents.append(Descent(fit, completed(fit, inner), origin))
        else:
            few = fit.layout.order - inner.order <= Settings.ADDED_STATES
            self.descents.append(QuasiDescent(fit, completed(fit, inner) if few else inner, origin))
        return self.descents[-1]

    def advance(self, descent: Descent, sharpness: float, *, first: float = 4) -> None:
        try:
            descent.advance(sharpness, first=first)
        except BREAKDOWNS:
            descent.sharpness = max(Settings.STAGES)

    def finish(self) -> None:
        """Take the leader through the last stages, and then through the convex steps."""
        fit, leader = self.fit, self.leader
        self.advance(leader, max(Settings.STAGES))
        allowance, before = fit.work + Settings.VALLEY_WORK, np.inf
        while (
            leader.cut_short and leader.error < Settings.WORTH_ANOTHER_PASS * before and fit.work < allowance
        ):
            before, leader.sharpness, leader.cut_short = leader.error, 16, False
            self.advance(leader, max(Settings.STAGES))
        if (
            not fit.peak
            or fit.goal.properties
            or fit.anchor
            or not 0 < fit.layout.size <= Settings.CONVEX_PARAMETERS
        ):
            return
        constant = fit.layout.order == 0
        if min(fit.layout.outputs, fit.layout.inputs) > 1 and self.close and not constant:
            return  # Matrix-valued steps cost more than the little that is left.
        for outputs in (True,) * 6 if constant else (True, False):
            met = leader.error <= max(self.lower_bound * (1 + 1e-7), 1e-12) if constant else leader.finished
            if met or fit.task.deadline.expired:
                return
            try:
                sections, bound = convex_step(fit, leader.sections, outputs=outputs)
            except BREAKDOWNS:
                return
            leader.offer(sections)
            if constant:
                self.lower_bound = max(self.lower_bound, bound)

    def winner(self) -> Winner:
        """Measure the entries, lowest estimate first, until none can win: no estimate is too high."""
        task = self.fit.task
        entries: list[tuple[Trial, StateSpace | Descent]] = [*self._as_given]
        entries += [(Trial(f"{d.origin}, refined", d.error), d) for d in self.descents if d.improved]
        entries += [(Trial(d.origin, d.error), d) for d in self.descents if not d.improved]
        # A model far ahead of every start needs no measuring here, since the answer is always measured.
        clear = Settings.CLEAR_LEAD * min((trial.error for trial, _ in self._as_given), default=0.0)
        best, least = None, np.inf
        tried: dict[str, float] = {}
        deadline, seconds = task.deadline, self._judging_seconds()
        # Short of time, what is known to be good and to meet the constraints comes before what may be.
        hurried = seconds > 0.05 and not deadline.allows(seconds * (len(self._as_given) + 1))
        entries.sort(key=lambda entry: (hurried and not isinstance(entry[1], Descent), entry[0].error))
        for number, ((origin, error), entry) in enumerate(entries):
            if error < least * (1 - (1e-4 if isinstance(entry, Descent) else 1e-9)):
                hurried |= not deadline.allows(2 * seconds)
                if hurried and number and not deadline.allows(seconds):
                    deadline.stop()
                    break
                model = self._admissible(entry)
                if model is not None and hurried and best is None and not deadline.allows(task.error_seconds):
                    best = Winner(model, origin=origin)
                    break
                if model is None or not (0 < error < clear and not task.goal.options):
                    error = np.inf if model is None else task.error(model)
                if model is not None and error < least:
                    best, least = Winner(model, origin=origin), error
            tried[origin] = min(error, tried.get(origin, np.inf))
        if best is None and (deadline.cut_short or deadline.expired):
            raise deadline.refusal(
                "no model that meets the constraints with a finite error was found by then"
            )
        if best is None:
            raise SolveError(
                f"No model of order {task.order} was found that meets the constraints with a finite error. "
                "Raise the order, or leave out preserve=, match_dc= or match_feedthrough=."
            )
        trials = sorted((Trial(*item) for item in tried.items()), key=lambda trial: trial.error)
        return Winner(
            best.model,
            lower_bound=self.lower_bound or None,
            origin=best.origin,
            tried=tuple(trials),
            unconstrained=self._unconstrained(),
            certificate=self.certificate,
        )

    def _unconstrained(self) -> StateSpace | None:
        """The best start as it was given, if the goal has constraints. A plain model has its truncation."""
        task, starts = self.fit.task, [model for _, model in self._as_given]
        plain = isinstance(task.target, StateSpace) and task.goal.is_uniform
        if plain or not (starts and task.goal.constraints):
            return None
        return (
            min(starts, key=task.error)
            if task.deadline.allows(len(starts) * task.error_seconds)
            else starts[0]
        )

    def _checks(self) -> int:
        """How many searches over all frequencies it takes to repair a model and to check its constraints."""
        goal = self.fit.goal
        return goal.checks + len(goal.properties)

    def _judging_seconds(self) -> float:
        task = self.fit.task
        return task.error_seconds + task.deadline.forecast(
            self._checks() * peak_seconds(task.order, inputs=task.target.inputs)
        )

    def _admissible(self, entry: StateSpace | Descent) -> StateSpace | None:
        fit = self.fit
        try:
            if isinstance(entry, StateSpace) and plainly_outside(fit, entry):
                return None
            model = entry.model if isinstance(entry, Descent) else entry
            if not fit.goal.violation(model):
                return model
            if isinstance(entry, Descent) and fit.goal.properties and fit.layout.size:
                for sections in nearest_outputs(fit, entry.sections):
                    if not fit.goal.violation(model := fit.outward(repaired(fit, sections).model())):
                        return model
        except BREAKDOWNS:
            pass
        return None
