"""Solving one problem at many values of its parameters, with one lowering for as long as that fits."""

from dataclasses import replace

from lmiform.ir import Problem
from lmiform.lowering.lowered import lower, refill
from lmiform.runtime import Deadline
from lmiform.solving.backend import Backend
from lmiform.solving.convex import CONCLUSIVE, solve_convex
from lmiform.solving.solution import Attempt, Solution


def solve_in_sweep(problem: Problem, backend: Backend, deadline: Deadline) -> Solution:
    """Solve a problem from `Problem.at`. What an earlier lowering leaves undecided gets one of its own."""
    assert problem.template is not None
    kept, attempts = problem.template.kept, tuple[Attempt, ...]()
    if "lowered" in kept and (lowered := refill(kept["lowered"], problem)) is not None:
        solution = solve_convex(lowered, backend, deadline)
        if solution.status in CONCLUSIVE or deadline.expired:
            return solution
        attempts = solution.attempts
    lowered = kept["lowered"] = lower(problem)
    solution = solve_convex(lowered, backend, deadline)
    return replace(solution, attempts=attempts + solution.attempts)
