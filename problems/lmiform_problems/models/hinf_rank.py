"""The exact H∞ reduction problem, with its rank constraint.

A model of order k with an error of at most γ exists exactly when the inequalities below have a solution.
They are Theorem 1 of Y. Ebihara and T. Hagiwara, "On model reduction using LMI's", and problem (10) of
D. Ankelhed, A. Helmersson and A. Hansson, "Suboptimal model reduction using LMIs with convex
constraints". The two are the same with ``P11 = Q`` and ``X = γ² P⁻¹``.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmiform import InputError, SolveError
from lmiform.descent import Trial
from lmiform.ir import Problem, Scalar, Symmetric, block, rank
from lmiform.numerics import Array
from lmiform.reduction import Candidate, Task
from lmiform.solving import Solution
from lmiform_problems.models.bounded_real import rebuild
from lmiform_problems.models.ebihara import EbiharaTwoStep, first_step, lyapunov_inequalities
from lmiform_problems.models.fallback import in_time
from lmiform_problems.models.iterative import RankMethod, searched, unimproved

Point = tuple[Array, Array, float]
"""Q, X and γ."""


@dataclass(frozen=True)
class HinfRank(RankMethod):
    """Lower γ under the rank constraint, from the optimum of Ebihara's convex restriction."""

    name = "hinf-rank"

    def reduce(self, task: Task) -> Candidate:
        return in_time(task, lambda: _improve(task, first_step(task)))


def _improve(task: Task, start: Point) -> Candidate:
    """The start's model, unless the strategy finds a better one."""
    first = rebuild(task, *start)
    first = replace(first, tried=(Trial(EbiharaTwoStep.name, task.error(first.model)),))
    if task.deadline.expired:
        return first
    if not task.order or start[2] <= (1 + 1e-5) * task.hsv[task.order]:
        return replace(
            first, notes=("The convex restriction is exact at this order, so no strategy was needed.",)
        )
    try:
        solution, point = _theorem_one(task, start)
    except InputError:  # The strategy needs a coupling block.
        solution, point = _problem_ten(task, start)
    if point is not None and point[2] < (1 - 1e-6) * start[2]:
        with suppress(SolveError):
            model = rebuild(task, *point).model
            if (error := task.error(model)) < start[2]:
                best = model if error <= first.tried[0].error else first.model
                return Candidate(
                    best, gamma=max(point[2], error), tried=(*first.tried, Trial(HinfRank.name, error))
                )
    return replace(first, notes=unimproved(task, solution, EbiharaTwoStep.name))


def _theorem_one(task: Task, start: Point) -> tuple[Solution, Point | None]:
    n, (Q0, X0, gamma0) = task.system.order, start
    Q, X, level = Symmetric("P11", n), Symmetric("X", n), Scalar("γ²")
    S = np.diag(np.maximum(task.hsv, gamma0) ** -0.5)  # Strong and weak states count alike.
    constraints = [
        lyapunov_inequalities(task.system, Q, X, level),  # (8a), (8b)
        rank(S @ (Q - X) @ S) <= task.order,  # (8c)
    ]
    solution = searched(task, Problem(constraints, minimize=level), {Q: Q0, X: X0, level: gamma0**2})
    return solution, (solution[Q], solution[X], np.sqrt(abs(solution[level]))) if solution.verified else None


def _problem_ten(task: Task, start: Point) -> tuple[Solution, Point | None]:
    A, B, C, n, (Q0, X0, gamma0) = task.system.A, task.system.B, task.system.C, task.system.order, start
    Q, P, gamma = Symmetric("Q", n), Symmetric("P", n), Scalar("γ")
    P0 = gamma0**2 * np.linalg.inv(X0)
    S = np.diag(np.concatenate([Q0.diagonal(), P0.diagonal()]) ** -0.5)
    constraints = [
        Q @ A + A.T @ Q + C.T @ C << 0,  # (10b)
        A @ P + P @ A.T + B @ B.T << 0,  # (10c)
        rank(S @ block([[Q, gamma * np.eye(n)], [gamma * np.eye(n), P]]) @ S)
        <= n + task.order,  # (10d), (10e)
        gamma >= task.hsv[task.order],  # (10f): no lower level is feasible
    ]
    solution = searched(task, Problem(constraints, minimize=gamma), {Q: Q0, P: P0, gamma: gamma0})
    if not solution.verified:
        return solution, None
    return solution, (solution[Q], solution[gamma] ** 2 * np.linalg.inv(solution[P]), solution[gamma])
