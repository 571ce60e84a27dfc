"""The rank-constrained LMIs for H2 reduction, and the search on γ.

The numbers in the comments are those of the paper on H2 model reduction by alternating projections that
this follows, with the discrete-time ones second. A model of order r with an error of at most γ exists
exactly when the inequalities have a solution.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmiform.descent import Trial
from lmiform.ir import Problem, Symmetric, rank, trace
from lmiform.reduction import Candidate, Task
from lmiform.solving import Solution
from lmiform.systems import StateSpace, truncate
from lmiform_problems.models.h2_rank.models import improved, point_of, rebuild
from lmiform_problems.models.h2_rank.starts import best_modes
from lmiform_problems.models.iterative import RankMethod, searched, unimproved


@dataclass(frozen=True)
class H2Rank(RankMethod):
    """Start from the best subset of balanced modes, improve it, and lower γ under the rank constraint."""

    name = "h2-rank"
    norms = ("h2",)
    discrete = True
    max_states: int | None = 36

    def reduce(self, task: Task) -> Candidate:
        if not task.order:  # There is one model.
            constant = truncate(task.system, 0)
            return Candidate(constant, gamma=task.error(constant))
        subset = truncate(task.system, best_modes(task))
        best = improved(task, subset)
        error = task.error(best)
        tried = [Trial("balanced modes", task.error(subset)), Trial("improved start", error)]
        notes: tuple[str, ...] = ()
        if not task.deadline.expired:
            solution, model = _search(task, best, error)
            if model is not None and task.error(model) < (1 - 1e-9) * error:
                best, error = model, task.error(model)
                tried.append(Trial(self.name, error))
            else:
                notes = unimproved(task, solution, "a subset of the balanced modes")
        return Candidate(best, gamma=error, notes=notes, tried=tuple(tried))


def _search(task: Task, start: StateSpace, error: float) -> tuple[Solution, StateSpace | None]:
    """Theorems 1 and 2. The variables are ``X - Σ`` and ``X - Z``, which are as small as the error."""
    G, n = task.system, task.system.order
    Delta, E = Symmetric("X - Σ", n), Symmetric("X - Z", n)
    Z = np.diag(task.hsv) + Delta - E
    S = np.diag(np.maximum(task.hsv, task.hsv[task.order]) ** -0.5)  # Strong and weak modes count alike.
    constraints = [
        _lyapunov(G, Delta) << 0,  # (10), (17): the Gramian Σ makes the same an equation
        _lyapunov(G, E) << 0,  # (11), (18)
        rank(S @ Z @ S) <= task.order,  # (13) and (14), (20) and (21)
    ]
    problem = Problem(constraints, minimize=trace(G.C @ E @ G.C.T) / error**2)  # (12), (19)
    solution = searched(
        task, problem, {Delta: np.zeros((n, n)), E: point_of(G, start)}, "alternating-projection"
    )
    lower = solution.verified and solution[problem.objective] < 1 - 1e-7
    return solution, rebuild(task, solution[E], solution[Z]) if lower else None


def _lyapunov(G: StateSpace, X: Any) -> Any:
    return G.A @ X + X @ G.A.T if G.dt is None else G.A @ X @ G.A.T - X
