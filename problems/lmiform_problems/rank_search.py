"""What the methods with a rank constraint share: the choice of strategy, and what to say of it."""

from dataclasses import replace

from lmiform import registry
from lmiform.reduction import Task
from lmiform.solving import Solution, Strategy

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


def unimproved(task: Task, solution: Solution, start: str) -> tuple[str, ...]:
    """The note for a search whose start is the answer."""
    note = f"Strategy '{solution.strategy}' gave no better model than the start, {start}. {solution.message}"
    return () if task.deadline.expired else (note.strip(),)
