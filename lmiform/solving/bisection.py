"""Bisection on the level of a quasi-convex problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from lmiform import runtime
from lmiform.errors import InputError
from lmiform.ir import Problem
from lmiform.solving.backend import Backend
from lmiform.solving.driver import solve
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.strategy import Strategy

_RESOLUTION = 1e-12
"""No bracket gets narrower than this share of the first one, so a search that closes on zero ends."""


@dataclass(frozen=True, kw_only=True)
class Bracket:
    """What `bisect` found out about the least feasible level: it is between `bound` and `level`."""

    status: Status
    """`optimal` if the two are within the tolerance, `feasible` if there is only a point, `infeasible` if
    the highest level is, `limit` if time ran out, and `stalled` if no level was decided in favour."""
    solution: Solution
    """The verified point at `level`. If there is none, the solution of the last level tried."""
    level: float | None
    """The least level that has a verified point."""
    bound: float | None
    """The greatest level that was proven infeasible. A level that was left undecided never counts."""
    history: tuple[tuple[float, Status], ...]
    """Each level tried, with how its solve ended."""


def bisect(
    problem_at: Callable[[float], Problem],
    low: float,
    high: float,
    *,
    tolerance: float = 1e-4,
    achieved: Callable[[Solution], float] | None = None,
    backend: "str | Backend" = "auto",
    strategy: "str | Strategy | None" = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Bracket:
    """Find the least level from `low` to `high` at which ``problem_at(level)`` is feasible.

    A problem that is feasible at one level must be feasible at every higher one. `high` is tried first.
    `tolerance` is the relative width at which the search stops. If the level enters only the constants of
    constraints on the same variables, the problem is lowered once.

    `achieved` measures the level that a point really reaches (infinity for a point of no use). It then
    takes the place of the verification of constraints, and lets the search skip levels.
    """
    _check(problem_at, low, high, tolerance)
    deadline, floor = runtime.Deadline(time_limit), _RESOLUTION * (high - low)
    best = last = reached = bound = None
    history: list[tuple[float, Status]] = []
    level = high

    def closed(lower: float, upper: float) -> bool:
        return upper - lower <= max(max(tolerance, 1e-14) * max(abs(lower), abs(upper)), floor)

    with runtime.show_progress(progress), runtime.progress("bisection") as advance:
        while True:
            problem = problem_at(level)
            if not isinstance(problem, Problem):
                raise InputError(f"The function given to bisect must return a Problem; got {problem!r}.")
            last = solve(
                problem, backend=backend, strategy=strategy, time_limit=deadline.remaining, reuse=last
            )
            history.append((level, last.status))
            value = level if last.verified else math.inf
            if achieved is not None and last.has_point:
                value = float(achieved(last))
            if value < (math.inf if reached is None else reached):
                best, reached, high = last, value, min(high, value)
            if last.status == Status.INFEASIBLE:
                bound = level
            if not value <= level + tolerance / 4 * abs(level) and not deadline.expired:
                low = level
            advance(f"{low:.6g} to {high:.6g}")
            if closed(low, high) or deadline.expired:
                break
            level = math.sqrt(low * high) if 0 < 4 * low < high else (low + high) / 2

    if bound is not None and reached is not None and bound > reached:
        bound = None  # A point outweighs a certificate, which holds only to a tolerance.
    if reached is not None and bound is not None and closed(bound, reached):
        status = Status.OPTIMAL
    elif deadline.expired and not closed(low, high):
        status = Status.LIMIT
    elif reached is not None:
        status = Status.FEASIBLE
    else:
        status = last.status if last.status in (Status.INFEASIBLE, Status.LIMIT) else Status.STALLED
    return Bracket(status=status, solution=best or last, level=reached, bound=bound, history=tuple(history))


def _check(problem_at: object, low: object, high: object, tolerance: object) -> None:
    if not callable(problem_at):
        raise InputError(f"bisect takes a function from a level to a Problem; got {problem_at!r}.")
    if not (
        isinstance(low, Real) and isinstance(high, Real) and -math.inf < float(low) < float(high) < math.inf
    ):
        raise InputError(f"bisect needs finite levels with low < high; got {low!r} and {high!r}.")
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance must be a number between 0 and 1; got {tolerance!r}.")
