"""Runs a method on a prepared system, and turns its candidate into a verified result."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmiform.errors import InputError, SolveError
from lmiform.reduction.consistency import Figures
from lmiform.reduction.kind import MINIMAL, Kind
from lmiform.reduction.method import Method
from lmiform.reduction.orders import Order, check_parts, total
from lmiform.reduction.result import Result
from lmiform.reduction.task import Candidate, Task
from lmiform.runtime import Budget
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.signals import named
from lmiform.systems.statespace import StateSpace

#: Two figures for the same level may differ by this share through rounding and solver tolerance.
_AGREEMENT = 1e-5
_MAX_RESAMPLINGS = 4
STOPPED_EARLY = "The search was stopped early; this is the best verified model found by then."


@dataclass
class Reducer:
    """One system and one set of options. Each order that is solved helps the later ones."""

    kind: Kind
    method: Method
    name: str
    backend: Any
    strategy: Any
    options: dict[str, Any]
    clock: float
    _known: list[Any] = field(default_factory=list)
    #: For each order that has a result, the method's model and the lower bound.
    _solved: dict[int, tuple[Any, float]] = field(default_factory=dict)

    @property
    def deadline(self) -> Budget:
        return self.kind.deadline

    def at_order(self, asked: Order) -> Result:
        kind, deadline, order = self.kind, self.deadline, total(asked)
        check_parts(kind, asked)
        deadline.cut_short = False
        for attempt in range(_MAX_RESAMPLINGS):
            closing = kind.closing_seconds(order)
            if attempt and not deadline.proceed(2 * closing):
                break
            deadline.require(closing, "measuring a model")
            with deadline.keeping(closing):
                task = replace(self._task(order), orders=asked if isinstance(asked, tuple) else None)
                if order < kind.min_order:
                    raise InputError(f"Order {order} is too low. Ask for order {kind.min_order} or more.")
                candidate = self._answer(task)
            self._known.append(candidate.model)
            with deadline.keeping(closing / 2):
                if deadline.cut_short or not kind.learn(candidate.model):
                    break
        return self._result(order, task, candidate)

    def within(self, tolerance: float, least: int, most: int) -> Result:
        """The answer of a method that searches for the order itself. It may miss the tolerance."""
        task = replace(self._task(most), tolerance=tolerance, least_order=least)
        candidate = self._answer(task)
        return self._result(candidate.model.order, task, candidate)

    def least_error(self, order: int, level: float) -> float:
        """A proven bound at an order below one that was solved. It need not be raised far above `level`."""
        bounds = [bound for solved, (_, bound) in self._solved.items() if solved >= order]
        bound = max(self.kind.lower_bound(order) or 0.0, *bounds)
        # Among many states one more changes little, so a bound that is far off would stay so.
        if bound > level or order in self._solved or (order > 20 and bound < level / 1.25):
            return bound
        model, _ = self._solved[min(solved for solved in self._solved if solved > order)]
        certificate = self.kind.certificate(order, model, 1.02 * level)
        return max(bound, certificate.bound if certificate else 0.0)

    def _answer(self, task: Task) -> Candidate:
        try:
            return self.kind.answer(task, self.method)
        except np.linalg.LinAlgError as error:
            raise SolveError(
                f"Method '{self.name}' broke down: {error}. Try another order or method."
            ) from error

    def _task(self, order: int) -> Task:
        return replace(
            self.kind.task(order),
            known=tuple(self._known),
            backend=self.backend,
            strategy=self.strategy,
            deadline=self.deadline,
        )

    def _check(self, task: Task, candidate: Candidate) -> None:
        kind = self.kind
        fault = kind.violation(candidate.model)
        if task.orders and not np.all(np.less_equal(sizes := kind.parts(candidate.model) or (), task.orders)):
            fault = f"has parts of {tuple(sizes)} states, where {task.orders} were asked for"
        if fault:
            raise SolveError(f"The model from '{self.name}' {fault}. Try another order or method.")

    def least_seconds(self, order: Order) -> float:
        """About how long an order takes with no search."""
        kind, states = self.kind, total(order)
        return (
            0.05 + kind.measuring_seconds(max(states - kind.min_order, 0)) / 3 + kind.closing_seconds(states)
        )

    def _result(self, order: int, task: Task, candidate: Candidate) -> Result:
        kind, name = self.kind, self.name
        self._check(task, candidate)
        error, frequency = kind.error(candidate.model)
        if error == np.inf and kind.goal.norm == "h2":
            raise SolveError(
                f"The model from '{name}' has another feedthrough D, so its H2 error is infinite. "
                "Use norm='hinf'."
            )
        certificate = kind.certificate(order, candidate.model, error, candidate.certificate)
        if certificate and certificate.bound > error and not kind.exact:  # It may have taken new samples.
            error, frequency = kind.error(candidate.model)
        notes = [*kind.notes, *candidate.notes]
        if self.deadline.cut_short or self.deadline.expired:
            notes.append(STOPPED_EARLY)
        rounding = _AGREEMENT * error + 1e-12 * kind.size
        unconstrained = self._error_in_time(candidate.unconstrained, brief=0.4)
        notes += kind.remarks(candidate.model)

        gamma = candidate.gamma
        if gamma is not None and error > gamma + rounding:
            notes.append(
                f"The model misses the method's level of {gamma:.6g} by {error - gamma:.2g}, through "
                f"{'the fit to the samples' if kind.has_surrogate else 'rounding or an inexact solve'}; "
                "gamma is its error."
            )
        # A method proves its bound for a copy: one that is off by rounding, or a surrogate, which says
        # nothing certain about the user's model.
        own = (
            None
            if kind.has_surrogate or candidate.lower_bound is None
            else candidate.lower_bound - kind.rounding
        )
        proven = certificate.bound if certificate else None
        bounds = [bound for bound in (kind.lower_bound(order), own, proven) if bound is not None]
        if any(bound > error + rounding for bound in bounds):
            notes.append(f"A lower bound of {max(bounds):.6g} exceeds the measured error and was dropped.")
            bounds = [bound for bound in bounds if bound <= error + rounding]
            certificate = certificate if proven in bounds else None

        baseline, model = self._error_in_time(kind.baseline(task)), kind.completed(candidate.model)
        if isinstance(model, StateSpace) and isinstance(kind.system, StateSpace | FrequencyData):
            alike = model.D.shape == (kind.system.outputs, kind.system.inputs)
            model = named(model, kind.system.signals if alike else None)
        started, self.clock = self.clock, time.perf_counter()
        result = Result(
            model=model,
            error=error,
            lower_bound=float(min(max(*bounds, 0.0), error)) if bounds else None,
            certificate=certificate,
            gamma=None if gamma is None else float(max(gamma, error)),
            relative_error=error / kind.size if kind.size else 0.0 if error <= kind.rounding else np.inf,
            baseline_error=baseline,
            worst_frequency=None if np.isnan(frequency) else frequency,
            error_is_exact=kind.exact,
            norm=kind.goal.norm,
            kind=kind.name,
            method=name,
            origin=candidate.origin or name,
            tried=candidate.tried,
            backend=", ".join(task.used["backend"]) or None,
            strategy=", ".join(task.used["strategy"]) or None,
            notes=tuple(notes),
            seconds=self.clock - started,
            options=self.options | ({"orders": list(task.orders)} if task.orders else {}),
            original=kind.system,
            details=kind.details(model),
            compared=kind.compared(model),
            weight=kind.goal.weight if isinstance(kind.goal.weight, StateSpace) else None,
            input_weight=kind.goal.input_weight if isinstance(kind.goal.input_weight, StateSpace) else None,
            **kind.entry_figures(candidate.model),
            **kind.plotted(order),
        )
        figures = self.figures(result)
        figures.check()
        self._solved[order] = candidate.model, result.lower_bound or 0.0
        free = min((level for level in (baseline, unconstrained) if level is not None), default=np.inf)
        return replace(result, notes=(*notes, *figures.cost_of(kind.goal.constraints, free)))

    def figures(self, result: Result, tolerance: float | None = None) -> Figures:
        """What a result claims, for the last guard."""
        kind, goal = self.kind, self.kind.goal
        # With a DC gain to match, or a D that counts for more than the system does, zero is no choice.
        forced = goal.dc_gain is not None or (goal.feedthrough is not None and not goal.is_uniform)
        return Figures(
            error=result.error,
            size=kind.size,
            rounding=kind.rounding,
            excused=np.inf if forced else kind.excused_error(result.order),
            lossless=kind.exact and result.origin == MINIMAL,
            tolerance=tolerance,
            levels=(result.lower_bound, result.gamma, result.baseline_error),
        )

    def _error_in_time(self, model: Any, *, brief: float = 0.1) -> float | None:
        """The error of a stable model that serves for comparison, if that is `brief` or there is time."""
        if model is None:
            return None
        seconds = self.kind.measuring_seconds(model.order)
        if not (seconds < brief or self.deadline.allows(seconds)):
            return None
        return self.kind.error(model).value
