"""The induced L2 error under any motion of the parameters, bounded and lowered with one Lyapunov function.

The error system has the states x of the family and xr of the model. If in some states ``T [x; xr]`` the
bounded-real inequality holds with P = I and the level γ at every vertex, then it holds at every member, and
along any path through them. A step changes P and the model together. Their product is bounded by
``X Y + Yᵀ Xᵀ ⪯ (X W + Yᵀ W⁻ᵀ)(X W + Yᵀ W⁻ᵀ)ᵀ / 2``, which is convex and exact where the step is zero, so
the level never rises.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.ir import Matrix, Problem, Scalar, Symmetric, block
from lmiform.numerics import Array
from lmiform.reduction import Task
from lmiform_problems.families.gramians import Balanced, change
from lmiform_problems.families.terms import Form, Terms

#: The share of its decay that the Lyapunov function must keep in reserve.
_MARGIN = 1e-6


class Storage(NamedTuple):
    """A model, and the storage function ``|T [x; xr]|²`` that proves its `gamma`."""

    model: Terms
    T: Array
    gamma: float
    #: How a step's bound divides between P and the model.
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
    model, T, gamma, tilt = last
    inverse, N, r, (p, m), root = np.linalg.inv(T), len(T), model.order, model.D.shape[1:], np.sqrt(gamma)
    members = [error_system(G.at(theta), model.at(theta)) for theta in vertices]
    members = [(T @ A @ inverse, T @ B / root, C @ inverse / root, D / gamma) for A, B, C, D in members]
    # States in which the mean decay is diagonal, and the unit of time in which it is near one.
    decay, axes = np.linalg.eigh(-np.mean([change(A.T, np.eye(N), G.dt) for A, *_ in members], axis=0))
    decay = np.maximum(np.abs(decay), 1e-9 * np.abs(decay).max())
    members = [(axes.T @ A @ axes, axes.T @ B, C @ axes, D) for A, B, C, D in members]
    T, inverse = axes.T @ T, inverse @ axes
    sizes = np.append(decay**-0.5, np.ones(p + m)) if G.dt is None else np.ones(2 * N + p + m)

    # A change of the model's matrices enters as U [dA V, dB] and -[dC V, dD], with U and V orthonormal.
    (U, left), (V, right) = np.linalg.qr(T[:, N - r :]), np.linalg.qr(inverse[N - r :].T)
    W, Z = (np.linalg.cholesky(side.T * decay @ side) for side in (U, V))
    shapes = {"A": (r, r), "B": (r, m), "C": (p, r), "D": (p, m)}
    moves = {
        name: {j: Matrix(f"Δ{name}{j}", *shape) for j in np.flatnonzero(form[name] if form else [])}
        for name, shape in shapes.items()
    }
    P, level, constraints, pairs = Symmetric("P", N), Scalar("γ"), [], []
    for theta, (A, B, C, D) in zip(vertices, members, strict=True):
        dA, dB, dC, dD = (
            sum((theta[j] * M for j, M in moves[name].items()), np.zeros(shapes[name])) for name in shapes
        )
        dA, dB, dC = W @ dA @ Z.T @ V.T, W @ dB, dC @ Z.T @ V.T
        rows = _bounded_real(P, A, B, C - dC, D - dD, level, G.dt, U @ dA, U @ dB)
        rows[0][0] = rows[0][0] + _MARGIN * np.diag(decay)
        F = np.diag(sizes) @ block(rows) @ np.diag(sizes)
        if form and r:
            place = np.eye(len(sizes))[:, (G.dt is not None) * N :][:, :N]
            X = place @ (P - np.eye(N)) @ U @ W
            Y = (
                np.eye(len(sizes), N) @ dA.T + np.eye(len(sizes), m, p + m - len(sizes)) @ dB.T
            ) @ np.linalg.inv(W).T
            pairs.append((X := np.diag(sizes) @ X, Y := np.diag(sizes) @ Y))
            F = block([[F, tilt * X + Y / tilt], [..., -2 * np.eye(r)]])
        constraints.append(F << 0)
    solution = task.attempt(Problem(constraints, minimize=level))
    if not solution.has_point or np.linalg.eigvalsh(solution[P])[0] <= 0:
        return None

    into, out_of = np.linalg.solve(left, W), Z.T @ np.linalg.inv(right).T
    factors = {
        "A": (into, out_of, 1),
        "B": (into, np.eye(m), root),
        "C": (np.eye(p), out_of, root),
        "D": (np.eye(p), np.eye(m), gamma),
    }
    stacks = {name: getattr(model, name).copy() for name in shapes}
    for name, (L, R, factor) in factors.items():
        for j, M in moves[name].items():
            stacks[name][j] += factor * L @ solution[M] @ R
    model, T = replace(model, **stacks), np.linalg.cholesky(solution[P]).T @ T
    if pairs:
        first, second = (np.linalg.norm([solution[pair[i]] for pair in pairs]) for i in (0, 1))
        tilt = float(np.clip(np.sqrt(second / first), tilt / 2, 2 * tilt)) if first else tilt
    gamma = proven_level([error_system(G.at(theta), model.at(theta)) for theta in vertices], T, G.dt)
    return Storage(model, T, gamma, tilt) if gamma < np.inf else None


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
