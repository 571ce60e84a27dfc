"""What a method is given, and what it gives back."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmiform.analysis.certificate import Certificate
from lmiform.analysis.goal import Goal
from lmiform.descent import Trial
from lmiform.errors import SolveError
from lmiform.ir import Problem
from lmiform.numerics.arrays import Array
from lmiform.reduction.units import Units
from lmiform.runtime.budget import Budget
from lmiform.solving import Solution, solve
from lmiform.systems.statespace import StateSpace


@dataclass(frozen=True)
class Candidate:
    """A method's answer to a task, in the task's units. The library measures its error."""

    #: The reduced model.
    model: Any
    #: The level of error that the method guarantees.
    gamma: float | None = None
    #: A level that the method has proven no model of this order to beat.
    lower_bound: float | None = None
    #: Sentences that are added to the notes of the result.
    notes: tuple[str, ...] = ()
    origin: str | None = None
    tried: tuple[Trial, ...] = ()
    #: Internal: a stable model that ignores the goal's constraints, to show what they cost.
    unconstrained: StateSpace | None = None
    #: Internal: the frequencies and weights of a lower bound. The kind checks what they prove.
    certificate: Certificate | None = None


@dataclass(frozen=True)
class Task:
    """Reduce `target` to `order` states.

    If `balanced`, a model arrives stable, minimal and balanced, with its Hankel singular values in `hsv`,
    and samples arrive sorted and inside the band; both are in the `units` that bring gains and frequencies
    near one. Otherwise the target is as its kind has it, in the user's units.
    """

    #: The model or the samples to approximate.
    target: Any
    #: The most states that the answer may have. It may be 0.
    order: int
    #: The norm, the weights, the band and the constraints, in the task's units.
    goal: Goal = field(default_factory=Goal)
    #: The Hankel singular values of a balanced target.
    hsv: Array = field(default_factory=lambda: np.zeros(0))
    #: The best lower bound on the error that is known before any method runs.
    lower_bound: float = 0.0
    #: How far `target` is from the user's model because states were truncated first.
    truncation_error: float = 0.0
    balanced: bool = True
    #: How the task's gain and frequencies relate to the user's.
    units: Units = field(default_factory=Units)
    #: The states for each part of the target, if the user gave them; `order` is their sum.
    orders: tuple[int, ...] | None = None
    #: Good models already found for the same target, at any order.
    known: tuple[Any, ...] = ()
    backend: Any = "auto"
    strategy: Any = None
    #: The time limit. A loop should return its best model once ``deadline.expired`` is true.
    deadline: Budget = field(default_factory=Budget)
    #: The share above `lower_bound` within which a search is not worth its time. With one, it is brisk.
    margin: float = 0.0
    #: About how long `error` takes.
    error_seconds: float = 0.0
    #: Internal, for a method that `finds_order`: the error to meet at an order from `least_order` to `order`.
    tolerance: float | None = None
    least_order: int = 0
    #: The backends and strategies that have been used, for the result.
    used: dict[str, list[str]] = field(default_factory=lambda: {"backend": [], "strategy": []})

    @property
    def system(self) -> StateSpace:
        """The target, for methods that take a StateSpace."""
        if not isinstance(self.target, StateSpace):
            raise SolveError("This step needs a state-space model, and the task has none. See task.target.")
        return self.target

    @property
    def has_general_backend(self) -> bool:
        """Whether the user named a solver that does not see the structure of an LMI."""
        return getattr(self.backend, "name", self.backend) not in ("auto", "structured")

    def error(self, model: StateSpace) -> float:
        """The error of `model` against the target, as the goal defines it; infinite if it is unstable."""
        return self.goal.measure(self.target, model).value if model.is_stable() else np.inf

    def require(self, nominal: float, step: str) -> None:
        """Raise OutOfTime if a step of these nominal seconds, which cannot be interrupted, does not fit."""
        self.deadline.require(self.deadline.forecast(nominal), step)

    def attempt(self, problem: Problem, **options: Any) -> Solution:
        """Solve with the user's backend, strategy and time limit, whatever the outcome."""
        allowed = self.deadline.remaining
        options = {"backend": self.backend, "time_limit": allowed, **options}
        if problem.ranks:
            options.setdefault("strategy", self.strategy)
        began = time.monotonic()
        solution = solve(problem, **options)
        # A solver may stop well before its limit, if one more step would pass it.
        share = 0.3 if solution.status == "limit" else 1.0
        if options["time_limit"] == allowed and time.monotonic() - began >= share * (allowed or np.inf):
            self.deadline.stop()
        self.record(solution)
        return solution

    def solve(self, problem: Problem, **options: Any) -> Solution:
        """As `attempt`, but the solution has a point or SolveError is raised."""
        solution = self.attempt(problem, **options)
        if not solution.has_point:
            remedy = "Allow more time" if self.deadline.expired else "Try another backend or method"
            raise SolveError(f"The method's LMI problem ended as '{solution.status}'. {remedy}.")
        return solution

    def record(self, solution: Solution) -> None:
        """Note the backend and the strategy behind a solution."""
        for kind, name in (("backend", solution.backend), ("strategy", solution.strategy)):
            if name and name not in self.used[kind]:
                self.used[kind].append(name)
