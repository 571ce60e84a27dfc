"""Problems with known answers, among them the kinds that break other libraries."""

import pickle

import numpy as np
import pytest
from scipy import linalg

from lmiform import registry
from lmiform.errors import InputError, SolveError
from lmiform.ir import Matrix, Problem, Scalar, Symmetric, block, block_diag, cone, kyp, strict, trace
from lmiform.solving import Backend, solve

A, I = np.array([[-4.0, 2.0], [3.0, -4.0]]), np.eye(2)
P, t, x, y = Symmetric("P", 2), Scalar("t"), Scalar("x"), Scalar("y")


@pytest.fixture(params=["auto", "structured", "cvxopt", "clarabel", "picos", "sdpa"])
def backend(request):
    if reason := registry.resolve("backend", request.param, Backend).unavailable():
        pytest.skip(reason)
    return request.param


def optimum(constraints, backend, **objective):
    solution = solve(Problem(constraints, **objective), backend=backend)
    assert solution.status == "optimal", solution
    return solution.objective


def test_a_stable_matrix_has_a_lyapunov_function(backend):
    solution = solve(Problem([A.T @ P + P @ A << 0, P >> I]), backend=backend)
    assert solution.status == "feasible"
    assert solution.objective is None
    assert np.linalg.eigvalsh(solution[P])[0] > 1 - 1e-7
    assert np.linalg.eigvalsh(A.T @ solution[P] + solution[P] @ A)[-1] < 1e-7


@pytest.mark.parametrize("margin", [1e-12, 1e-6, 1])
def test_zero_does_not_solve_a_strict_inequality(backend, margin):
    U = A + 4 * I
    constraints = [strict(U.T @ P + P @ U << 0, margin=margin), strict(P >> 0, margin=margin)]
    solution = solve(Problem(constraints), backend=backend)
    assert solution.status == "infeasible"
    assert not solution.has_point
    with pytest.raises(SolveError, match="infeasible"):
        solution[P]
    Y, Z = map(solution.dual, constraints)
    np.testing.assert_allclose(U @ Y + Y @ U.T, Z, atol=1e-5 * abs(Z).max())


@pytest.mark.parametrize("scale", [1, 1e7, 1e-9])
def test_a_matrix_norm_is_found_to_relative_accuracy(backend, scale):
    Z = scale * np.array([[0, 1], [2, 3]])
    bound = block([[t * I, Z], [Z.T, t * I]]) >> 0
    assert optimum(bound, backend, minimize=t) / scale == pytest.approx(3.7024592, rel=1e-6)
    assert optimum(bound, backend, maximize=-t) / scale == pytest.approx(-3.7024592, rel=1e-6)


@pytest.mark.parametrize("value", [1e7, 1e-9])
def test_an_optimum_far_from_the_size_of_the_data(backend, value):
    assert optimum(block([[t, 1], [1, 1 / value]]) >> 0, backend, minimize=t) / value == pytest.approx(1)
    assert optimum([t >= value, t <= 1e9 * value], backend, minimize=t) / value == pytest.approx(1)


def test_an_optimum_of_zero(backend):
    assert optimum([P >> 0, trace(P) <= 1], backend, minimize=trace(P)) == pytest.approx(0, abs=1e-8)
    assert optimum([x >= 1, y <= 1], backend, minimize=x - y) == pytest.approx(0, abs=1e-7)


def test_a_gain_of_1e_minus_12_is_not_taken_for_zero():
    M = block_diag(np.outer([-1, 2], [-1, 2]), -t)
    assert optimum(kyp(np.diag([-3e12, -2e12]), [0, 1], M), "auto", minimize=t) / 1e-24 == pytest.approx(1)


def test_a_zero_on_the_diagonal_empties_its_row(backend):
    assert solve(Problem(block([[t, 1], [1, 0]]) >> 0), backend=backend).status == "infeasible"
    gap = block([[0, t, 0], [t, x, 0], [0, 0, t + 1]]) >> 0  # Any violation at all would allow t = -1.
    assert optimum(gap, backend, minimize=t) == pytest.approx(0)


def test_the_dual_of_an_lmi_with_a_zero_on_its_diagonal():
    lmi = block([[0, t - 1], [t - 1, x]]) >> 0
    Z = solve(Problem(lmi, minimize=4 * t + x)).dual(lmi)
    np.testing.assert_allclose(Z, [[4, 2], [2, 1]], rtol=1e-6)


def test_dependent_columns_and_rows(backend):
    assert optimum(x + y >= 1, backend, minimize=x + y) == pytest.approx(1)
    assert optimum([x + 0 * y >= 1], backend, minimize=x) == pytest.approx(1)
    repeated = [x + y == 1, x + y == 1, 3 * x + 3 * y == 3, x >= 0, y >= 0]
    assert optimum(repeated, backend, minimize=x + 2 * y) == pytest.approx(1)


def test_unbounded_problems(backend):
    assert solve(Problem(P >> t * I, maximize=t), backend=backend).status == "unbounded"
    assert solve(Problem(P >> I, maximize=trace(P)), backend=backend).status == "unbounded"
    assert solve(Problem([x >= 1, x <= 0, y >= 0], maximize=y), backend=backend).status == "infeasible"


def test_rows_that_are_always_zero_leave_an_interior(backend):
    constraints = [block_diag(P, t) >> block_diag(I, t), x == 1, x >= 1]
    assert optimum(constraints, backend, minimize=trace(P) + x) == pytest.approx(3)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem(), "feasible"),
        (Problem(minimize=4), "optimal"),
        (Problem(minimize=x), "unbounded"),
        (Problem([x == 1, x == 2]), "infeasible"),
        (Problem([x == 1, x >= 2, y >= 0]), "infeasible"),
        (Problem([P == -I, P >> 0]), "infeasible"),
        (Problem([P == I, P >> 0], minimize=trace(P)), "optimal"),
        (Problem([Symmetric("E", 0) >> 0, Matrix("F", 0, 3) == 0]), "feasible"),
    ],
)
def test_problems_that_lowering_settles(problem, status):
    solution = solve(problem)
    assert (solution.status, solution.attempts) == (status, ())


def test_duals_are_the_sensitivities_of_the_optimum():
    lyapunov = A.T @ P + P @ A << -I
    solution = solve(Problem(lyapunov, minimize=trace(P)))
    np.testing.assert_allclose(solution.dual(lyapunov), linalg.solve_continuous_lyapunov(A, -I), rtol=1e-6)
    assert solution.objective - 1e-6 < solution.bound <= np.trace(solution.dual(lyapunov)) + 1e-8
    disc, line = cone(5, [x, y]), 2 * x == 6
    solution = solve(Problem([disc, line], maximize=y))
    assert solution.dual(line) == pytest.approx(0.375, rel=1e-4)
    np.testing.assert_allclose(solution.dual(disc), [[1.25, -0.75, -1]], rtol=1e-4)
    assert solution.bound == pytest.approx(4)
    with pytest.raises(InputError, match="not one of"):
        solution.dual(x == 3)


def test_the_left_of_an_equality_sets_the_sign_of_its_dual():
    for tie, sign in ((2 * x == y, -1), (y == 2 * x, 1)):
        assert solve(Problem([tie, x >= 1], minimize=y)).dual(tie) == pytest.approx(sign)


def test_a_long_scalar_times_a_matrix_becomes_one_more_unknown():
    n = 24
    W = np.random.default_rng(0).normal(size=(n, n))
    W, X = W @ W.T, Symmetric("X", n)
    M = np.eye(n) + 1
    spread = trace(W @ X) * M
    assert len(spread.affine.unknowns) == 1 == spread.affine.unknowns[0].size
    solution = solve(Problem([spread >> np.eye(n), X >> 0], minimize=trace(X)))
    assert solution.objective == pytest.approx(1 / np.linalg.eigvalsh(W)[-1])
    np.testing.assert_allclose(solution[trace(W @ X) * M], M, rtol=1e-6)


def test_a_reused_lowering_follows_the_new_constants_and_objective():
    solution = None
    for level in (3.0, 5.0, 1.0, 2.5):
        solution = solve(Problem([P >> I, trace(P) == level], maximize=level * P[0, 0]), reuse=solution)
        assert solution.objective == (pytest.approx(level * (level - 1)) if level > 2 else None)


def test_a_solution_can_be_sent_to_another_process():
    solution = pickle.loads(pickle.dumps(solve(Problem([trace(P) == 3, P >> I], maximize=P[0, 0]))))
    assert solution[solution.problem.variables[0]][0, 0] == pytest.approx(2)
    assert solution.dual(solution.problem.constraints[0]) == pytest.approx(-1)


def test_a_variable_that_appears_nowhere_is_zero():
    assert solve(Problem(x >= 1, minimize=x))[x + y] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"backend": "clarabell"}, "Did you mean 'clarabel'"),
        ({"time_limit": 0}, "positive"),
        ({"reuse": 1}, "Solution"),
    ],
)
def test_bad_options_are_refused(options, advice):
    with pytest.raises(InputError, match=advice):
        solve(Problem(x >= 0), **options)


def test_a_column_is_taken_for_the_vector_that_it_stands_for():
    v, b = Matrix("v", 2, 1), np.array([3.0, 4.0])
    solution = solve(Problem([A @ v == A @ b, cone(t, v)], minimize=t))
    np.testing.assert_allclose(solution[v][:, 0], b)
    assert solution.objective == pytest.approx(5)
    with pytest.raises(InputError, match="square matrix"):
        A @ v - b


def test_a_variable_declared_again_is_not_read_as_zero():
    solution = solve(Problem(P >> I))
    for stranger in (Symmetric("P", 2), "P"):
        with pytest.raises(InputError, match="name"):
            solution[stranger]
