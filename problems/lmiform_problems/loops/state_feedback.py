"""The Riccati equation of a plant whose states are all measured. That of its dual is the estimator's."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from lmiform import SolveError
from lmiform.numerics import Array
from lmiform_problems.loops.objectives import lyapunov
from lmiform_problems.loops.plant import Plant

#: The residual of a solution, as a share of the equation's terms.
_SOLVED = 1e-6


def regular(plant: Plant) -> tuple[Plant, Array]:
    """The state-feedback problem with a cost on every control, and the basis of its states.

    A control that costs nothing can set the states that it drives at will, so they become controls.
    """
    basis = np.eye(len(plant.A))
    while True:
        A, B1, B2, C1, C2, D11, D12, _ = plant
        _, values, Vt = np.linalg.svd(D12)
        rank = int(np.sum(values > 1e-12 * np.abs(np.hstack([C1, D12])).max()))
        costly, free = Vt[:rank].T, Vt[rank:].T
        U, values, _ = np.linalg.svd(B2 @ free)
        driven = int(np.sum(values > 1e-12 * np.abs(np.hstack([A, B2])).max(initial=0.0)))
        if not driven:
            return plant._replace(B2=B2 @ costly, D12=D12 @ costly), basis
        V, W = U[:, :driven], U[:, driven:]
        B2, D12 = W.T @ np.hstack([B2 @ costly, A @ V]), np.hstack([D12 @ costly, C1 @ V])
        plant, basis = Plant(W.T @ A @ W, W.T @ B1, B2, C1 @ W, C2 @ W, D11, D12, plant.D21), basis @ W


def riccati(plant: Plant, gamma: float, margin: float = 1e-8) -> Array:
    """The stabilizing solution for state feedback at a level; that for H2 if the level is infinite.

    Its poles keep `margin` from the axis.
    """
    A, C, w = plant.A, plant.C1, plant.B1.shape[1] * bool(np.isfinite(gamma))
    if not len(A):
        return A
    lengths = np.linalg.norm(plant.D12, axis=0)
    B = np.hstack([plant.B1[:, :w] / gamma, plant.B2 / lengths])
    D = np.hstack([plant.D11[:, :w] / gamma, plant.D12 / lengths])
    R = D.T @ D - np.diag(np.arange(B.shape[1]) < w)
    with suppress(np.linalg.LinAlgError, ValueError):
        X = _from_hamiltonian(A, B, C, D, R)
        for _ in range(4):  # Newton's method takes up what a badly scaled Hamiltonian has lost.
            coupling = B.T @ X + D.T @ C
            F = -np.linalg.solve(R, coupling)
            terms = [A.T @ X, X @ A, C.T @ C, coupling.T @ F]
            T, Z = la.schur(A + B @ F)
            if not np.diag(T).max() < -margin:
                break
            rounding = 1e-13 * (np.abs(A + B @ F).T @ np.abs(X)).max()
            if np.abs(sum(terms)).max() <= _SOLVED * max(np.abs(term).max() for term in terms) + rounding:
                return X
            step = Z @ lyapunov(T, Z.T @ sum(terms) @ Z, dual=True) @ Z.T
            X = X + (step + step.T) / 2
    raise SolveError("A Riccati equation of the plant has no stabilizing solution.")


def _from_hamiltonian(A: Array, B: Array, C: Array, D: Array, R: Array) -> Array:
    """A first solution, to be checked. SciPy's solver turns away many that Newton's method mends."""
    n, free = len(A), A - B @ np.linalg.solve(R, D.T @ C)
    H = np.block(
        [[free, -B @ np.linalg.solve(R, B.T)], [C.T @ (D @ np.linalg.solve(R, D.T @ C) - C), -free.T]]
    )
    H, _, _, scales, _ = la.lapack.dgebal(np.asarray_chkfinite(H), scale=1, permute=0)
    Z = scales[:, None] * la.schur(H, sort="lhp")[1][:, :n]
    X = np.linalg.solve(Z[:n].T, Z[n:].T)
    return (X + X.T) / 2


def feedback(plant: Plant, X: Array) -> Array:
    """The gain on the states that belongs to X."""
    return -np.linalg.solve(plant.D12.T @ plant.D12, plant.B2.T @ X + plant.D12.T @ plant.C1)
