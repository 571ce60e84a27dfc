"""The function that solves a Problem."""

from typing import Any

from lmiform import registry
from lmiform.errors import InputError
from lmiform.ir import Problem
from lmiform.lowering import lower
from lmiform.runtime import Deadline, show_progress
from lmiform.runtime.processes.cutoff import cutoff_after
from lmiform.runtime.processes.pool import OutOfTime
from lmiform.solving.backend import Backend
from lmiform.solving.convex import solve_convex
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.strategy import Strategy, default_strategy
from lmiform.solving.sweeps import solve_in_sweep


def solve(
    problem: Problem,
    *,
    backend: "str | Backend" = "auto",
    strategy: "str | Strategy | None" = None,
    time_limit: float | None = None,
    progress: bool = False,
    start: Any = None,
    reuse: Solution | None = None,
) -> Solution:
    """Solve a problem, and verify the answer against the problem's own constraints.

    `backend` and `strategy` are names or objects; `time_limit` is in seconds. The strategy, and the point
    `start` that it sets out from (a Solution, or a dict from variables to arrays), are used only if there
    are rank constraints.

    `reuse` is a solution of a problem that differs only in its objective and in the constants of its
    constraints, whose lowering is then not repeated; any other is ignored. A problem from `Problem.at`
    needs none.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes an lmiform.Problem; got {type(problem).__name__}.")
    if reuse is not None and not isinstance(reuse, Solution):
        raise InputError(f"reuse takes an earlier Solution; got {type(reuse).__name__}.")
    problem.require_values()
    deadline = Deadline(time_limit)
    solver: Backend = registry.resolve("backend", backend, Backend)
    solver.require()
    with show_progress(progress), cutoff_after(deadline.remaining):
        try:
            if strategy is not None or problem.ranks:
                chosen = default_strategy(problem) if strategy is None else strategy
                heuristic = registry.resolve("strategy", chosen, Strategy)
                if problem.ranks:
                    return heuristic.solve(problem, solver, deadline, start=start)
            if problem.template is not None:
                return solve_in_sweep(problem, solver, deadline)
            return solve_convex(lower(problem, reuse=reuse.lowered if reuse else None), solver, deadline)
        except OutOfTime as late:
            return Solution(problem=problem, status=Status.LIMIT, message=str(late))
