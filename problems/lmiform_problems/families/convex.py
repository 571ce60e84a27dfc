"""The induced L2 error under any motion of the parameters, bounded and lowered with one Lyapunov function.

The error system has the states x of the family and xr of the model. If in some states ``T [x; xr]`` the
bounded-real inequality holds with P = I and the level γ at every vertex, then it holds at every member, and
along any path through them. A step changes P and the model together. Their product is bounded by
``X Y + Yᵀ Xᵀ ⪯ (t X + Yᵀ / t)(t X + Yᵀ / t)ᵀ / 2``, which is convex and exact where the step is zero, so
the level never rises.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.ir import Matrix, Problem, Scalar, Symmetric, block
from lmiform.numerics import Array
from lmiform.reduction import Task
from lmiform.solving import Solution
from lmiform_problems.families.gramians import Balanced, lyapunov
from lmiform_problems.families.terms import Form, Terms

#: The share of its decay that the Lyapunov function must keep in reserve.
_MARGIN = 1e-6


class Storage(NamedTuple):
    """A model, and the storage function ``|T [x; xr]|²`` that proves its `gamma`."""

    model: Terms
    T: Array
    gamma: float
    #: The t by which a step's bound divides between P and the model.
    tilt: float = 1.0


def proven_level(members: list[tuple[Array, ...]], T: Array, dt: float | None) -> float:
    """The least level for which ``|T [x; xr]|²`` proves the bound, given `error_system` at each vertex."""
    inverse, n, level = np.linalg.inv(T), len(T), 0.0
    for A, B, C, D in members:
        F = np.block(_bounded_real(np.eye(n), T @ A @ inverse, T @ B, C @ inverse, D, 0.0, dt))
        states = len(F) - sum(D.shape)
        try:
            half = la.solve_triangular(
                np.linalg.cholesky(-F[:states, :states]), F[:states, states:], lower=True
            )
        except np.linalg.LinAlgError:
            return np.inf
        level = max(level, np.linalg.eigvalsh(F[states:, states:] + half.T @ half)[-1])
    return float(level)


def error_system(full: tuple[Array, ...], model: tuple[Array, ...]) -> tuple[Array, ...]:
    (A, B, C, D), (Ar, Br, Cr, Dr) = full[:4], model[:4]
    return la.block_diag(A, Ar), np.vstack([B, Br]), np.hstack([C, -Cr]), D - Dr


def certified(task: Task, balanced: Balanced, vertices: Array) -> Storage | None:
    """The truncation, with its least level. The guess is the Lyapunov matrix for a single value that goes."""
    values, r, model = balanced.values, task.order, balanced.truncated(task.order)
    gamma, kept = 2 * values[r], np.eye(len(values), r) / np.sqrt(values[:r])
    roots, I = np.sqrt(np.maximum(values, 1e-2 * gamma))[:, None], np.eye(len(values))
    factor = np.vstack([roots * np.hstack([I, -kept]), values[r] / roots * np.hstack([I, kept])])
    guess = Storage(model, np.linalg.qr(factor, mode="r") / np.sqrt(gamma), gamma)
    return step(task, balanced.terms, guess, vertices, None)


def step(task: Task, G: Terms, last: Storage, vertices: Array, form: Form | None) -> Storage | None:
    """A new Lyapunov matrix, and a new model if there is a `form` for it. None if the solver gave none."""
    T, decay, members = _normalized(G, last, vertices)
    change, tilt = _Change(last, T, decay, form), last.tilt
    N, r, (p, m) = len(T), last.model.order, G.D.shape[1:]
    S = np.diag(np.append(decay**-0.5, np.ones(p + m)) if G.dt is None else np.ones(2 * N + p + m))
    states, rows_of_PA, inputs = S[:, :N], S[:, -N - p - m : -p - m], S[:, -p - m : -p]

    P, level, constraints, pairs = Symmetric("P", N), Scalar("γ"), [], []
    for theta, (A, B, C, D) in zip(vertices, members, strict=True):
        dA, dB, dC, dD = change.at(theta)
        blocks = _bounded_real(P, A, B, C - dC, D - dD, level, G.dt, change.U @ dA, change.U @ dB)
        F: Any = S @ block(blocks) @ S + _MARGIN * states * decay @ states.T
        if form and r:
            X, Y = rows_of_PA @ (P - np.eye(N)) @ change.U, states @ dA.T + inputs @ dB.T
            pairs.append((X, Y))
            F = block([[F, tilt * X + Y / tilt], [..., -2 * np.eye(r)]])
        constraints.append(F << 0)
    solution = task.attempt(Problem(constraints, minimize=level))
    if not solution.has_point or np.linalg.eigvalsh(solution[P])[0] <= 0:
        return None

    model, T = change.applied(solution), np.linalg.cholesky(solution[P]).T @ T
    first, second = (np.linalg.norm([solution[pair[i]] for pair in pairs]) for i in (0, 1))
    tilt = float(np.clip(np.sqrt(second / first), tilt / 2, 2 * tilt)) if first else tilt
    gamma = proven_level([error_system(G.at(theta), model.at(theta)) for theta in vertices], T, G.dt)
    return Storage(model, T, gamma, tilt) if gamma < np.inf else None


def _normalized(G: Terms, last: Storage, vertices: Array) -> tuple[Array, Array, list[tuple[Array, ...]]]:
    """The error systems at a level of one, with P = I and a diagonal mean decay. Also T and that diagonal."""
    systems = [error_system(G.at(theta), last.model.at(theta)) for theta in vertices]
    T, inverse, root = last.T, np.linalg.inv(last.T), np.sqrt(last.gamma)
    changes = [lyapunov((T @ A @ inverse).T, np.eye(len(T)), G.dt) for A, *_ in systems]
    decay, axes = np.linalg.eigh(-np.mean(changes, axis=0))
    T, inverse = axes.T @ T, inverse @ axes
    members: list[tuple[Array, ...]] = [
        (T @ A @ inverse, T @ B / root, C @ inverse / root, D / root**2) for A, B, C, D in systems
    ]
    return T, np.maximum(np.abs(decay), 1e-9 * np.abs(decay).max()), members


class _Change:
    """The variables for a change of the model's terms, each scaled by the decay of the states that it moves.

    The error system's ``[A B]`` moves by ``U [dA dB]``, and its ``[C D]`` by ``-[dC dD]``.
    """

    def __init__(self, last: Storage, T: Array, decay: Array, form: Form | None) -> None:
        self._model, root = last.model, np.sqrt(last.gamma)
        n, (p, m) = len(T) - last.model.order, last.model.D.shape[1:]
        (U, left), (V, right) = np.linalg.qr(T[:, n:]), np.linalg.qr(np.linalg.inv(T)[n:].T)
        W, Z = (np.linalg.cholesky(side.T * decay @ side) for side in (U, V))
        self.U, self._V = U @ W, V @ Z
        into, out_of = np.linalg.solve(left, W), np.linalg.solve(right, Z).T
        inputs, outputs = root * np.eye(m), root * np.eye(p)
        #: The factors that carry a variable to the model's own states and units.
        self._sides = {
            "A": (into, out_of),
            "B": (into, inputs),
            "C": (outputs, out_of),
            "D": (outputs, inputs),
        }
        self._variables = {
            name: {
                j: Matrix(f"Δ{name}{j}", len(L), len(R)) for j in np.flatnonzero(form[name] if form else [])
            }
            for name, (L, R) in self._sides.items()
        }

    def at(self, weights: Array) -> tuple[Any, ...]:
        dA, dB, dC, dD = (
            sum((weights[j] * M for j, M in self._variables[name].items()), np.zeros((len(L), len(R))))
            for name, (L, R) in self._sides.items()
        )
        return dA @ self._V.T, dB, dC @ self._V.T, dD

    def applied(self, solution: Solution) -> Terms:
        stacks = {name: getattr(self._model, name).copy() for name in self._sides}
        for name, (L, R) in self._sides.items():
            for j, M in self._variables[name].items():
                stacks[name][j] += L @ solution[M] @ R
        return replace(self._model, **stacks)


def _bounded_real(
    P: Any, A: Array, B: Array, C: Any, D: Any, level: Any, dt: float | None, dA: Any = 0, dB: Any = 0
) -> list[list[Any]]:
    """The blocks, with the states first and then the inputs and outputs. dA and dB add to P A and P B."""
    PA, PB, (p, m) = P @ A + dA, P @ B + dB, D.shape
    inputs, outputs = -level * np.eye(m), -level * np.eye(p)
    if dt is None:
        return [[PA + PA.T, PB, C.T], [PB.T, inputs, D.T], [C, D, outputs]]
    zero = np.zeros((len(A), m + p))
    return [
        [-P, PA.T, zero[:, :m], C.T],
        [PA, -P, PB, zero[:, m:]],
        [zero[:, :m].T, PB.T, inputs, D.T],
        [C, zero[:, m:].T, D, outputs],
    ]
