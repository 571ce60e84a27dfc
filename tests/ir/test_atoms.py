"""Norms, squares, eigenvalues and determinants against NumPy and against closed forms."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.ir import determinant
from lmiform_backends.solvers.structured import Structured

KINDS = (1, 2, np.inf, "fro", "nuc")
FUNCTIONS = [
    *(
        (lambda X, kind=kind: lf.norm(X, kind), lambda X, kind=kind: np.linalg.norm(X, kind))
        for kind in KINDS
    ),
    *[
        (function, function)
        for function in (
            np.linalg.norm,
            lambda X: np.linalg.norm(X, axis=0) @ [1, 2] + np.linalg.norm(X, axis=1)[2],
            lambda X: np.linalg.norm(X[0], 1) + 2 * np.linalg.norm(X[:, 0], np.inf),
            lambda X: (abs(X[0]) ** 2).sum() + X.real[0, 0] ** 2,
            lambda X: (np.linalg.norm(X[0]) + 1) ** 2,
        )
    ],
    (lambda X: lf.lambda_max(X[:2] + X[:2].H), lambda X: np.linalg.eigvalsh(X[:2] + X[:2].conj().T)[-1]),
    (
        lambda X: -lf.log_det(X[:2] + X[:2].H + 20 * np.eye(2)),
        lambda X: -np.linalg.slogdet(X[:2] + X[:2].conj().T + 20 * np.eye(2))[1],
    ),
]


@pytest.mark.parametrize(("atom", "function"), FUNCTIONS)
@settings(max_examples=4)
@given(is_complex=st.booleans(), seed=st.integers(0, 10**6))
def test_the_bounds_of_an_atom_are_tight_at_its_value(atom, function, is_complex, seed):
    generator, t = np.random.default_rng(seed), lf.Scalar("t")
    X, M = lf.Matrix("X", 3, 2), generator.normal(size=(3, 2))
    if is_complex:
        X, M = X + 1j * lf.Matrix("Y", 3, 2), M + 1j * generator.normal(size=(3, 2))
    solution = lf.solve(lf.Problem([X == M, atom(X) <= t], minimize=t))
    assert solution.status == "optimal"
    assert solution[t] == pytest.approx(function(M), rel=1e-6, abs=1e-6)
    assert solution[atom(X)] == pytest.approx(function(M), rel=1e-12)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("n", [1, 3, 4])
def test_determinants_in_any_units(n, scale):
    R, X = np.random.default_rng(n).normal(size=(n, 2 * n)), lf.Symmetric("X", n)
    S = R @ R.T * scale / np.linalg.det(R @ R.T) ** (1 / n)
    ceiling = X << S
    largest = lf.solve(lf.Problem(ceiling, maximize=lf.log_det(X)))
    likely = lf.solve(lf.Problem(maximize=lf.log_det(X) - lf.trace(S @ X)))
    cheapest = lf.solve(lf.Problem(lf.log_det(X) >= 0, minimize=lf.trace(S @ X)))
    assert [solution.status for solution in (largest, likely, cheapest)] == ["optimal"] * 3
    assert largest.objective == pytest.approx(n * np.log(scale), rel=1e-6, abs=n * 1e-6)
    assert largest.bound >= n * np.log(scale) - 1e-12
    assert cheapest.objective == pytest.approx(n * scale, rel=1e-6)
    for inverse in (largest.dual(ceiling), likely[X]):
        np.testing.assert_allclose(inverse @ S, np.eye(n), atol=2e-3)


def test_a_coarse_quadrature_is_found_out(monkeypatch):
    monkeypatch.setattr(determinant, "_NODES", 2)
    x = lf.Scalar("x")
    solution = lf.solve(lf.Problem(x <= 1e4, maximize=lf.log_det(x)), backend="structured")
    assert solution.status == "inaccurate"
    assert solution.objective <= np.log(1e4) + 1e-6 < solution.bound
    assert not lf.solve(lf.Problem(lf.log_det(x) >= np.log(1e4), minimize=x), backend="structured").verified


def test_a_constraint_is_checked_with_the_function_and_not_with_its_bound():
    @dataclass(frozen=True, kw_only=True)
    class Greedy(lf.Backend):
        def solve(self, program):
            raw = Structured().solve(program)
            return replace(raw, x=raw.x * np.where(program.c != 0, 1.0001, 1.0))

    x = lf.Matrix("x", 2, 1)
    solution = lf.solve(lf.Problem(lf.norm(x) <= 1, maximize=x.sum()), backend=Greedy())
    assert (solution.status, solution.verified) == ("inaccurate", False)
    assert solution.checks[0].slack == pytest.approx(-1e-4, rel=1e-2)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_least_squares_in_any_units(scale):
    generator, x = np.random.default_rng(0), lf.Matrix("x", 3, 1)[:, 0]
    A, b = generator.normal(size=(8, 3)), scale * generator.normal(size=8)
    for cost in (lf.norm(A @ x - b) ** 2, ((A @ x - b) ** 2).sum()):
        solution = lf.solve(lf.Problem(minimize=cost))
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-6)


def test_the_dual_of_a_bound_on_a_square_is_its_price():
    x = lf.Matrix("x", 2, 1)[:, 0]
    ball = lf.norm(x) ** 2 <= 4
    assert lf.solve(lf.Problem(ball, maximize=[3, 4] @ x)).dual(ball) == pytest.approx(5 / 4, rel=1e-4)


@pytest.mark.slow
def test_atoms_beside_a_rank():
    """The nearest matrix of rank one, and the same under a bound that is active."""
    Z, M = lf.Symmetric("Z", 2), np.array([[2.0, 1.0], [1.0, 2.0]])
    nearest = lf.solve(lf.Problem(lf.rank(Z) <= 1, minimize=lf.norm(Z - M, "fro")))
    assert nearest.verified and nearest.objective == pytest.approx(1, rel=1e-3)
    bounded = [lf.rank(Z) <= 1, lf.lambda_max(Z) <= 2, lf.log_det(Z + np.eye(2)) >= 0.1]
    found = lf.solve(lf.Problem(bounded, maximize=lf.trace(M @ Z)))
    assert found.verified and found.objective == pytest.approx(6, rel=1e-3)


def test_a_determinant_needs_a_definite_matrix():
    X = lf.Symmetric("X", 2)
    assert lf.solve(lf.Problem(X[0, 0] <= -1, maximize=lf.log_det(X))).status == "infeasible"
    t = lf.Scalar("t")
    for corner, status in [(-1e-3, "infeasible"), (1, "unbounded")]:
        endless = lf.Problem([X << corner * np.eye(2), t >= 0], maximize=lf.log_det(X) + 1e3 * t)
        assert lf.solve(endless).status == status
    assert lf.solve(lf.Problem(X == -np.eye(2)))[lf.log_det(X)] == -np.inf
    for hopeless in (X[0, 0] <= 0, X[0, 0] >= 1):  # The supremum is -∞, and +∞.
        assert (
            lf.solve(lf.Problem(hopeless, maximize=lf.log_det(X)), backend="structured").status != "optimal"
        )


P, x, t = lf.Symmetric("P", 2), lf.Matrix("x", 2, 1)[:, 0], lf.Scalar("t")


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: lf.Problem(maximize=lf.norm(x)), "Maximizing ‖x.*non-convex.*only be minimized"),
        (lambda: lf.Problem(minimize=lf.log_det(P)), "concave.*only be maximized"),
        (lambda: lf.Problem(minimize=lf.norm(x) - t**2), "t² is convex"),
        (lambda: lf.Problem(lf.lambda_max(P) >= 1), "bounded from above"),
        (lambda: lf.Problem(lf.norm(x) == 1), "non-convex"),
        (lambda: lf.Problem([1, -1] @ abs(x) <= 1), "non-convex"),
        (lambda: lf.Problem(lf.block([[1, abs(t)], [..., 1]]) >> 0), "non-convex"),
        (lambda: lf.Problem(lf.cone(abs(t), x)), "non-convex"),
        (lambda: lf.Problem(lf.rank(P - abs(t) * np.eye(2)) <= 1), "non-convex"),
        (lambda: lf.Problem(maximize=lf.log_det(P + abs(t) * np.eye(2))), "non-convex"),
        (lambda: lf.Problem(minimize=lf.norm(P + abs(t) * np.eye(2))), "non-convex"),
        (lambda: lf.Problem(minimize=(lf.norm(x) - 1) ** 2), "may be negative"),
        (lambda: lf.Problem(minimize=abs(lf.norm(x) + t)), "may be negative"),
        (lambda: lf.Problem(minimize=lf.lambda_max(P) ** 2), "may be negative"),
        (lambda: lf.norm(x, "hinf"), "1, 2, np.inf"),
        (lambda: P**2, "ambiguous"),
        (lambda: (1j * t) ** 2, r"abs\(x\) \*\* 2"),
        (lambda: lf.lambda_max(lf.Matrix("K", 2, 2)), "not symmetric"),
        (lambda: lf.log_det(-np.eye(2)), "not finite"),
    ],
)
def test_a_mistake_says_what_is_wrong(mistake, advice):
    with pytest.raises(lf.InputError, match=advice):
        mistake()


def test_a_problem_with_atoms_prints_pickles_and_is_written(tmp_path):
    problem = pickle.loads(
        pickle.dumps(lf.Problem(P >> abs(t - 3) * np.eye(2), minimize=lf.lambda_max(P) + t**2))
    )
    assert str(problem).splitlines()[:2] == ["minimize    λmax(P) + t²", "over        P (2×2 symmetric), t"]
    lf.write_sdpa(tmp_path / "atoms.dat-s", problem)
    for each in (problem, lf.read_sdpa(tmp_path / "atoms.dat-s")):
        assert lf.solve(each).objective == pytest.approx(2.75, rel=1e-6)


def test_a_determinant_that_grows_without_limit_is_unbounded():
    X = lf.Symmetric("X", 2)
    solution = lf.solve(lf.Problem([], minimize=X[0, 0] - lf.log_det(X)), backend="structured")
    assert (solution.status, solution.bound) == ("unbounded", None)


def test_a_determinant_that_another_term_holds_back_is_not_unbounded():
    class Unsure(Structured):
        def solve(self, program):
            raw = super().solve(program)
            return replace(raw, status="inaccurate") if raw.status == "optimal" else raw

    X = lf.Symmetric("X", 2)
    solution = lf.solve(lf.Problem([], maximize=lf.log_det(X) - 1e-9 * lf.trace(X)), backend=Unsure())
    assert solution.status == "inaccurate"


def test_a_point_outside_the_domain_of_the_objective_is_no_point():
    X = lf.Symmetric("X", 2)
    solution = lf.solve(lf.Problem(X == np.diag([1, 0]), maximize=lf.log_det(X)), backend="structured")
    assert not solution.has_point
