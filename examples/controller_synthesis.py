"""An H∞ controller of lower order than its plant, by LMIs with a rank constraint.

The numbers in the comments are those of D. Ankelhed, A. Helmersson and A. Hansson, "Suboptimal model
reduction using LMIs with convex constraints", section IV.

    python controller_synthesis.py [STRATEGY]
"""

import sys

import numpy as np
from scipy.linalg import block_diag, null_space

import lmiform as lf

# Two free masses joined by a spring and a weak damper. The control u pushes the first and a disturbance
# the second, whose position y is measured with noise. The outputs to keep small are that position and u.
A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, -0.2, 0.2], [1, -1, 0.2, -0.2]])
B1, B2 = np.array([[0, 0], [0, 0], [0, 0], [1, 0]]), np.array([[0], [0], [1], [0]])
C1, C2 = np.array([[0, 1, 0, 0], [0, 0, 0, 0]]), np.array([[0, 1, 0, 0]])
D11, D12, D21 = np.zeros((2, 2)), np.array([[0], [1]]), np.array([[0, 0.5]])
n, (p1, m1), m2, p2 = len(A), D11.shape, B2.shape[1], len(C2)


def lyapunov_matrix(order: int, strategy: str | None = None) -> tuple[np.ndarray, lf.Solution]:
    """The closed loop's Lyapunov matrix for a controller of this order, from a solution of (7)."""
    X, Y, gamma, I = lf.Symmetric("X", n), lf.Symmetric("Y", n), lf.Scalar("γ"), np.eye(n)
    Im, Ip = gamma * np.eye(m1), gamma * np.eye(p1)
    NX = block_diag(null_space(np.hstack([C2, D21])), np.eye(p1))
    NY = block_diag(null_space(np.hstack([B2.T, D12.T])), np.eye(m1))
    FX = lf.block([[X @ A + A.T @ X, X @ B1, C1.T], [B1.T @ X, -Im, D11.T], [C1, D11, -Ip]])
    FY = lf.block([[A @ Y + Y @ A.T, Y @ C1.T, B1], [C1 @ Y, -Ip, D11], [B1.T, D11.T, -Im]])
    constraints = [
        lf.strict(NX.T @ FX @ NX << 0, margin=1e-3),  # (7a); the margin leaves room for the controller
        lf.strict(NY.T @ FY @ NY << 0, margin=1e-3),  # (7b)
        lf.rank(lf.block([[X, I], [I, Y]])) <= n + order,  # (7c) and (7d)
    ]
    solution = lf.solve(lf.Problem(constraints, minimize=gamma), strategy=strategy)
    if not solution.verified:
        raise lf.SolveError(f"No controller of order {order} was found. {solution.message}")
    values, V = np.linalg.eigh(solution[X] - np.linalg.inv(solution[Y]))
    N = V[:, n - order :] * np.sqrt(np.maximum(values[n - order :], 0))
    return np.block([[solution[X], N], [N.T, np.eye(order)]]), solution


def closed_loop(K: object, order: int) -> tuple:
    """A, B, C and D of (5), for ``K = [KD KC; KB KA]`` as numbers or as a variable."""
    I, O = np.eye(order), np.zeros((order, order))
    into, out_of = block_diag(B2, I), block_diag(C2, I)
    feed, noise = np.hstack([D12, np.zeros((p1, order))]), np.vstack([D21, np.zeros((order, m1))])
    return (
        block_diag(A, O) + into @ K @ out_of,
        np.vstack([B1, np.zeros((order, m1))]) + into @ K @ noise,
        np.hstack([C1, np.zeros((p1, order))]) + feed @ K @ out_of,
        D11 + feed @ K @ noise,
    )


def synthesize(order: int, strategy: str | None = None) -> tuple[lf.StateSpace, lf.StateSpace, lf.Solution]:
    """The controller, the closed loop, and the solution whose objective is the level γ."""
    S, solution = lyapunov_matrix(order, strategy)
    K, gamma = lf.Matrix("K", m2 + order, p2 + order), lf.Scalar("γ")
    AK, BK, CK, DK = closed_loop(K, order)
    bounded_real = [
        [S @ AK + AK.T @ S, S @ BK, CK.T],
        [BK.T @ S, -gamma * np.eye(m1), DK.T],
        [CK, DK, -gamma * np.eye(p1)],
    ]
    gains = lf.solve(lf.Problem([lf.block(bounded_real) << 0], minimize=gamma))[K]  # (6)
    controller = lf.StateSpace(gains[m2:, p2:], gains[m2:, :p2], gains[:m2, p2:], gains[:m2, :p2])
    return controller, lf.StateSpace(*closed_loop(gains, order)), solution


if __name__ == "__main__":
    controller, loop, solution = synthesize(2, *sys.argv[1:2])
    print(f"Controller of order {controller.order} for a plant of order {n}, by {solution.strategy}")
    print(f"Closed loop stable:           {loop.is_stable()}")
    print(f"Its H∞ norm:                  {lf.norm(loop, 'hinf'):.4f}")
    print(f"The level of the LMIs:        {solution.objective:.4f}")
    print(f"No controller does better than {solution.bound:.4f}, with these margins")
