from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

import lmiform as lf
from lmiform.lowering import lowered
from lmiform_backends.solvers.structured import Structured
from lmiform_backends.strategies.convex_iteration import ConvexIteration
from lmiform_backends.strategies.log_det import LogDet

GENERAL = ["alternating-projection", "convex-iteration", "log-det"]
ALL = [*GENERAL, "trace", "drop-rank"]


def planted(seed, share=1.3):
    """Random equations that a matrix of low rank meets, `share` times as many as it has free entries."""
    rng = np.random.default_rng(seed)
    n, r = int(rng.integers(5, 10)), int(rng.integers(1, 4))
    U, Z = rng.normal(size=(n, r)), lf.Symmetric("Z", n)
    F = rng.normal(size=(int(share * (n * r - r * (r - 1) // 2)), n * n))
    b = F @ (U @ U.T).ravel()

    def holds(value):
        values = np.linalg.eigvalsh(value)
        return np.allclose(F @ value.ravel(), b, atol=1e-5) and abs(values[:-r]).max() <= 1e-6 * values[-1]

    return lf.Problem([F @ Z.ravel() == b, lf.rank(Z) <= r]), Z, holds


def cut(n=5):
    """The largest cut of a weighted cycle with an odd number of nodes, which leaves out its lightest edge."""
    weights = 1 + np.arange(n) / 10
    Z = lf.Symmetric("Z", n)
    value = sum(weights[i] * (1 - Z[i, (i + 1) % n]) / 2 for i in range(n))
    return lf.Problem([Z.diagonal() == 1, lf.rank(Z) <= 1], maximize=value), Z, weights.sum() - 1


def test_the_default_finds_planted_solutions():
    found = 0
    for seed in range(20):
        problem, Z, holds = planted(seed)
        solution = lf.solve(problem)
        assert solution.strategy == "convex-iteration"
        found += solution.status == "feasible" and holds(solution[Z])
    assert found >= 18


@pytest.mark.parametrize("strategy", ALL)
def test_every_claim_holds(strategy):
    statuses = []
    for seed in range(3):
        problem, Z, holds = planted(seed, 1.5)
        solution = lf.solve(problem, strategy=strategy)
        statuses.append(solution.status)
        assert solution.status in ("feasible", "stalled")
        assert solution.verified == (solution.status == "feasible")
        assert not solution.verified or holds(solution[Z])
    assert strategy not in GENERAL or statuses.count("feasible") >= 2


@pytest.mark.parametrize("backend", ["cvxopt", "clarabel", "structured"])
@pytest.mark.parametrize("strategy", GENERAL)
def test_an_objective_on_any_backend(strategy, backend):
    problem, Z, optimum = cut()
    solution = lf.solve(problem, strategy=strategy, backend=backend)
    assert (solution.status, solution.backend) == ("feasible", backend)
    assert np.allclose(abs(solution[Z]), 1, atol=1e-4)
    # Every cut is a local optimum, and the second best leaves out an edge that is heavier by 0.1.
    assert optimum - 0.1 * (strategy != "convex-iteration") - 1e-4 <= solution.objective <= optimum + 1e-4
    assert solution.bound == pytest.approx(lf.solve(problem.relaxation()).objective, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e7])
@pytest.mark.parametrize("strategy", ["convex-iteration", "alternating-projection"])
def test_the_nearest_matrix_of_low_rank_in_any_unit(strategy, unit):
    M, Z, t = unit * np.diag([4.0, 3, 2, 1]), lf.Symmetric("Z", 4), lf.Scalar("t")
    solution = lf.solve(
        lf.Problem([lf.cone(t, (Z - M).ravel()), lf.rank(Z) <= 2], minimize=t), strategy=strategy
    )
    assert solution.objective / unit == pytest.approx(np.sqrt(5), rel=1e-4)


def test_drop_rank_gives_a_bound_and_no_solution():
    problem, _, optimum = cut()
    solution = lf.solve(problem, strategy="drop-rank")
    assert (solution.status, solution.verified, len(solution.history)) == ("stalled", False, 1)
    assert solution.bound > optimum + 0.1
    assert "no solution" in solution.message


@pytest.mark.parametrize("strategy", ALL)
def test_infeasible_only_when_the_relaxation_is(strategy):
    Z = lf.Symmetric("Z", 3)
    assert (
        lf.solve(lf.Problem([lf.trace(Z) <= -1, lf.rank(Z) <= 1]), strategy=strategy).status == "infeasible"
    )
    hopeless = lf.Problem([Z >> np.eye(3), Z << 2 * np.eye(3), lf.rank(Z) <= 1])
    assert lf.solve(hopeless, strategy=strategy).status == "stalled"


@pytest.mark.parametrize("strategy", ALL)
def test_a_tight_relaxation_is_optimal(strategy):
    M, Z = np.array([[2.0, 1], [1, 3]]), lf.Symmetric("Z", 2)
    problem = lf.Problem([lf.trace(Z) == 1, lf.rank(Z) <= 1], minimize=lf.trace(M @ Z))
    solution = lf.solve(problem, strategy=strategy)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(M)[0])


def test_a_huge_entry_does_not_hide_the_rank():
    Z = lf.Symmetric("Z", 2)
    problem = lf.Problem([Z[0, 0] == 1e8, Z[0, 1] == 0, Z[1, 1] >= 1, Z[1, 1] <= 2, lf.rank(Z) <= 1])
    assert lf.solve(problem, strategy="trace").status == "stalled"


def test_several_ranks_with_the_extreme_bounds():
    X, Y, Z = (lf.Symmetric(name, 3) for name in "XYZ")
    constraints = [lf.rank(X) <= 0, lf.rank(Y) <= 3, lf.rank(Z) <= 1, Y >> np.eye(3), Y << 2 * np.eye(3)]
    for strategy in GENERAL:
        solution = lf.solve(lf.Problem([constraints, (X + Z).diagonal() == [1, 4, 9]]), strategy=strategy)
        assert solution.status == "feasible"
        assert np.allclose(abs(solution[Z]), np.outer([1, 2, 3], [1, 2, 3]), atol=1e-4)


def test_cone_complementarity_finds_a_static_gain():
    A = np.array([[0.0, 1, 0], [0, 0, 1], [1, -2, -3]])  # u = -k x₁ stabilizes for 1 < k < 7.
    X, Y, I = lf.Symmetric("X", 3), lf.Symmetric("Y", 3), np.eye(3)
    constraints = [
        (X @ A + A.T @ X)[1:, 1:] << -0.1 * I[1:, 1:],
        (A @ Y + Y @ A.T)[:2, :2] << -0.1 * I[1:, 1:],
    ]
    problem = lf.Problem([constraints, lf.rank(lf.block([[X, I], [I, Y]])) <= 3])
    solution = lf.solve(problem, strategy="cone-complementarity")
    assert solution.status == "feasible"
    assert np.allclose(solution[X] @ solution[Y], I, atol=1e-3)


def test_cone_complementarity_says_when_it_cannot_apply():
    Z = lf.Symmetric("Z", 4)
    with pytest.raises(lf.InputError, match="coupling block"):
        lf.solve(lf.Problem([lf.trace(Z) == 1, lf.rank(Z) <= 2]), strategy="cone-complementarity")


@pytest.mark.parametrize("strategy", ALL)
def test_a_warm_start_is_kept_when_time_runs_out(strategy):
    problem, Z, _ = cut()
    signs = np.array([1.0, 1, 1, -1, -1])
    solution = lf.solve(problem, strategy=strategy, start={Z: np.outer(signs, signs)}, time_limit=1e-9)
    assert solution.status == "feasible"
    assert solution.objective == pytest.approx(1.2 + 1.4)
    assert "time limit" in solution.message
    assert lf.solve(problem, strategy=strategy, time_limit=1e-9).status == "limit"


def test_a_solution_as_a_start_and_a_start_that_is_wrong():
    problem, Z, optimum = cut()
    idle = ConvexIteration(max_steps=0)
    assert lf.solve(problem, strategy=idle, start=lf.solve(problem)).objective == pytest.approx(
        optimum, rel=1e-4
    )
    assert lf.solve(problem, strategy=idle, start={Z: 4 * np.ones((5, 5))}).status == "stalled"
    for start in ({}, {Z: np.eye(2)}, {"Z": np.eye(5)}, np.eye(5), {Z: np.full((5, 5), np.nan)}):
        with pytest.raises(lf.InputError):
            lf.solve(problem, start=start)


@pytest.mark.parametrize("strategy", GENERAL)
def test_steps_share_their_lowering(strategy, monkeypatch):
    calls, assemble = [], lowered.assemble
    monkeypatch.setattr(lowered, "assemble", lambda *args: calls.append(1) or assemble(*args))
    solution = lf.solve(cut()[0], strategy=strategy)
    assert len(calls) <= 2 < 10 < len(solution.history)


def test_a_strategy_cannot_claim_what_it_has_not_found():
    @dataclass(frozen=True, kw_only=True)
    class Idle(lf.Strategy):
        name = "idle"

        def step(self, search, state):
            search.solve(search.cost)

    solution = lf.solve(cut()[0], strategy=Idle(max_steps=3))
    assert (solution.status, solution.strategy, len(solution.history)) == ("stalled", "idle", 4)


@pytest.mark.parametrize("option", [{"max_steps": -1}, {"tolerance": 0}, {"seed": 0.5}, {"restarts": "2"}])
def test_bad_options(option):
    with pytest.raises(lf.InputError):
        LogDet(**option)


def test_a_symmetric_problem_does_not_trap_the_default():
    edges, Z = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 5), (2, 3), (2, 5)], lf.Symmetric("Z", 6)
    value = sum(1 - Z[edge] for edge in edges) / 2
    best = max(sum(side[i] != side[j] for i, j in edges) for side in product([0, 1], repeat=6))
    solution = lf.solve(lf.Problem([Z.diagonal() == 1, lf.rank(Z) <= 1], maximize=value))
    assert solution.objective == pytest.approx(best, rel=1e-5)


def test_a_backend_with_a_constructor_of_its_own():
    class Wrapped(lf.Backend):
        def __init__(self, inner):
            super().__init__()
            object.__setattr__(self, "inner", inner)

        def solve(self, program):
            return self.inner.solve(program)

    problem, _, optimum = cut()
    assert lf.solve(problem, backend=Wrapped(Structured())).objective == pytest.approx(optimum, rel=1e-5)


def test_an_unbounded_relaxation_is_mentioned():
    Z = lf.Symmetric("Z", 2)
    solution = lf.solve(lf.Problem(lf.rank(Z) <= 1, maximize=lf.trace(Z)))
    assert solution.bound is None
    assert "unbounded" in solution.message


def test_the_default_strategy_follows_the_structure():
    X, Y, I = lf.Symmetric("X", 2), lf.Symmetric("Y", 2), np.eye(2)
    coupled = lf.Problem([lf.rank(lf.block([[X, I], [I, Y]])) <= 2, X[0, 0] >= 2, Y[1, 1] >= 3])
    solution = lf.solve(coupled)
    assert solution.strategy == "cone-complementarity" and np.allclose(
        solution[X] @ solution[Y], I, atol=1e-5
    )
    assert lf.solve(lf.Problem([lf.rank(X) <= 1, X.diagonal() == 1])).strategy == "convex-iteration"


@pytest.mark.slow
def test_loose_and_warm_steps_end_at_a_verified_optimum():
    """The nearest matrix of rank two in the spectral norm is as far away as the third eigenvalue."""
    values, V = (
        np.r_[9, 7, np.linspace(2, 1, 18)],
        np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0],
    )
    Z, t, M = lf.Symmetric("Z", 20), lf.Scalar("t"), V * values @ V.T
    problem = lf.Problem([Z - M << t * np.eye(20), M - Z << t * np.eye(20), lf.rank(Z) <= 2], minimize=t)
    solution = lf.solve(problem, backend="structured", start={Z: np.diag([9, 7] + [0] * 18), t: 20})
    assert solution.objective == pytest.approx(2, rel=1e-4)
    assert np.linalg.norm(solution[Z] - M, 2) <= solution.objective * (1 + 1e-6)
    assert np.linalg.eigvalsh(solution[Z])[-3] < 1e-12
    assert not all(step.verified for step in solution.history if step.rank_gap < 1e-5)
