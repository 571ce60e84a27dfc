"""An H∞ controller of a given order, by LMIs with a rank constraint.

The numbers in the comments are those of D. Ankelhed, A. Helmersson and A. Hansson, "Suboptimal model
reduction using LMIs with convex constraints", section IV.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space

from lmiform import InputError, SolveError
from lmiform.ir import Expression, Matrix, Problem, Scalar, Symmetric, block, rank, strict
from lmiform.numerics import Array
from lmiform.reduction import Candidate, Task
from lmiform.systems import StateSpace, from_system_matrix
from lmiform_problems.loops.full_order import optimum
from lmiform_problems.loops.plant import Plant
from lmiform_problems.loops.truncation import LoopMethod

#: The margin of the inequalities, where the level is near one. It leaves room for the controller.
_MARGIN = 1e-4


@dataclass(frozen=True)
class LoopRank(LoopMethod):
    """The synthesis LMIs with their rank constraint. To keep a response, the full loop joins the plant."""

    name = "loop-rank"
    norms = ("hinf",)
    options = frozenset({"strategy"})
    max_states: int | None = 60

    def reduce(self, task: Task) -> Candidate:
        plant: Plant = task.target.error_plant
        if len(plant.A) > (self.max_states or np.inf):
            raise InputError(
                f"Method '{self.name}' works on at most {self.max_states} states, and its LMIs would have "
                f"{len(plant.A)}. Use method='auto', or a method object with a larger max_states."
            )
        if not len(plant.A):
            raise InputError(f"Method '{self.name}' needs a plant with states. Use method='auto'.")
        level = max(optimum(plant, "hinf"), 1e-2 * np.abs(plant.B1).max() * np.abs(plant.C1).max()) or 1.0
        plant, order = _scaled(plant, level), min(task.order, len(plant.A))
        problem, X, Y = synthesis(plant, order)
        solution = task.solve(problem)
        K = controller(task, plant, _lyapunov_factor(solution[X], solution[Y], order))
        if K is None or not plant.closed(K).is_stable():
            lack = (
                "left no room for a controller" if solution.verified else "did not meet the rank constraint"
            )
            raise SolveError(f"Strategy '{solution.strategy}' {lack}.")
        if solution.verified:
            return Candidate(K, gamma=level * solution[problem.objective])
        return Candidate(
            K, notes=("The rank constraint was not met; this is the nearest controller of the order.",)
        )


def synthesis(plant: Plant, order: int) -> tuple[Problem, Expression, Expression]:
    """Problem (7), and its X and Y."""
    n = len(plant.A)
    X, Y, gamma, I = Symmetric("X", n), Symmetric("Y", n), Scalar("γ"), np.eye(n)
    constraints = []
    for P, S in ((plant, X), (plant.dual, Y)):  # (7a) and (7b)
        N = block_diag(null_space(np.hstack([P.C2, P.D21])), np.eye(len(P.C1)))
        constraints.append(strict(N.T @ bounded_real(P, S, gamma) @ N << 0, margin=_MARGIN))
    constraints.append(rank(block([[X, I], [I, Y]])) <= n + order)  # (7c) and (7d)
    return Problem(constraints, minimize=gamma), X, Y


def bounded_real(P: Plant, S: Expression | Array, gamma: Expression) -> Expression:
    z, w = P.D11.shape
    return block(
        [
            [S @ P.A + P.A.T @ S, S @ P.B1, P.C1.T],
            [P.B1.T @ S, -gamma * np.eye(w), P.D11.T],
            [P.C1, P.D11, -gamma * np.eye(z)],
        ]
    )


def controller(task: Task, plant: Plant, R: Array) -> StateSpace | None:
    """The controller with the least level for a closed-loop Lyapunov matrix RᵀR, if any: inequality (6)."""
    order = len(R) - len(plant.A)
    P = plant.augmented(order).in_coordinates(R, np.linalg.inv(R))  # There RᵀR is the identity.
    K, gamma = Matrix("K", P.B2.shape[1], len(P.C2)), Scalar("γ")
    lemma = bounded_real(P.under(K), np.eye(len(R)), gamma) << 0  # type: ignore[arg-type]
    # There is no answer without this step, so it may pass the time limit a little.
    limit = task.deadline.remaining and max(task.deadline.room - 0.8, 0.5)
    solution = task.attempt(Problem([lemma], minimize=gamma), time_limit=limit)
    return from_system_matrix(solution[K], order) if solution.has_point else None


def _lyapunov_factor(X: Array, Y: Array, order: int) -> Array:
    """R with ``RᵀR = [X N; Nᵀ I]``, where ``N Nᵀ`` is the part of ``X - Y⁻¹`` that is largest beside Y⁻¹.

    The product is never formed, since rounding can make it indefinite.
    """
    try:
        L = np.linalg.cholesky(Y)
    except np.linalg.LinAlgError:
        raise SolveError("The LMIs' solution is not positive definite. Try another strategy.") from None
    values, V = np.linalg.eigh(L.T @ X @ L - np.eye(len(X)))
    kept = slice(len(X) - order, None)
    N = np.linalg.solve(L.T, V[:, kept] * np.sqrt(np.maximum(values[kept], 0)))
    return np.block([[np.linalg.inv(L), np.zeros_like(N)], [N.T, np.eye(order)]])


def _scaled(P: Plant, level: float) -> Plant:
    """The plant with closed loops smaller by `level`, and w and z of like size."""
    tilt = np.sqrt((np.abs(P.B1).max() or 1.0) / (np.abs(P.C1).max() or 1.0))
    w, z = 1 / (tilt * np.sqrt(level)), tilt / np.sqrt(level)
    return P._replace(B1=w * P.B1, C1=z * P.C1, D11=P.D11 / level, D12=z * P.D12, D21=w * P.D21)
