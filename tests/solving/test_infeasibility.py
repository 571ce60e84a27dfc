"""`infeasible` takes a certificate that holds at any distance, and ordinary problems have one."""

import numpy as np
import pytest
from scipy import linalg, sparse

import lmiform as lf


def decay(A, rate):
    P = lf.Symmetric("P", len(A))
    return lf.Problem([A.T @ P + P @ A << 2 * rate * P, P >> np.eye(len(A))])


def repeated(count):
    return linalg.companion(np.poly([-1] * count))


def stable_system(n):
    random = np.random.default_rng(n)
    A = random.normal(size=(n, n))
    return (
        A - (linalg.eigvals(A).real.max() + 0.5) * np.eye(n),
        random.normal(size=(n, 1)),
        random.normal(size=(1, n)),
    )


@pytest.mark.parametrize("A", [repeated(4), repeated(7), np.eye(5, k=1) - np.eye(5)])
def test_no_bound_lies_above_a_defective_eigenvalue(A):
    found = lf.bisect(lambda rate: decay(A, rate), -3, 0, tolerance=1e-3)
    assert found.bound <= -1 < found.level


def test_a_certificate_within_a_radius_says_so():
    solution = lf.solve(decay(repeated(7), -0.98))
    assert (solution.status, solution.claimed) == ("failed", "infeasible")
    assert "no proof" in solution.message
    assert "infeasible" not in [attempt.status for attempt in solution.attempts]


def test_a_strategy_passes_no_such_certificate_on():
    Z = lf.Symmetric("Z", 2)
    solution = lf.solve(lf.Problem([decay(repeated(7), -0.98).constraints, lf.rank(Z) <= 1]))
    assert solution.status != "infeasible"


@pytest.mark.parametrize("backend", ["structured", "cvxopt", "clarabel"])
def test_the_certificate_holds_to_rounding(backend):
    A = stable_system(6)[0] + np.eye(6)
    problem = decay(A, 0)
    solution = lf.solve(problem, backend=backend)
    Y, Z = map(solution.dual, problem.constraints)
    assert abs(A @ Y + Y @ A.T - Z).max() < 1e-12 * abs(Z).max()
    assert min(linalg.eigvalsh(M)[0] / linalg.norm(M) for M in (Y, Z)) > -1e-14


@pytest.mark.parametrize("n", [4, 12, 18])
def test_a_level_under_the_gain_at_zero(n):
    (A, B, C), P, x = stable_system(n), lf.Symmetric("P", n), lf.Matrix("x", 3, 1)
    level = 0.9 * abs(C @ linalg.solve(A, B)).item()
    lmi = lf.block([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -x[0, 0]]]) << 0
    problem = lf.Problem([lmi, P >> 0, lf.cone(level**2, x), x[1, 0] >= 0, lf.Scalar("idle") >= 1])
    assert lf.solve(problem).status == "infeasible"


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_chain_of_integrators_is_not_stable(count):
    A = linalg.block_diag(np.eye(count, k=1), stable_system(3)[0])
    P = lf.Symmetric("P", len(A))
    assert lf.solve(lf.Problem([lf.strict(A.T @ P + P @ A << 0), lf.strict(P >> 0)])).status == "infeasible"


@pytest.mark.parametrize(("distance", "status"), [(2.001, "infeasible"), (1.999, "feasible")])
def test_two_balls(distance, status):
    x, centre = lf.Matrix("x", 3, 1)[:, 0], np.array([2, 3, 6]) / 7
    assert lf.solve(lf.Problem([lf.cone(1, x), lf.cone(1, x - distance * centre)])).status == status


@pytest.mark.parametrize("slope", [1e-9, 1e-20])
def test_a_tiny_coefficient_is_not_taken_for_zero(slope):
    x, y = lf.Scalar("x"), lf.Scalar("y")
    assert lf.solve(lf.Problem([slope * x + y >= 1, x >= 0, y <= 0])).status != "infeasible"


def test_a_bound_within_a_radius_is_no_optimum():
    """The least t is 0, at a P too large to find. Near the origin no t under 1 will do."""
    A, P, t, Z = repeated(7), lf.Symmetric("P", 7), lf.Scalar("t"), lf.Symmetric("Z", 1)
    constraints = [A.T @ P + P @ A << -1.98 * P, P >> (1 - t) * np.eye(7), t >= 0, Z == 1, lf.rank(Z) <= 1]
    solution = lf.solve(lf.Problem(constraints, minimize=t))
    assert solution.status == "feasible"
    assert "proven only" in solution.message


def test_the_rounding_of_a_huge_point_buys_no_level():
    T = np.array([[1, 1, 0], [1, 2, 1], [0, 1, 2.0]])
    A = T @ repeated(3) @ np.round(linalg.inv(T)) / 1024
    assert (
        lf.bisect(lambda rate: decay(A, rate), -1.02 / 1024, -0.99 / 1024, tolerance=1e-3).level > -1 / 1024
    )


def test_the_certificate_of_a_sparse_lmi_holds_to_rounding():
    n = 100
    A, P = sparse.diags_array([0.8, -1.5, 1.2], offsets=[-1, 0, 1], shape=(n, n)), lf.Diagonal("P", n)
    decrease, positive = A.T @ P + P @ A << -np.eye(n), P.diagonal() >= 0
    solution = lf.solve(lf.Problem([decrease, positive]), backend="clarabel")
    assert solution.status == "infeasible"
    Z, y = solution.dual(decrease), solution.dual(positive)
    assert abs(2 * (A @ Z).diagonal() - y).max() < 1e-13 * abs(Z).max()
    assert min(np.linalg.eigvalsh(Z)[0], y.min()) > -1e-14 * Z.trace()
