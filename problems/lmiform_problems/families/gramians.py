"""Generalized Gramians: one pair that bounds the Gramians at every vertex, and so under any motion.

If P and Q satisfy ``A P + P Aᵀ + B Bᵀ ≺ 0`` and ``Aᵀ Q + Q A + Cᵀ C ≺ 0`` at the vertices, or their
counterparts in discrete time, then truncation in states that balance them errs by at most twice the sum of
the values that go, however fast the parameters move. Equal values count once, which a rank constraint can
bring about.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform import SolveError, registry
from lmiform.ir import Problem, Scalar, Symmetric, block, block_diag, rank, trace
from lmiform.numerics import Array
from lmiform.reduction import Task
from lmiform.solving import Strategy, default_strategy
from lmiform_problems.families.terms import Terms, combined

#: The rounds that reweight the Gramians, and the gain under which they end.
_ROUNDS, _GAIN = 4, 0.03
#: What the states that stay count in a Gramian's trace, beside those that go.
_KEPT = 0.02
#: The share of a strict Lyapunov matrix that every Gramian gets, which keeps it definite.
_INWARD = 1e-9
#: The steps of a strategy that the caller did not tune, for a family of 16 states.
_STRATEGY_STEPS = 60


class Balanced(NamedTuple):
    """A family in the states ``T x``, in which both generalized Gramians are ``diag(values)``."""

    terms: Terms
    values: Array
    T: Array

    def bound(self, order: int) -> float:
        return 2 * float(self.values[order:].sum())

    def truncated(self, order: int) -> Terms:
        """In states in which it is dissipative."""
        roots, kept = np.sqrt(self.values[:order]), np.eye(order, len(self.values))
        return replace(self.terms.projected(roots[:, None] * kept, kept.T / roots), E=None)


def balanced(task: Task, G: Terms, T: Array, vertices: Array) -> Balanced:
    """From a family that is strictly dissipative in the states ``T x``. Rounds lower the values that go."""
    n, r, I = G.order, task.order, np.eye(G.order)
    means = [_vertices(G, vertices.mean(axis=0)[None], dual)[0] for dual in (0, 1)]
    sizes = [np.linalg.norm(B.T / np.sqrt(np.diag(-lyapunov(A, I, G.dt))), 2) ** 2 for A, B in means]
    scales = [np.full(n, size or max(sizes) or 1.0) for size in sizes]
    inner, weights = [scale[0] * I for scale in scales], np.ones(n)
    rounds: list[Balanced] = []
    while len(rounds) < _ROUNDS:
        try:
            P, Q = (
                _gramian(task, _vertices(G, vertices, dual), G.dt, scales[dual], weights, inner[dual])
                for dual in (0, 1)
            )
        except SolveError:
            if not rounds:
                raise
            break
        found, move, back = _balancing(G, T, P, Q)
        rounds.append(found)
        if task.deadline.expired or (rounds[1:] and found.bound(r) > (1 - _GAIN) * rounds[-2].bound(r)):
            break
        G, T, scales = found.terms, found.T, [found.values] * 2
        inner = [move @ inner[0] @ move.T, back.T @ inner[1] @ back]
        weights = np.where(np.arange(n) < r, _KEPT * found.values[r] / found.values, 1)
    return min(rounds, key=lambda each: each.bound(r))


def sharpened(task: Task, start: Balanced, vertices: Array) -> Balanced | None:
    """Gramians whose values past the order are all one level, as low as the task's strategy can find.

    With ``X = γ² P⁻¹`` that is ``rank(Q - X) ≤ order``. The start has ``Q - X`` in the leading states.
    """
    G, r, n, unit = start.terms, task.order, len(start.values), start.values[task.order]
    # Here Q and X are near the identity in the states that go, and the level is near one.
    roots = np.sqrt(np.maximum(start.values, 1e-4 * unit))
    G = G.in_states(np.diag(roots), np.diag(1 / roots))
    G, level = replace(G, B=G.B / unit), Scalar("γ²")

    def inequalities(Q: Any, X: Any) -> list[Any]:
        found = []
        for theta in vertices:
            A, B, C, _, _ = G.at(theta)
            S, I = _evening(A, G.dt), np.eye(B.shape[1])
            cross, own = (X @ B, 0 * I) if G.dt is None else (A.T @ X @ B, B.T @ X @ B)
            found.append(S @ (lyapunov(A.T, Q, G.dt) + C.T @ C) @ S << 0)
            found.append(block([[S @ lyapunov(A.T, X, G.dt) @ S, S @ cross], [..., own - level * I]]) << 0)
        return found

    Q, X, Z = Symmetric("Q", n), Symmetric("X", n), Symmetric("Z", r)
    gap = block_diag(Z, np.zeros((n - r, n - r)))
    first = task.attempt(Problem([*inequalities(X + gap, X), *[Z >> 0] * bool(r)], minimize=level))
    if not first.has_point:
        return None
    point = {Q: first[X + gap], X: first[X], level: first[level]}
    if r and not task.deadline.expired:
        problem = Problem([*inequalities(Q, X), rank(Q - X) <= r], minimize=level)
        solution = task.attempt(problem, strategy=_strategy(task, problem, n, len(vertices)), start=point)
        point = {variable: solution[variable] for variable in point} if solution.verified else point
    try:
        P = point[level] * unit**2 * np.linalg.inv(point[X])
        return _balancing(replace(G, B=G.B * unit), roots[:, None] * start.T, P, point[Q])[0]
    except np.linalg.LinAlgError:
        return None


def lyapunov(A: Array, P: Any, dt: float | None) -> Any:
    return A @ P + P @ A.T if dt is None else A @ P @ A.T - P


def _strategy(task: Task, problem: Problem, states: int, vertices: int) -> Strategy:
    """Limits that were left as they came tighten as the steps get dearer."""
    strategy = registry.resolve("strategy", task.strategy or default_strategy(problem), Strategy)
    if strategy.max_steps == type(strategy).max_steps:
        steps = _STRATEGY_STEPS * min((16 / states) ** 2 * 4 / max(vertices, 4), 1)
        strategy = replace(strategy, max_steps=max(int(steps), 10))
    return replace(strategy, tolerance=5e-3) if strategy.tolerance == type(strategy).tolerance else strategy


def _vertices(G: Terms, vertices: Array, dual: int) -> list[tuple[Array, Array]]:
    A, B = (G.A.mT, G.C.mT) if dual else (G.A, G.B)
    return [(combined(theta, A), combined(theta, B)) for theta in vertices]


def _evening(A: Array, dt: float | None) -> Array:
    """A diagonal scaling that gives the rows of a Lyapunov inequality like sizes."""
    rates = np.abs(np.diag(A) - (dt is not None))
    return np.diag(np.maximum(rates, 1e-8 * np.abs(A).max()) ** -0.5)


def _gramian(
    task: Task,
    members: list[tuple[Array, Array]],
    dt: float | None,
    scales: Array,
    weights: Array,
    inner: Array,
) -> Array:
    """The one of least weighted trace, which is about as large as `scales`.

    The solver's point is moved along `inner`, a strict Lyapunov matrix, until the inequalities truly hold.
    """
    roots = np.sqrt(np.maximum(scales, 1e-8 * scales.max()))
    scaled = [(A * roots / roots[:, None], B / roots[:, None], _evening(A, dt)) for A, B in members]
    P, inner, weights = Symmetric("P", len(roots)), inner / roots / roots[:, None], weights * roots**2
    constraints = [S @ (lyapunov(A, P, dt) + B @ B.T) @ S << 0 for A, B, S in scaled]
    found = task.solve(Problem(constraints, minimize=trace(np.diag(weights / weights.sum()) @ P)))[P]
    try:
        excess = max(
            la.eigvalsh(S @ (lyapunov(A, found, dt) + B @ B.T) @ S, -S @ lyapunov(A, inner, dt) @ S)[-1]
            for A, B, S in scaled
        )
    except np.linalg.LinAlgError:
        raise SolveError("The family's Lyapunov function is lost in rounding. Use method='auto'.") from None
    return (found + (1.01 * max(excess, 0) + _INWARD) * inner) * roots * roots[:, None]


def _balancing(G: Terms, T: Array, P: Array, Q: Array) -> tuple[Balanced, Array, Array]:
    """Also the change of states, and its inverse."""
    S, R = np.linalg.cholesky(P), np.linalg.cholesky(Q)
    U, values, Vt = la.svd(R.T @ S, lapack_driver="gesvd")
    move, back = (R @ U / np.sqrt(values)).T, S @ Vt.T / np.sqrt(values)
    return Balanced(G.in_states(move, back), values, move @ T), move, back
