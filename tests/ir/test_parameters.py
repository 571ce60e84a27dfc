"""Parameters against the same problems written with constants, and against closed forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, sparse

import lmiform as lf

P, K, I = lf.Symmetric("P", 2), lf.Matrix("K", 2, 2), np.eye(2)
A, Q, r = lf.Parameter("A", 2, 2), lf.Parameter("Q", 2, 2), lf.Parameter("r")
STABLE = np.array([[-4.0, 2.0], [3.0, -4.0]])

OPERATIONS = [
    lambda X, A, r: A @ X - X @ A.T,
    lambda X, A, r: r * X + X / r - 1 / r**0.5 * I,
    lambda X, A, r: r**2 * (I - A) @ (A @ X).H,
    lambda X, A, r: (-X).multiply(A).conj() + abs(r) * A.real - A.imag,
    lambda X, A, r: lf.block([[X, A], [..., 0]])[1:3, ::2],
    lambda X, A, r: lf.block_diag(lf.trace(A @ X), r),
    lambda X, A, r: np.vstack([A[0], X.diagonal()]).sum(axis=0) * I + X.reshape(4).ravel()[1] * A,
    lambda X, A, r: sparse.csr_array(STABLE) @ X @ sparse.csr_array(I) + np.kron(A, X)[:2, 2:],
    lambda X, A, r: sum(r * row[0] * I for row in X) + lf.norm(A @ X[0] - r) * I,
]


@settings(max_examples=30)
@given(st.lists(st.sampled_from(OPERATIONS), min_size=1, max_size=3), st.booleans(), st.integers(0, 10**6))
def test_a_parameter_acts_as_the_constant_that_it_is_given(operations, is_complex, seed):
    generator = np.random.default_rng(seed)
    M, number = generator.normal(size=(2, 2)) * (1 + 2j * is_complex), generator.uniform(1, 2)
    solution = lf.solve(lf.Problem(K == generator.normal(size=(2, 2))).at({A: M, r: number}))
    late = early = K
    for operation in operations:
        late, early = operation(late, A, r), operation(early, lf.ir.as_expression(M), number)
    assert np.shape(late) == (2, 2)
    np.testing.assert_allclose(solution[late], solution[early], atol=1e-9)


def test_a_sweep_keeps_its_scaling_while_that_fits():
    lmi = A.T @ P + P @ A << -Q
    problem, scales = lf.Problem(lmi, minimize=lf.trace(P)), []
    for speed, weight in [(1, 1), (1.5, 2), (0.7, 1), (1e9, 1), (1, 1e-9), (1, 1)]:
        solution = lf.solve(problem.at({A: speed * STABLE, Q: weight * I}))
        assert solution.status == "optimal"
        np.testing.assert_allclose(
            solution[P] * speed / weight, linalg.solve_continuous_lyapunov(STABLE.T, -I), atol=1e-6
        )
        np.testing.assert_allclose(
            solution.dual(lmi) * speed, linalg.solve_continuous_lyapunov(STABLE, -I), atol=1e-4
        )
        scales.append(solution.lowered.presolved.scaling.scales)
    assert [own is scales[0] for own in scales[:5]] == [True, True, True, False, False]


def test_constants_alone_share_the_whole_lowering():
    problem = lf.Problem([P >> Q, P[0, 1] == r], minimize=r * lf.trace(P))
    first, second = (lf.solve(problem.at({Q: size * I, r: size})) for size in (1.0, 2.0))
    assert (first.objective, second.objective) == pytest.approx((4, 16), rel=1e-6)
    assert first.lowered.presolved is second.lowered.presolved


def test_values_that_change_the_structure():
    x, y = lf.Scalar("x"), lf.Scalar("y")
    problem = lf.Problem([lf.block([[r * x, y], [..., 1]]) >> 0, r * x <= 4 * r], maximize=y)
    for value, most in [(1, 2), (0, 0), (4, 4), (1, 2)]:
        assert lf.solve(problem.at({r: value})).objective == pytest.approx(most, abs=1e-5)


@pytest.mark.parametrize("backend", ["auto", "structured", "cvxopt"])
def test_a_value_that_makes_variables_dependent(backend):
    x, y, z = (lf.Scalar(name) for name in "xyz")
    for cost, status in [(x + y, "optimal"), (2 * x + y, "unbounded")]:
        problem = lf.Problem([x + y >= z, r * x + y >= z, z == 1], minimize=cost)
        first, second, tied = (lf.solve(problem.at({r: value}), backend=backend) for value in (3, 2.5, 1))
        assert second.lowered.presolved.dependence is first.lowered.presolved.dependence
        assert (second.objective, tied.status) == (pytest.approx(1, rel=1e-6), status)


def test_parameters_in_kyp_strict_rank_and_bisect():
    level, B = lf.Scalar("level"), np.array([[1.0], [0.0]])
    gain = lf.Problem(lf.kyp(A, B, lf.block_diag(r * np.ones((2, 2)), -level)), minimize=level)
    for speed in (1, 2):
        assert lf.solve(gain.at({A: speed * STABLE, r: 2})).objective == pytest.approx(
            0.98 / speed**2, rel=1e-5
        )
    decay = lf.Problem([lf.strict(STABLE.T @ P + P @ STABLE << -2 * r * P), P >> I])
    found = lf.bisect(lambda rate: decay.at({r: rate}), 0, 5, maximize=True, tolerance=1e-2)
    assert found.level <= 4 - 6**0.5 <= found.bound <= 1.02 * found.level
    thin = lf.Problem([lf.rank(P + Q) <= 1, P.diagonal() == 0])
    assert abs(lf.solve(thin.at({Q: np.diag([1, 4])}))[P + Q]) == pytest.approx(np.array([[1, 2], [2, 4]]))


def test_the_lasso_path_is_a_soft_threshold():
    x, b = lf.Matrix("x", 3, 1)[:, 0], lf.Parameter("b", 3)
    problem, data = lf.Problem(minimize=lf.norm(x - b) ** 2 / 2 + r * lf.norm(x, 1)), np.array([3.0, -1, 0.2])
    for weight in (0.5, 2):
        shrunk = np.sign(data) * np.maximum(abs(data) - weight, 0)
        np.testing.assert_allclose(lf.solve(problem.at({b: data, r: weight}))[x], shrunk, atol=2e-3)
    with pytest.raises(lf.InputError, match="non-convex"):
        problem.at({b: data, r: -1})


def test_a_long_sum_and_arrays_that_change_later():
    t, ones = lf.Scalar("t"), np.ones(2)
    problem = lf.Problem(t >= sum([r] * 1200) + ones @ A[0], minimize=t)
    ones[:] = 0
    assert lf.solve(problem.at({r: 1, A: I})).objective == pytest.approx(1201)


def test_a_problem_with_parameters_prints_and_pickles():
    problem = pickle.loads(
        pickle.dumps(lf.Problem(np.hstack([A.T @ P, I])[:, :2] + P @ A << -r * I, minimize=lf.trace(P)))
    )
    assert "given       A, r" in str(problem) and "Aᵀ·P" in str(problem)
    bound = problem.at(dict(zip(problem.parameters, [-I, 2], strict=True)))
    assert lf.solve(pickle.loads(pickle.dumps(bound))).objective == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: lf.solve(lf.Problem(P >> Q)), r"problem.at\({Q: ...}\)"),
        (lambda: lf.write_sdpa("unused", lf.Problem(P >> Q)), "has parameters"),
        (lambda: lf.Problem(P >> r * Q).at({Q: I}), "none for r"),
        (lambda: lf.Problem(P >> Q).at({"Q": I}), "Parameter objects"),
        (lambda: lf.Problem(P >> Q).at({Q: 1}), r"Parameter\('Q', 2, 2\) has shape \(\)"),
        (lambda: lf.Problem(P >> Q).at({Q: I * np.nan}), "value of Parameter.*NaN"),
        (lambda: lf.Problem(P >> Q).at({Q: STABLE}), "P ⪰ Q is not symmetric"),
        (lambda: lf.solve(lf.Problem(P >> 0))[A @ P], "depends on a parameter"),
        (lambda: lf.solve(lf.Problem(P >> Q).at({Q: I}))[A @ P], "A has no value"),
        (lambda: lf.Problem(A @ P), "takes constraints"),
        (lambda: A @ np.ones((3, 3)), "inner sizes"),
        (lambda: A @ P @ K, "not affine"),
        (lambda: float(r), "no value"),
        (lambda: lf.Parameter("T", 2, 2, 2), "two axes"),
        (lambda: lf.Parameter("T", 10**6, 10**6), "limit"),
    ],
)
def test_a_mistake_says_what_to_write_instead(mistake, advice):
    with pytest.raises(lf.InputError, match=advice):
        mistake()


def test_only_the_values_given_must_lie_in_the_domain_of_a_function():
    goal = lf.trace(P) + (r - 1) ** 0.5 + lf.log_det(I - Q)
    problem = lf.Problem(P >> I, minimize=goal)
    assert lf.solve(problem.at({r: 5, Q: I / 2})).objective == pytest.approx(4 + np.log(0.25))
    with pytest.raises(lf.InputError, match=r"\(r - 1\)\^0.5 is not finite"):
        problem.at({r: 0, Q: I / 2})
