"""Bisection on the level of a quasi-convex problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lmiform import runtime
from lmiform.errors import InputError
from lmiform.ir import Problem
from lmiform.solving.backend import Backend
from lmiform.solving.driver import solve
from lmiform.solving.infeasibility.reach import point_sizes, reaches, residual_shares
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.strategy import Strategy

_RESOLUTION = 1e-12
"""No bracket gets narrower than this share of the first one, so a search that closes on zero ends."""


@dataclass(frozen=True, kw_only=True)
class Bracket:
    """What `bisect` found out about the best feasible level: it is between `bound` and `level`."""

    status: Status
    """`optimal` if the two are within the tolerance, `feasible` if there is only a point, `infeasible` if
    the first level is, `limit` if time ran out, and `stalled` if no level was decided in favour."""
    solution: Solution
    """The verified point at `level`. If there is none, the solution of the last level tried."""
    level: float | None
    """The best level that has a verified point."""
    bound: float | None
    """The nearest level that was proven infeasible, with room to spare for points as large as those found
    near it. A level that was left undecided never counts."""
    history: tuple[tuple[float, Status], ...]
    """Each level tried, with how its solve ended."""


def bisect(
    problem_at: Callable[[float], Problem],
    low: float,
    high: float,
    *,
    maximize: bool = False,
    tolerance: float = 1e-4,
    achieved: Callable[[Solution], float] | None = None,
    backend: "str | Backend" = "auto",
    strategy: "str | Strategy | None" = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Bracket:
    """Find the least level from `low` to `high` at which ``problem_at(level)`` is feasible.

    A problem that is feasible at one level must be feasible at every higher one. `high` is tried first.
    With `maximize` all is mirrored: the greatest level is found, and `low` is tried first.

    `tolerance` is the relative width at which the search stops. If the level enters only the constants of
    constraints on the same variables, the problem is lowered once.

    `achieved` measures the level that a point really reaches (not finite for a point of no use). It then
    takes the place of the verification of constraints, and lets the search skip levels.

    Returns:
        The best `level` with a verified point, that `solution`, the nearest `bound` that was proven
        infeasible, a `status` and the `history` of the levels that were tried.
    """
    _check(problem_at, low, high, tolerance)
    deadline, floor = runtime.Deadline(time_limit), _RESOLUTION * (high - low)
    best = last = reached = None
    certificates: dict[float, np.ndarray | None] = {}
    points: dict[float, np.ndarray] = {}
    history: list[tuple[float, Status]] = []
    sign = -1.0 if maximize else 1.0  # The search minimizes `sign` times the user's level.
    low, high = sorted((sign * low, sign * high))
    level = high

    def signed(value: float) -> float:
        return sign * value + 0.0

    def closed(lower: float, upper: float) -> bool:
        return upper - lower <= max(max(tolerance, 1e-14) * max(abs(lower), abs(upper)), floor)

    with runtime.show_progress(progress), runtime.progress("bisection") as advance:
        while True:
            problem = problem_at(signed(level))
            if not isinstance(problem, Problem):
                raise InputError(f"The function given to bisect must return a Problem; got {problem!r}.")
            last = solve(
                problem, backend=backend, strategy=strategy, time_limit=deadline.remaining, reuse=last
            )
            history.append((signed(level), last.status))
            value = level if last.verified else math.inf
            if achieved is not None and last.has_point:
                value = signed(float(achieved(last)))
                value = value if math.isfinite(value) else math.inf
            if value < (math.inf if reached is None else reached):
                best, reached, high = last, value, min(high, value)
                if last.lowered is not None and last.point is not None:
                    points[value] = point_sizes(last.lowered, last.point)
            if last.status == Status.INFEASIBLE:
                lowered, z = last.lowered, last.z
                certificates[level] = None if lowered is None or z is None else residual_shares(lowered, z)
            if not value <= level + tolerance / 4 * abs(level) and not deadline.expired:
                low = level
            least, most = sorted((signed(low), signed(high)))
            advance(f"{least:.6g} to {most:.6g}")
            if closed(low, high) or deadline.expired:
                break
            level = signed(math.sqrt(least * most) if 0 < 4 * least < most else (least + most) / 2)

    bound = _bound(certificates, points)
    if reached is not None and max(certificates, default=reached) > reached:
        bound = None  # A point outweighs a certificate, which holds only to rounding.
    if reached is not None and bound is not None and closed(bound, reached):
        status = Status.OPTIMAL
    elif deadline.expired and not closed(low, high):
        status = Status.LIMIT
    elif reached is not None:
        status = Status.FEASIBLE
    else:
        status = last.status if last.status in (Status.INFEASIBLE, Status.LIMIT) else Status.STALLED
    reached, bound = (None if end is None else signed(end) for end in (reached, bound))
    return Bracket(status=status, solution=best or last, level=reached, bound=bound, history=tuple(history))


def _bound(certificates: dict[float, np.ndarray | None], points: dict[float, np.ndarray]) -> float | None:
    """The greatest level whose certificate would exclude a point of the size to be expected there.

    Points grow towards the least feasible level, so that is the size as far above it as the level is below.
    """
    for level, shares in sorted(certificates.items(), reverse=True):
        if shares is None or not points:
            return level
        least = min(points)
        mirrored = max(other for other in points if other - least <= abs(least - level))
        if reaches(shares, points[mirrored]):
            return level
    return None


def _check(problem_at: object, low: object, high: object, tolerance: object) -> None:
    if not callable(problem_at):
        raise InputError(f"bisect takes a function from a level to a Problem; got {problem_at!r}.")
    if not (
        isinstance(low, Real) and isinstance(high, Real) and -math.inf < float(low) < float(high) < math.inf
    ):
        raise InputError(f"bisect needs finite levels with low < high; got {low!r} and {high!r}.")
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance must be a number between 0 and 1; got {tolerance!r}.")
