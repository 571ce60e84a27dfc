"""Families, against closed forms, sweeps in plain NumPy, simulations and an LMI written for PICOS."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import picos
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.runtime import Budget
from lmiform_problems.families.auto import FamilySearch
from lmiform_problems.families.barrier import Barrier
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.layout import Layout
from lmiform_problems.families.methods import FamilyConvex, FamilyRank
from lmiform_problems.families.objective import Linearization, Samples, p_norm
from lmiform_problems.families.stability import prove
from lmiform_problems.families.terms import Terms, points_of
from support import response

BRISK = FamilySearch(effort=0.1)


@cache
def random_family(n, parameters=1, ports=1, dt=None, seed=0):
    """Quadratically stable, in states that hide it."""
    rng, roots, fading = np.random.default_rng(seed), np.geomspace(1, 7, n), 0.75 ** np.arange(n)
    K, *others = rng.normal(size=(parameters + 1, n, n)) / np.sqrt(n)
    A = [roots[:, None] * M * roots for M in (K - K.T - np.eye(n), *(0.2 * M for M in others))]
    B, C = fading[:, None] * rng.normal(size=(n, ports)), rng.normal(size=(ports, n)) * fading
    if dt:
        A, B = [np.eye(n) * (j == 0) + M / 150 for j, M in enumerate(A)], B / 150
    T = np.eye(n) + 0.5 * rng.normal(size=(n, n)) / np.sqrt(n)
    return lf.Family([T @ M @ la.inv(T) for M in A], T @ B, C @ la.inv(T), box=[(-1, 1)] * parameters, dt=dt)


def rod(n, *, source=0.0, flow=0.0, dt=None):
    """Conduction, with a film coefficient on the right half, which may also drive a flow."""
    conduction = n * n * sp.diags_array(
        [1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)
    ) + source * sp.eye_array(n)
    film = flow * n * sp.diags_array([1.0, -1], offsets=[-1, 1], shape=(n, n))
    film -= sp.diags_array(1.0 * (np.arange(n) > n / 2))
    B, C, I = n * np.eye(n, 1, -n // 4), np.eye(1, n, 3 * n // 4), sp.eye_array(n)
    if dt:
        return lf.Family(I, dt * B, C, E=[I - dt * conduction, -dt * film], box=[(0.1, 100)], dt=dt)
    return lf.Family([conduction, film], B, C, box=[(0.1, 100)])


def springs(count, *, by_mass=False):
    """A lightly damped chain whose stiffness or mass varies. It has no common Lyapunov function."""
    K, I, O = (
        2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1),
        np.eye(count),
        np.zeros((count,) * 2),
    )
    A = [np.block([[O, I], [O, -0.02 * (I + K)]]), np.block([[O, O], [-K, O]])]
    B, C = np.eye(2 * count, 1, -count), np.eye(1, 2 * count)
    if by_mass:
        return lf.Family(sum(A), B, C, E=[la.block_diag(I, O), la.block_diag(O, I)], box=[(0.5, 2)])
    return lf.Family(A, B, C, box=[(0.5, 2)])


def vertices(family):
    return np.eye(len(family.box)) if family.is_hull else np.array(list(product(*family.box)))


def error_at(family, model, p, omega):
    return np.linalg.norm(response(family.at(p), omega) - response(model.at(p), omega), 2, axis=(1, 2)).max()


def assert_honest(result, members=6, frequencies=60):
    """The error is attained where the result says, no sweep finds more, and the members are stable."""
    family, model, rng = result.original, result.model, np.random.default_rng(1)
    top = 1e4 if family.dt is None else np.pi / family.dt
    omega = np.geomspace(*result.options.get("band", (1e-2, top)), frequencies)
    frequency = min(result.worst_frequency, 1e14)
    assert error_at(family, model, result.worst_parameters, [frequency]) == pytest.approx(
        result.error, rel=1e-4
    )
    corners = vertices(family)
    for p in [*corners, *rng.dirichlet(np.full(len(corners), 0.5), members) @ corners]:
        assert model.at(p).is_stable() and error_at(family, model, p, omega) <= 1.01 * result.error
    assert 0 < result.lower_bound <= result.error and not result.error_is_exact


def error_systems(result):
    for p in vertices(result.original):
        G, H = result.original.at(p), result.model.at(p)
        yield la.block_diag(G.A, H.A), np.vstack([G.B, H.B]), np.hstack([G.C, -H.C]), G.D - H.D


def vertex_level(result):
    """The least level of the bounded-real inequality with one P at all vertices, by PICOS and CVXOPT."""
    systems, gamma = list(error_systems(result)), result.gamma
    # Any change of states is allowed. This one spares the solver the cancellation between the two models.
    lyapunov = (
        la.solve_discrete_lyapunov if result.model.dt else lambda A, Q: la.solve_continuous_lyapunov(A, -Q)
    )
    Q = sum(lyapunov(A.T, C.T @ C) for A, _, C, _ in systems) / gamma
    W = sum(lyapunov(A, B @ B.T) for A, B, _, _ in systems) / gamma
    T = la.cholesky(Q + la.inv(W + 1e-6 * la.norm(W) * np.eye(len(W))) * 1e-1)
    problem, P, level = picos.Problem(), picos.SymmetricVariable("P", len(T)), picos.RealVariable("level")
    for A, B, C, D in systems:
        AB = np.hstack([T @ A @ la.inv(T), T @ B / gamma**0.5])
        CD = np.hstack([C @ la.inv(T) / gamma**0.5, D / gamma])
        AB, CD, x, u = map(picos.Constant, (AB, CD, *np.split(np.eye(AB.shape[1]), [len(A)])))
        change = AB.T * P * AB - x.T * P * x if result.model.dt else AB.T * P * x + x.T * P * AB
        problem.add_constraint((change + CD.T * CD - level * (u.T * u)).hermitianized << 0)
    problem.add_constraint(P >> 0)
    problem.minimize = level
    problem.solve(solver="cvxopt", abs_ipm_opt_tol=1e-6, rel_ipm_opt_tol=1e-6)
    return gamma * np.sqrt(level.value)


def switched_gain(result, dwell, steps=1500):
    """The L2 gain of the error under random jumps between vertices, by power iteration over inputs."""
    parts = []
    for A, B, C, D in error_systems(result):
        n, m = B.shape
        joint, out = np.block([[A, B], [np.zeros((m, n + m))]]), np.hstack([C, D])
        both = la.expm(np.block([[-joint.T, out.T @ out], [np.zeros_like(joint), joint]]) * dwell)
        flow = both[n + m :, n + m :]
        parts.append((flow[:n], flow.T @ both[: n + m, n + m :]))  # The step, and the output's energy in it.
    rng = np.random.default_rng(0)
    path, u = rng.integers(len(parts), size=steps), rng.normal(size=(steps, m))
    for _ in range(12):
        u /= la.norm(u)
        x, history = np.zeros(n), []
        for index, now in zip(path, u, strict=True):
            history.append(np.append(x, now))
            x = parts[index][0] @ history[-1]
        energy, costate = (
            sum(z @ parts[index][1] @ z for index, z in zip(path, history, strict=True)),
            np.zeros(n),
        )
        for k in reversed(range(steps)):
            costate, u[k] = np.split(parts[path[k]][1] @ history[k] + parts[path[k]][0].T @ costate, [n])
    return np.sqrt(energy / dwell)


# The descent.


def test_a_family_that_hides_a_smaller_one_is_recovered():
    A = [np.diag([-1.0, -2, -3]), np.diag([-1.0, 0.5, -1])]
    result = lf.reduce(lf.Family(A, [[1.0], [0], [1]], [[1.0, 1, 0]], box=[(0, 2)]), order=1)
    assert np.allclose(result.model.at([0.7]).response([0.0, 3.0]).ravel(), 1 / (1.7 + np.array([0, 3j])))


def test_order_zero_halves_the_largest_gain_of_a_lag():
    result = lf.reduce(lf.Family([[[0.0]], [[-1.0]]], 1, 1, box=[(0.1, 10)]), order=0)
    assert result.lower_bound == pytest.approx(5, rel=1e-6) and result.error == pytest.approx(5, rel=0.01)
    assert result.relative_error == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("dt", [None, pytest.param(0.1, marks=pytest.mark.slow)])
def test_the_error_is_what_a_sweep_finds(dt):
    result = lf.reduce(random_family(5, dt=dt), order=1, method=BRISK)
    assert_honest(result)
    assert result.gamma is None and "not certified" in result.notes[0]
    assert [len(terms) for terms in result.model.terms.values()] == [2, 1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("by_mass", [False, True])
def test_a_family_with_no_common_lyapunov_function_keeps_its_moving_resonance(by_mass):
    result = lf.reduce(springs(3, by_mass=by_mass), order=4)
    assert_honest(result, frequencies=1500)
    assert result.error < 1.2 * result.lower_bound and "Lyapunov function" in " ".join(result.notes)


@pytest.mark.slow
def test_every_matrix_may_vary_over_a_box_or_a_hull():
    G, H = random_family(6, 2, 2), random_family(6, 2, 2, seed=1)
    B, C = [G.B[0], 0.3 * H.B[0], None], [G.C[0], None, 0.2 * H.C[0]]
    box = [(-0.7, 1), (-1, 0.3)]
    family = lf.Family(G.A, B, C, [np.eye(2) / 3, np.eye(2), 0], [np.eye(6), 0, 0.2 * np.eye(6)], box=box)
    result = lf.reduce(family, order=2, method=BRISK, match_feedthrough=True)
    assert_honest(result)
    assert np.array_equal(result.model.D, family.D) and not result.model.B[2].any()
    hull = lf.reduce(lf.Family.hull(map(family.at, vertices(family)[:3])), order=2, method=BRISK)
    assert_honest(hull)
    assert hull.model.is_hull and sum(hull.worst_parameters) == pytest.approx(1)


@pytest.mark.slow
def test_algebraic_equations_and_a_band_are_taken():
    G = random_family(5)
    family = lf.Family(G.A, G.B, G.C, E=np.diag([1.0, 1, 1, 1, 0]), box=G.box)
    assert_honest(lf.reduce(family, order=1, method=BRISK, band=(1, 10)))


@pytest.mark.slow
def test_a_sweep_never_gets_worse_and_a_tolerance_finds_its_order():
    family = random_family(5)
    errors = [result.error for result in lf.sweep(family, [0, 1, 2], method=BRISK)]
    assert errors == sorted(errors, reverse=True)
    assert lf.reduce(family, tolerance=np.sqrt(errors[0] * errors[1]), method=BRISK).order == 1


@cache
def figures(family):
    return lf.reduce(family, order=2).error, lf.reduce(family, order=2, time_varying=True).gamma


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True)
@given(*[st.integers(-6, 6)] * 3, st.integers(0, 100))
def test_units_of_states_time_gain_and_parameters_do_not_matter(time, gain, unit, seed):
    G, (time, gain, unit) = random_family(5), 10.0 ** np.array([time, gain, unit])
    d = 10 ** np.random.default_rng(seed).uniform(-4, 4, (5, 1))
    A = [time * d * M / d.T for M in (G.A[0] - 3 * G.A[1], G.A[1] / unit)]
    scaled = lf.Family(A, time * d * G.B[0], gain * G.C[0] / d.T, box=[(2 * unit, 4 * unit)])
    assert np.divide(figures(scaled), gain) == pytest.approx(figures(G), rel=0.03)


@pytest.mark.parametrize(
    ("dt", "mass", "ports"), [(None, False, 1), (None, True, 2), (0.1, False, 2), (0.1, True, 1)]
)
def test_the_gradients_are_those_of_differences(dt, mass, ports):
    rng, both = np.random.default_rng(0), np.ones(2, bool)
    A, B, C, D, E = (
        0.1 * rng.normal(size=(2, *shape)) for shape in [(3, 3), (3, ports), (ports, 3), (ports,) * 2, (3, 3)]
    )
    A[0], E[0] = A[0] - np.eye(3) * (dt is None), np.eye(3)
    model = Terms(A, B, C, D, (E + E.mT) / 2 if mass else None, dt)
    layout = Layout(model, dict.fromkeys("ABCD", both) | {"E": both & mass}, True, 1.0)
    weights, target = np.array([[1, -0.5], [1, 0.5]]), rng.normal(size=(6, ports, ports))
    samples = Samples(weights, np.array([0, 2, 6]), points_of(rng.random(6), dt), target)
    barrier, step = Barrier(weights, layout), 1e-6 * rng.normal(size=layout.size)
    for value, gradient in (
        (lambda G: np.log(p_norm(samples.errors(G), 8)), Linearization(model, samples, layout, 8).gradient),
        (barrier.value, barrier.derivatives(model)[0]),
    ):
        change = value(layout.moved(model, step)) - value(layout.moved(model, -step))
        assert change == pytest.approx(2 * gradient @ step, rel=1e-5)


# Stability.


def pocket(depth):
    """Stable at both ends. In between, the determinant falls to -depth, within 0.01 of p = 0.37."""
    A = [np.array([[-1.0, -37.0], [37.0, depth]]), np.array([[0, 100.0], [-100.0, 0]])]
    return lf.Family(A, [[1.0], [0]], [[1.0, 0]], box=[(0, 1)])


@pytest.mark.parametrize(("depth", "stable"), [(-0.01, True), (0.01, False)])
def test_the_proof_does_not_miss_a_narrow_unstable_range(depth, stable):
    domain = Domain.of(family := pocket(depth))
    assert bool(prove(Terms.of(family, domain), domain, lf.solve, Budget()).reason) == stable


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (lf.Family([[[-1.0]], [[1.0]]], 1, 1, box=[(0, 2)]), r"p = \[1\] is not stable: it has a pole at 0"),
        (lf.Family([[[0.0]], [[-1.0]]], 1, 1, box=[(0, 1.5)], dt=1), r"p = \[1.5\] .* pole at -1.5"),
        (pocket(0.5), r"p = \[0.3[67]\d*\] is not stable"),
        (rod(200, source=11.0), r"is not stable: it has a pole at"),
        (
            lf.Family([-np.eye(2)] * 10, np.eye(2), np.eye(2), box=[(0, 1)] * 9),
            "512 vertices, and the limit is 256",
        ),
    ],
)
def test_an_unstable_member_and_too_many_vertices_are_refused(family, message):
    with pytest.raises(lf.InputError, match=message):
        lf.reduce(family, order=1, method=BRISK)


def test_a_method_that_gives_an_unstable_member_is_caught():
    class Reckless(lf.Method):
        name, kinds, discrete = "reckless", frozenset({"family"}), True

        def reduce(self, task):
            return pocket(0.01)

    G = random_family(3)
    with pytest.raises(lf.SolveError, match=r"not proven stable near p = \[0.3[67]"):
        lf.reduce(lf.Family(G.A, G.B, G.C, box=[(0, 1)]), order=2, method=Reckless())


# The LMIs.


@pytest.mark.parametrize(
    ("method", "dt", "backend"),
    [
        ("family-truncation", None, "clarabel"),
        ("family-truncation", 0.1, "auto"),
        (FamilyConvex(max_steps=2), 0.1, "auto"),
    ],
)
def test_an_independent_vertex_lmi_confirms_gamma(method, dt, backend):
    result = lf.reduce(random_family(5, dt=dt), order=2, method=method, backend=backend, time_varying=True)
    assert result.error <= 1.001 * vertex_level(result) <= 1.002 * result.gamma
    assert "however fast" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["convex-iteration", "log-det"])
def test_a_rank_strategy_sharpens_the_truncation(strategy):
    family = random_family(6)
    plain = lf.reduce(family, order=2, method="family-truncation")
    result = lf.reduce(family, order=2, method=FamilyRank(max_steps=0), strategy=strategy)
    assert vertex_level(result) <= 1.001 * result.gamma < 0.6 * plain.gamma and result.strategy == strategy


@pytest.mark.slow
def test_gamma_holds_under_fast_switching_with_thirty_states_and_two_parameters():
    result = lf.reduce(random_family(30, 2), order=6, time_varying=True)
    gains = [switched_gain(result, dwell) for dwell in (0.003, 0.03, 0.15)]
    assert 0.2 * result.gamma < max(gains) <= result.gamma
    assert result.gamma == pytest.approx(vertex_level(result), rel=0.02)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (springs(2), "not quadratically stable"),
        (springs(2, by_mass=True), "only a constant E"),
        (rod(2000), "at most 100 states"),
        (springs(2).at([1]), "cannot honour time_varying"),
    ],
)
def test_what_cannot_be_certified_for_moving_parameters_is_refused(system, message):
    with pytest.raises(lf.InputError, match=message):
        lf.reduce(system, order=2, time_varying=True)


# Large families.


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"flow": 0.1}, {"dt": 1e-3}])
def test_a_large_family_stays_dissipative_and_its_figures_are_its_own(options):
    family = rod(160, **options)
    result = lf.reduce(family, order=3, method=FamilySearch(effort=0.3))
    assert_honest(result, members=3, frequencies=20)
    assert result.error < 2 * result.lower_bound and "projection" in result.notes[1]
    assert result.lower_bound <= min(
        result.error, 1.2 * max(lf.reduce(family.at(p), order=3).error for p in ([0.1], [10], [100]))
    )
    for G in map(result.model.at, vertices(family)):
        assert la.eigvalsh(np.block([[G.E, G.A.T], [G.A, G.E]]) if G.dt else -G.A - G.A.T)[0] > 0


@pytest.mark.slow
def test_other_processes_give_the_same_projection():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        there = lf.reduce(rod(2000), order=2, method=BRISK, executor=executor)
    assert there.error == pytest.approx(lf.reduce(rod(2000), order=2, method=BRISK).error, rel=0.02)


@pytest.mark.slow
def test_the_microthruster_is_read_and_reduced():
    path = Path(os.environ.get("LMIFORM_DATA", ""), "parametric", "microthruster.mat")
    if not path.exists():
        pytest.skip("LMIFORM_DATA does not hold parametric/microthruster.mat")
    family = lf.load(path, variables="A1=-Atop,A2=-Abottom,A3=-Aside", box=(1, 1e4))
    result = lf.reduce(family, order=6, method=BRISK)
    G, frequency = family.at(result.worst_parameters), [min(result.worst_frequency, 1e14)]
    error = G.response(frequency) - result.model.at(result.worst_parameters).response(frequency)
    assert la.norm(error) == pytest.approx(result.error, rel=1e-3) and result.relative_error < 1e-2


# The kind.


def test_at_its_own_order_the_family_is_returned():
    G = random_family(3)
    family = lf.Family(G.A, G.B, G.C, E=np.diag([1.0, 1, 0]), box=G.box)
    result = lf.reduce(family, order=3)
    assert result.model is family and result.error == 0 and "is not proven" in " ".join(result.notes)


def test_with_no_time_the_start_is_returned():
    result = lf.reduce(random_family(6), order=2, time_limit=1e-3)
    assert "stopped early" in " ".join(result.notes) and result.model.at([0.5]).is_stable()


@pytest.mark.slow
def test_the_kind_conforms_and_plots():
    assert lf.check_kind("family", [random_family(2)])
    figure = lf.reduce(rod(6), order=1, method="family-truncation").plot()
    assert [axes.get_xscale() for axes in figure.axes if axes.get_xlabel() == "Parameter 1"] == ["log"]


def test_past_the_limit_on_unknowns_the_start_is_returned(monkeypatch):
    monkeypatch.setattr("lmiform_problems.families.auto.MAX_UNKNOWNS", 3)
    result = lf.reduce(random_family(4), order=2)
    assert "not refined" in " ".join(result.notes) and result.origin == "balanced projection"


@pytest.mark.slow
def test_a_model_that_cannot_be_proven_stable_gives_way_to_a_dissipative_one(monkeypatch):
    monkeypatch.setattr("lmiform_problems.families.stability._has_lyapunov_matrix", lambda *_: False)
    result = lf.reduce(springs(2), order=2, method=BRISK)
    assert_honest(result, frequencies=500)
    assert all(la.eigvalsh(G.A + G.A.T)[-1] < 0 for G in map(result.model.at, vertices(result.model)))
