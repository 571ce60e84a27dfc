"""The structured backend against closed forms, planted optima and published values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg, optimize, sparse

from lmiform.errors import InputError, SolveError
from lmiform.io.sdpa import read_sdpa
from lmiform.ir import Diagonal, Matrix, Problem, Scalar, Symmetric, block, combination, cone, trace
from lmiform.lowering import lower
from lmiform.solving import solve
from lmiform_backends.solvers.auto import Auto
from lmiform_backends.solvers.structured import Structured, cholesky, iteration, newton


def optimum(problem):
    solution = solve(problem, backend="structured")
    assert solution.status == "optimal", solution
    return solution.objective


def planted(seed, decades):
    """A problem with every kind of cone, built from its optimality conditions, in arbitrary units."""
    generator = np.random.default_rng(seed)
    draw, size = generator.normal, 8

    def units(*shape):
        return 10 ** generator.uniform(-decades, decades, shape)

    best = draw(size=size)
    x = Matrix("x", size, 1)[:, 0] * units(size)
    G, active, E = draw(size=(6, size)), np.arange(6) < 2, draw(size=size)
    constraints = [units(6) * (G @ (x - best) + ~active) >= 0, E @ (x - best) == 0]
    c = G.T @ active + E
    for n in (2, 4):
        F, Q, D = draw(size=(size, n, n)), linalg.qr(draw(size=(n, n)))[0], np.diag(np.sqrt(units(n)))
        F = F + F.swapaxes(1, 2)
        slack = combination(x - best, F.reshape(size, -1).T, (n, n)) + Q[:, 1:] @ Q[:, 1:].T
        constraints.append(D @ slack @ D >> 0)
        G, v = draw(size=(n + 1, size)), Q[:, 0]
        row = G @ (x - best) + np.r_[1, v]
        constraints.append(cone(row[0], row[1:]))
        c = c + v @ F @ v + G.T @ np.r_[1, -v]
    return Problem(constraints, minimize=c @ x), c @ best


@given(st.integers(0, 10**6), st.sampled_from([0, 3, 6]))
def test_planted_optima_in_any_units(seed, decades):
    problem, value = planted(seed, decades)
    assert optimum(problem) == pytest.approx(value, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("system", [newton.Factored, newton.Orthogonal])
def test_each_newton_system_solves_alone(monkeypatch, system):
    monkeypatch.setattr(iteration, "newton_systems", lambda program: [system])
    problem, value = planted(0, 1)
    assert optimum(problem) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("single_precision_first", [False, True])
def test_state_feedback_reaches_the_riccati_cost(monkeypatch, single_precision_first):
    if single_precision_first:
        monkeypatch.setattr(cholesky, "_LARGE", 1)
    n, m, draw = 20, 8, np.random.default_rng(0).normal
    A, B = draw(size=(n, n)), draw(size=(n, m))
    P, Y, W = Symmetric("P", n), Matrix("Y", m, n), Symmetric("W", m)
    constraints = [A @ P + P @ A.T + B @ Y + Y.T @ B.T << -np.eye(n), block([[W, Y], [Y.T, P]]) >> 0]
    expected = np.trace(linalg.solve_continuous_are(A, B, np.eye(n), np.eye(m)))
    assert optimum(Problem(constraints, minimize=trace(P) + trace(W))) == pytest.approx(expected, rel=1e-6)


def test_a_large_lyapunov_inequality_of_an_unstable_matrix_is_infeasible():
    A, P = np.random.default_rng(0).normal(size=(25, 25)), Symmetric("P", 25)
    A -= (np.linalg.eigvals(A).real.max() - 0.01) * np.eye(25)
    assert (
        solve(Problem([A.T @ P + P @ A << 0, P >> np.eye(25)]), backend="structured").status == "infeasible"
    )


def test_a_diagonal_variable_and_its_dual_problem_agree():
    M = np.random.default_rng(0).normal(size=(30, 30))
    M, D, X = M + M.T, Diagonal("D", 30), Symmetric("X", 30)
    dual = optimum(Problem([X >> 0, X.diagonal() == 1], maximize=trace(M @ X)))
    assert optimum(Problem(D >> M, minimize=trace(D))) == pytest.approx(dual, rel=1e-6)


def test_few_variables_under_thousands_of_cones():
    z, x, t = np.exp(2j * np.pi * np.arange(3000) / 3000), Matrix("x", 10, 1)[:, 0], Scalar("t")
    basis, target = z[:, None] ** np.arange(10), 1 / (1 - z / 2)
    errors = np.column_stack([basis.real @ x - target.real, basis.imag @ x - target.imag])
    # The best polynomial of degree n to 1 / (1 - a z) on the circle errs by a^(n+1) / (1 - a²).
    assert optimum(Problem(cone(t, errors), minimize=t)) == pytest.approx(0.5**10 / 0.75, rel=1e-6)


def test_one_long_sparse_cone_projects_onto_the_semidefinite_matrices():
    M = np.random.default_rng(0).normal(size=(22, 22))
    M, Z, t = M + M.T, Symmetric("Z", 22), Scalar("t")
    distance = np.linalg.norm(np.minimum(np.linalg.eigvalsh(M), 0))
    assert optimum(Problem([Z >> 0, cone(t, (Z - M).ravel())], minimize=t)) == pytest.approx(
        distance, rel=1e-6
    )


def test_many_small_lmis_with_their_own_variables():
    matrices = [M + M.T for M in np.random.default_rng(0).normal(size=(150, 3, 3))]
    t = Matrix("t", 150, 1)
    problem = Problem([t[i, 0] * np.eye(3) >> M for i, M in enumerate(matrices)], minimize=t.sum())
    assert optimum(problem) == pytest.approx(np.linalg.eigvalsh(matrices)[:, -1].sum(), rel=1e-6)


def test_limits_are_honoured_and_reported():
    problem, _ = planted(0, 0)
    solution = solve(problem, backend=Structured(max_iterations=2))
    assert (solution.status, solution.attempts[0].iterations) == ("limit", 2)
    assert solve(problem, backend="structured", time_limit=1e-9).status == "limit"
    with pytest.raises(InputError, match="native options"):
        Structured(options={"presolve": True})


def test_a_newton_system_too_large_for_memory_is_refused_with_the_estimate():
    P = Symmetric("P", 800)
    problem = Problem(P >> np.ones((800, 800)), minimize=trace(P))
    with pytest.raises(SolveError, match=r"320400 variables needs about 1.64e\+03 GB"):
        solve(problem)


def test_auto_gives_a_large_sparse_program_to_a_sparse_solver():
    x, demand = Matrix("x", 3000, 1)[:, 0], np.random.default_rng(0).random(2999)
    solution = solve(Problem([x >= 0, x[1:] + x[:-1] >= demand], minimize=x.sum()))
    G = sparse.eye_array(2999, 3000) + sparse.eye_array(2999, 3000, k=1)
    assert (solution.backend, solution.status) == ("clarabel", "optimal")
    assert solution.objective == pytest.approx(optimize.linprog(np.ones(3000), -G, -demand).fun, rel=1e-6)


def test_auto_passes_its_options_on():
    candidates = list(Auto(tolerance=1e-4).candidates(lower(planted(0, 0)[0]).program))
    assert [backend.name for backend in candidates][:3] == ["structured", "cvxopt", "clarabel"]
    assert {backend.tolerance for backend in candidates} == {1e-4}


SDPLIB = {
    "control1": 17.78463,
    "control2": 8.3,
    "control3": 13.63327,
    "control4": 19.79423,
    "hinf1": 2.0326,
    "hinf2": 10.967,
    "hinf4": 274.764,
    "truss1": -8.999996,
    "truss3": -9.109996,
    "truss4": -9.009996,
    "theta1": 23.0,
    "qap5": -436.0,
    "mcp100": 226.1574,
}


@pytest.mark.parametrize("name", [*SDPLIB, "infp1", "infd1"])
def test_auto_reaches_the_published_values_of_sdplib(data, name):
    solution = solve(read_sdpa(data / "sdplib" / f"{name}.dat-s"))
    if name in SDPLIB:
        assert solution.status == "optimal" or name.startswith("hinf")  # Those are ill-posed.
        assert solution.objective == pytest.approx(
            SDPLIB[name], rel=1e-4 if name.startswith("hinf") else 1e-6
        )
    else:
        assert solution.status == {"infp1": "infeasible", "infd1": "unbounded"}[name]


def test_a_warm_start_reaches_the_optimum_of_another_objective_sooner():
    draw, X = np.random.default_rng(0).normal, Symmetric("X", 20)
    C = draw(size=(20, 20))
    nearby = C + 0.01 * draw(size=C.shape)
    first = lower(Problem([X >> 0, X << np.eye(20)], minimize=trace(C @ X)))
    second = lower(Problem(first.problem.constraints, minimize=trace(nearby @ X)), reuse=first)
    cold = Structured().solve(second.program)
    warm = Structured().solve(replace(second.program, start=Structured().solve(first.program).interior))
    expected = np.minimum(np.linalg.eigvalsh(nearby + nearby.T) / 2, 0).sum()
    assert second.unit * second.program.c @ warm.x == pytest.approx(expected, rel=1e-7)
    assert warm.iterations < cold.iterations
