"""What the methods with a rank constraint share: running the user's strategy from a known point."""

from dataclasses import replace
from typing import Any

from lmiform import registry
from lmiform.ir import Problem
from lmiform.reduction import Task
from lmiform.solving import Backend, Solution, Strategy

#: Up to this many states a strategy that was not tuned by the caller takes all its steps.
_SMALL = 16
_FEWEST_STEPS = 20


def strategy_for(task: Task, default: str) -> Strategy:
    """The user's strategy, or the default. A step limit left as it came shrinks as the steps get dearer."""
    strategy = registry.resolve("strategy", task.strategy or default, Strategy)
    if strategy.max_steps != type(strategy).max_steps:
        return strategy
    share = min((_SMALL / task.system.order) ** 3, 1.0)
    return replace(
        strategy, max_steps=min(max(int(share * strategy.max_steps), _FEWEST_STEPS), strategy.max_steps)
    )


def search_from(task: Task, problem: Problem, strategy: Strategy, start: dict[Any, Any]) -> Solution:
    """Solve with the user's backend and time limit, whatever the outcome."""
    solution = strategy.solve(
        problem, registry.resolve("backend", task.backend, Backend), task.deadline, start=start
    )
    task.record(solution)
    return solution


def unimproved(task: Task, solution: Solution, start: str) -> tuple[str, ...]:
    """The note for a search whose start is the answer."""
    if task.deadline.expired:
        return ()
    return (
        f"Strategy '{solution.strategy}' gave no better model than the start, {start}. {solution.message}".strip(),
    )
