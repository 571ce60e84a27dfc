"""Problems whose answers are known in closed form. No two triangle orders agree on their matrices."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from lmiform.ir import (
    Hermitian,
    Matrix,
    Problem,
    Scalar,
    Symmetric,
    block,
    cone,
    lambda_max,
    log_det,
    strict,
    trace,
)
from lmiform.ir.atoms import norm
from lmiform.solving.backend import Backend
from lmiform.solving.conformance.expectations import expect, expect_optimum, expect_point, expect_status
from lmiform.solving.status import Status

A = np.array([[-1.0, 2.0, 0.5], [0.0, -3.0, 1.0], [0.25, -1.0, -2.0]])
M = np.array([[4.0, 1.0, -2.0, 0.5], [1.0, 2.0, 0.25, 1.5], [-2.0, 0.25, 3.0, -1.0], [0.5, 1.5, -1.0, 1.0]])


def linear_program(backend: Backend) -> None:
    x, y = Scalar("x"), Scalar("y")
    first, second = x + 2 * y <= 4, 3 * x + y <= 6
    solution = expect_optimum(backend, Problem([first, second, x >= 0, y >= 0], maximize=x + y), 2.8)
    expect_point(backend, "(x, y)", np.array([solution[x], solution[y]]), [1.6, 1.2])
    expect_point(backend, "the dual", np.array([solution.dual(first), solution.dual(second)]), [0.4, 0.2])


def minimize_and_maximize(backend: Backend) -> None:
    t, Z = Scalar("t"), np.array([[0.0, 1.0], [2.0, 3.0]])
    lmi = block([[t * np.eye(2), Z], [Z.T, t * np.eye(2)]]) >> 0
    expect_optimum(backend, Problem([lmi], minimize=t), float(np.linalg.norm(Z, 2)))
    expect_optimum(backend, Problem([lmi], maximize=1 - t), 1 - float(np.linalg.norm(Z, 2)))


def matrix_variable(backend: Backend) -> None:
    P, gramian = Symmetric("P", 3), solve_continuous_lyapunov(A.T, -np.eye(3))
    problem = Problem([A.T @ P + P @ A << -np.eye(3)], minimize=trace(P))
    expect_point(backend, "P", expect_optimum(backend, problem, np.trace(gramian))[P], gramian)


def feasibility(backend: Backend) -> None:
    P = Symmetric("P", 3)
    expect_status(backend, Problem([A.T @ P + P @ A << 0, P >> np.eye(3)]), Status.FEASIBLE)


def lmi_dual_sign(backend: Backend) -> None:
    t, (values, vectors) = Scalar("t"), np.linalg.eigh(M)
    above, below = t * np.eye(4) >> M, t * np.eye(4) << M
    for lmi, problem, at in (
        (above, Problem([above], minimize=t), -1),
        (below, Problem([below], maximize=t), 0),
    ):
        solution = expect_optimum(backend, problem, values[at])
        expect_point(backend, "the dual", solution.dual(lmi), np.outer(vectors[:, at], vectors[:, at]))


def equalities(backend: Backend) -> None:
    X, least = Symmetric("X", 4), np.linalg.eigvalsh(M)[0]
    unit, positive = trace(X) == 1, X >> 0
    solution = expect_optimum(backend, Problem([unit, positive], minimize=trace(M @ X)), least)
    expect_point(backend, "the dual of the equality", solution.dual(unit), least)
    expect_point(backend, "the dual of the LMI", solution.dual(positive), M - least * np.eye(4))


def standard_form(backend: Backend) -> None:
    """The relaxation of the largest cut of an odd cycle: a large matrix under few equalities."""
    n = 13
    X, step = Symmetric("X", n), np.roll(np.eye(n), 1, axis=0)
    problem = Problem([X >> 0, X.diagonal() == 1], maximize=trace((2 * np.eye(n) - step - step.T) @ X) / 4)
    expect_optimum(backend, problem, n * (1 + np.cos(np.pi / n)) / 2)
    expect_status(backend, Problem([X >> 0, X.diagonal() == 1, X[0, 1] == 2]), Status.INFEASIBLE)
    expect_status(backend, Problem([X >> 0, X[0, 0] == 1], maximize=trace(X)), Status.UNBOUNDED)


def dependent_data(backend: Backend) -> None:
    x, y, z = Scalar("x"), Scalar("y"), Scalar("z")
    expect_optimum(backend, Problem([x + y >= 1, z == 2, 2 * z == 4], minimize=x + y + z), 3.0)


def second_order_cone(backend: Backend) -> None:
    x, direction = Matrix("x", 3, 1)[:, 0], np.array([2.0, -3.0, 6.0])
    ball = cone(2, x)
    solution = expect_optimum(backend, Problem([ball], minimize=direction @ x), -14.0)
    expect_point(backend, "x", solution[x], -2 * direction / 7)
    expect_point(backend, "the dual", np.ravel(solution.dual(ball)), [7.0, *direction])


def many_cones(backend: Backend) -> None:
    """The smallest disc around points on an ellipse."""
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    points = np.column_stack([1 + 3 * np.cos(angles), 2 * np.sin(angles) - 2])
    centre, radius = Matrix("centre", 1, 2), Scalar("radius")
    expect_optimum(backend, Problem([cone(radius, np.ones((40, 1)) @ centre - points)], minimize=radius), 3.0)


def several_blocks(backend: Backend) -> None:
    """Cones of every kind and of different sizes, out of order, each active at the optimum."""
    t = [Scalar(f"t{index}") for index in range(5)]
    constraints = [
        t[0] * np.eye(4) >> M,
        cone(t[1], np.array([3.0, 4.0])),
        t[2] >= t[1] + 1,
        t[3] * np.eye(3) >> M[:3, :3],
        cone(t[4] - t[2], np.array([1.0, 2.0, 2.0])),
    ]
    least = np.array([np.linalg.eigvalsh(M)[-1], 5, 6, np.linalg.eigvalsh(M[:3, :3])[-1], 9])
    solution = expect_optimum(backend, Problem(constraints, minimize=sum(t)), least.sum())
    expect_point(backend, "t", np.array([solution[entry] for entry in t]), least)


def complex_data(backend: Backend) -> None:
    """Real forms of Hermitian matrices have every eigenvalue twice, and duals that are not unique."""
    C = M[:3, :3] + 1j * (A - A.T)
    X, (values, vectors) = Hermitian("X", 3), np.linalg.eigh(C)
    positive = X >> 0
    solution = expect_optimum(backend, Problem([trace(X) == 1, positive], minimize=trace(C @ X)), values[0])
    expect_point(backend, "X", solution[X], np.outer(vectors[:, 0], vectors[:, 0].conj()))
    expect_point(backend, "the dual", solution.dual(positive), C - values[0] * np.eye(3))


def atoms(backend: Backend) -> None:
    """The ridge regression of M's last row on the others, and an eigenvalue."""
    x, t, F = Matrix("x", 3, 1)[:, 0], Scalar("t"), M[:, :3]
    best = np.linalg.solve(F.T @ F + np.eye(3), F.T @ M[3])
    least = np.sum((F @ best - M[3]) ** 2) + best @ best + np.linalg.eigvalsh(M)[-1]
    cost = norm(F @ x - M[3]) ** 2 + (x**2).sum() + lambda_max(M + t * np.eye(4))
    expect_point(
        backend, "x", expect_optimum(backend, Problem(abs(t - 2) <= 1, minimize=cost), least + 1)[x], best
    )


def determinant(backend: Backend) -> None:
    X, S = Symmetric("X", 3), A.T @ A
    budget = trace(S @ X) <= 3
    solution = expect_optimum(backend, Problem(budget, maximize=log_det(X)), -np.linalg.slogdet(S)[1])
    expect_point(backend, "X", solution[X], np.linalg.inv(S))
    expect_point(backend, "the dual", solution.dual(budget), 1.0)


def infeasible(backend: Backend) -> None:
    P, x, y = Symmetric("P", 3), Scalar("x"), Scalar("y")
    expect_status(backend, Problem([strict(A.T @ P + P @ A >> 0), strict(P >> 0)]), Status.INFEASIBLE)
    rows = [x + y <= 1, x >= 1, y >= 1]
    solution = expect_status(backend, Problem(rows, minimize=x), Status.INFEASIBLE)
    weights = np.array([solution.dual(row) for row in rows])
    expect(weights.min() > 0, f"the certificate {weights} is not positive")
    expect_point(backend, "the certificate", weights / weights[0], [1.0, 1.0, 1.0])


def unbounded(backend: Backend) -> None:
    X, t = Symmetric("X", 3), Scalar("t")
    expect_status(backend, Problem([X >> t * np.eye(3), t >= 0], maximize=t), Status.UNBOUNDED)
    expect_status(backend, Problem([t * np.eye(4) >> M], maximize=t), Status.UNBOUNDED)


def large_and_small_optima(backend: Backend) -> None:
    t = Scalar("t")
    for size in (1e7, -1e7, 1e-9):
        problem = Problem([t * np.eye(4) >> size * M], minimize=t)
        expect_optimum(backend, problem, np.linalg.eigvalsh(size * M)[-1])


def bad_scaling(backend: Backend) -> None:
    t, units = Scalar("t"), np.diag([1e-4, 1.0, 1e2, 1e5])
    problem = Problem([units @ (1e-6 * t * np.eye(4) - M) @ units >> 0], minimize=t)
    expect_optimum(backend, problem, 1e6 * np.linalg.eigvalsh(M)[-1])


CHECKS = (
    linear_program,
    minimize_and_maximize,
    matrix_variable,
    feasibility,
    lmi_dual_sign,
    equalities,
    standard_form,
    dependent_data,
    second_order_cone,
    many_cones,
    several_blocks,
    complex_data,
    atoms,
    determinant,
    infeasible,
    unbounded,
    large_and_small_optima,
    bad_scaling,
)
