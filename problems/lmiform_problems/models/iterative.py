"""What the methods that solve many LMIs share: limits on their work, and the choice of a strategy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmiform import registry
from lmiform.ir import Problem
from lmiform.reduction import Candidate, Method, Task
from lmiform.solving import Solution, Strategy, default_strategy

#: Up to this many states a strategy that was not tuned by the caller takes all its steps.
_SMALL = 16
_FEWEST_STEPS = 20
#: General solvers do not see the structure of an LMI, and need seconds for a step on more states.
_GENERAL_SOLVER_STATES = 20
#: A state matters if its Hankel singular value is this share of the first that must go. No more than `_TAIL`
#: beyond the order are kept, and no model is cut below `_FEWEST_STATES`.
_MATTERS, _TAIL, _FEWEST_STATES = 1e-2, 22, 20
#: From that many states on, a smaller gain in the squared error is not worth a further search.
_COARSE = 2e-3


@dataclass(frozen=True)
class Iterative(Method):
    """A method whose default `max_states` is lowered when the user names a general solver."""

    max_states: int | None = 48

    def run(self, task: Task) -> Candidate:
        if self.max_states is None or self.max_states != type(self).max_states:
            return super().run(task)
        return Method.run(replace(self, max_states=self.default_states(task)), task)

    def default_states(self, task: Task) -> int:
        assert self.max_states is not None
        general = max(_GENERAL_SOLVER_STATES, task.order + 8)
        return min(self.max_states, general) if task.has_general_backend else self.max_states


@dataclass(frozen=True)
class RankMethod(Iterative):
    """A method that runs a strategy. Unless `max_states` is given, it keeps only the states that matter."""

    options = frozenset({"strategy"})

    def default_states(self, task: Task) -> int:
        hsv, order = task.hsv, task.order
        matter = int(np.sum(hsv > _MATTERS * hsv[min(order, len(hsv) - 1)]))
        return min(super().default_states(task), max(min(matter, order + _TAIL), _FEWEST_STATES, order + 1))


def searched(task: Task, problem: Problem, start: dict[Any, Any], published: str | None = None) -> Solution:
    """By the user's strategy or the default. Limits left as they came tighten as the steps get dearer.

    A small model gets the method's `published` strategy, if there is one.
    """
    small = task.system.order < _FEWEST_STATES
    strategy = registry.resolve(
        "strategy", task.strategy or (small and published) or default_strategy(problem), Strategy
    )
    if (steps := strategy.max_steps) == type(strategy).max_steps:
        share = (_SMALL / task.system.order) ** 3
        strategy = replace(strategy, max_steps=min(max(int(share * steps), _FEWEST_STEPS), steps))
    if not small and strategy.tolerance == type(strategy).tolerance:
        strategy = replace(strategy, tolerance=_COARSE)
    return task.attempt(problem, strategy=strategy, start=start)


def unimproved(task: Task, solution: Solution, start: str) -> tuple[str, ...]:
    """The note for a search whose start is the answer."""
    note = f"Strategy '{solution.strategy}' gave no better model than the start, {start}. {solution.message}"
    return () if task.deadline.expired else (note.strip(),)
