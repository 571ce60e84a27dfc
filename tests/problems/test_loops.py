"""Controllers in their loops, against closed forms, python-control and the synthesis LMIs."""

import html
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform import registry
from lmiform.cli import main
from lmiform.systems import to_discrete
from lmiform_problems.loops.auto import LoopAuto
from lmiform_problems.loops.full_order import central_controller, optimum
from lmiform_problems.loops.gains import Gains
from lmiform_problems.loops.objectives import Energy
from lmiform_problems.loops.plant import Plant, Synthesis
from lmiform_problems.loops.rank import synthesis
from lmiform_problems.loops.truncation import CoprimeTruncation
from support import lyapunov_h2, rescaled, response, swept_peak

S, BRIEF = lf.StateSpace, LoopAuto(effort=0.03)
MOTOR, LEAD = S.from_tf([1], [1, 1, 0]), S.from_zpk([-1.1, -8], [-6, -9, -40], 150)


def plant(seed, states=3, D11=0.0, D22=0.0, D12=1.0):
    """Unstable as a rule, with three w, three z, two controls and two measurements."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in ((states, states), (states, 5), (5, states), (5, 5)))
    return S(A, B, C, D * np.kron([[D11, D12], [1, D22]], np.ones((3, 3)))[:5, :5])


def rebuilt(loop, K):
    control = pytest.importorskip("control")
    T = loop.plant.to_control().lft(
        control.ss(K.A, K.B, K.C, K.D, K.dt or 0), loop.controls, loop.measurements
    )
    closed = S(T.A, T.B, T.C, T.D, dt=loop.dt)
    assert closed.is_stable()
    return closed


@pytest.mark.parametrize("norm", ["hinf", "h2"])
@pytest.mark.parametrize("dt", [None, 0.1])
def test_at_full_order_the_design_meets_its_bound(norm, dt):
    P = to_discrete(plant(1, D11=0.3 * (norm == "hinf"), D22=0.5) * 0.3, dt)
    loop = lf.Loop(P, controls=2, measurements=2)
    result = lf.reduce(loop, 3, norm=norm, method=BRIEF)
    closed = rebuilt(loop, result.model)
    assert result.error == pytest.approx((swept_peak if norm == "hinf" else lyapunov_h2)(closed), rel=1e-6)
    assert result.lower_bound <= result.error < 1.01 * result.lower_bound


@pytest.mark.parametrize(("seed", "D11", "D12"), [(0, 0, 1), (1, 1, 1), (2, 0.5, 1), (3, 0, 0), (4, 1, 0)])
def test_the_bound_is_the_optimum_of_the_lmis(seed, D11, D12):
    P = Plant.of(plant(seed, D11=D11, D12=D12), 2, 2)
    level = lf.solve(synthesis(P, 3)[0], strategy="drop-rank").objective
    assert 0.99 * level < optimum(P, "hinf") <= level


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(-7, -2))
def test_the_bound_holds_what_is_fixed_at_a_slow_weight(seed, decade):
    """z sees d through a lag that no control touches, and so has that lag's gain of 100 at rest."""
    rng, rate, P = np.random.default_rng(seed), 10.0**decade, plant(seed)
    B, C = (
        np.vstack([P.B, rate * np.eye(1, 5)]),
        np.vstack([100 * np.eye(1, 4, 3), np.pad(P.C, [(0, 0), (0, 1)])]),
    )
    P = S(la.block_diag(P.A, -rate), B, C, np.pad(P.D, [(1, 0), (0, 0)]))
    bounds = [
        optimum(Synthesis.of(lf.Loop(H, controls=2, measurements=2), "hinf").plant, "hinf")
        for H in (P, rescaled(P, 10 ** rng.uniform(-5, 5, 4), 1e3))
    ]
    assert 99.99 < bounds[0] == pytest.approx(bounds[1], rel=1e-3)


@pytest.mark.parametrize("name", [pytest.param("AC10", marks=pytest.mark.slow), "AC14"])
def test_the_bound_is_near_a_full_design_on_badly_scaled_plants(name, data):
    loop = lf.load(data / "control" / "compleib" / f"{name}.mat", kind="loop")
    problem = Synthesis.of(loop, "hinf")
    K = problem.outward(central_controller(problem.plant, 1.002, 1e-5))
    closed = loop.closed(K)
    assert closed.is_stable()
    assert 1 <= swept_peak(closed) / optimum(problem.plant, "hinf") < 1.03


@pytest.mark.parametrize(
    "A", [-np.diag([1.0, 2, 3]) + np.eye(3, k=1) - np.eye(3, k=-1), np.eye(3, k=1) - np.eye(3)]
)
def test_the_energy_has_the_derivatives_of_its_values(A):
    """With distinct poles, and with a Jordan block."""
    P = Plant.of(plant(0), 2, 2)._replace(A=A)
    point = Gains.of(S(-5, [[1, 2]], [[0], [0]]), P, pinned=True)
    energy, steps = Energy(point.plant), 1e-4 * np.eye(point.directions.shape[1])
    gradient, hessian = energy.derivatives(point)
    for k, step in enumerate(steps):
        ahead, behind = point.moved(step), point.moved(-step)
        assert (energy.value(ahead) - energy.value(behind)) / 2e-4 == pytest.approx(gradient[k], abs=1e-5)
        slope = (energy.derivatives(ahead)[0] - energy.derivatives(behind)[0]) / 2e-4
        assert slope == pytest.approx(hessian[k], abs=1e-4)


def test_a_static_gain_in_closed_form():
    """x' = x + w + u with z = (x, u): the H2 norm² is (1 + k²) / (2 (k - 1)), least at k = 1 + √2."""
    loop = lf.Loop(S(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]]), controls=1, measurements=1)
    result = lf.reduce(loop, 0, norm="h2")
    assert result.model.D.item() == pytest.approx(-1 - 2**0.5, rel=1e-3)
    assert (result.error**2, result.lower_bound**2) == pytest.approx((1 + 2**0.5,) * 2, rel=1e-5)


def test_a_gain_that_runs_off_is_said_and_held():
    """The same in H∞: the norm √(1 + k²) / (k - 1) falls to 1 as k grows."""
    loop = lf.Loop(S(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]]), controls=1, measurements=1)
    result = lf.reduce(loop, 0)
    assert result.lower_bound <= 1 < result.error < 1.01
    assert "infinite gain" in result.notes[0]
    assert abs(result.model.D.item()) < 1e4


@pytest.mark.parametrize("norm", ["hinf", "h2"])
@pytest.mark.parametrize("dt", [None, 0.05])
def test_the_response_of_a_loop_with_an_integrating_controller(norm, dt):
    G, K = S.from_tf([2], [1, 1, -2]), S.from_zpk([-0.5, -2, -9], [0, -8, -20, -30], 900)
    if dt:
        G, K = (S.from_tf(*control_c2d(H, dt), dt) for H in (G, K))
    loop = lf.Loop.feedback(G, K)
    results = lf.sweep(loop, [2, 3, 4], norm=norm, method=BRIEF)
    difference = rebuilt(loop, results[0].model) - rebuilt(loop, K)
    assert results[0].error == pytest.approx(
        (swept_peak if norm == "hinf" else lyapunov_h2)(difference), rel=1e-5
    )
    assert results[0].error >= results[1].error >= results[2].error
    assert results[2].model is loop.controller
    assert results[1].error <= 1.003 * results[1].baseline_error


@pytest.mark.parametrize("method", [BRIEF, "loop-truncation", "coprime-truncation"])
def test_a_pid_controller_by_tustins_rule(method):
    """It has poles at both 1 and -1, and a weak lag that can go."""
    G, pid = S.from_tf([0.1, 0], [1, -0.9], 0.1), S.from_tf([3.05, -1.9, -0.95], [1, 0, -1], 0.1)
    loop = lf.Loop.feedback(G, K := pid + S(0.5, 1e-2, 1e-2, dt=0.1))
    result = lf.reduce(loop, 2, method=method)
    assert result.error == pytest.approx(swept_peak(rebuilt(loop, result.model) - rebuilt(loop, K)), rel=1e-5)
    assert result.relative_error < 1e-3


def test_a_start_that_leaves_a_pole_at_minus_one_is_passed_over():
    loop = lf.Loop.feedback(to_discrete(MOTOR, 1.0), S(-1, 1, 1, dt=1.0), keep="performance")
    assert rebuilt(loop, lf.reduce(loop, 0, method=BRIEF).model).is_stable()


def test_a_static_plant_in_closed_form():
    """With y = 2 (u + d), no control moves (y, u) nearer to zero than ``2 d / √5``."""
    result = lf.reduce(lf.Loop.feedback(S.constant([[2.0]])), 0, method=BRIEF)
    assert (result.lower_bound, result.error) == pytest.approx((2 / 5**0.5,) * 2, rel=1e-3)


def test_the_controller_keeps_its_signal_names():
    K = pytest.importorskip("control").ss(LEAD.to_control(), inputs="angle", outputs="volts")
    small = lf.reduce(lf.Loop.feedback(MOTOR, K), 2, method="loop-truncation").model.to_control()
    assert (small.input_labels, small.output_labels) == (["angle"], ["volts"])


def test_figures_that_do_not_exist_are_not_made_up():
    """The given loop passes noise straight on, so its H2 norm is infinite. A free control has no bound."""
    result = lf.reduce(lf.Loop.feedback(MOTOR, LEAD + 1), 2, norm="h2", method="loop-truncation")
    assert (
        result.details["closed-loop norm, given controller"] == result.details["closed-loop norm"] == np.inf
    )
    result = lf.reduce(lf.Loop(S(1, [[1, 1]], [[1], [1]]), controls=1, measurements=1), 0, method=BRIEF)
    assert result.lower_bound == 0 < result.error
    assert result.relative_error == np.inf
    assert "relative" not in str(result)


def control_c2d(G, dt):
    sampled = pytest.importorskip("control").tf(G.to_control().sample(dt, "bilinear"))
    return sampled.num[0][0], sampled.den[0][0]


def test_negative_feedback_and_its_margins():
    loop, s = lf.Loop.feedback(S.from_tf([1], [1, 3, 2, 0]), 2.0), 0.7j
    g = 1 / (s * (s + 1) * (s + 2))
    assert response(loop.closed(), [0.7])[0] == pytest.approx(
        np.array([[g, -2 * g], [-2 * g, -2]]) / (1 + 2 * g)
    )
    details = lf.reduce(loop, 0).details
    assert (details["gain margin"], details["phase margin in degrees"]) == pytest.approx(
        (3, 32.613), rel=1e-3
    )
    assert 2 * np.degrees(np.arctan(details["disk margin"] / 2)) <= 32.613


def test_the_weighted_truncation_is_that_of_enns():
    loop, omega = lf.Loop.feedback(MOTOR, LEAD), np.geomspace(0.1, 100, 7)
    # From (d, n) to the controller's input, and from its output to (y, u).
    Wi, Wo = (
        S.from_tf(num, np.polyadd(np.polymul([1, 1, 0], LEAD.to_tf()[1]), LEAD.to_tf()[0]))
        for num in (
            [[LEAD.to_tf()[1], np.polymul([1, 1, 0], LEAD.to_tf()[1])]],
            [[LEAD.to_tf()[1]], [np.polymul([1, 1, 0], LEAD.to_tf()[1])]],
        )
    )
    driven, seen = LEAD @ Wi, Wo @ LEAD
    P = la.solve_continuous_lyapunov(driven.A, -driven.B @ driven.B.T)[:3, :3]
    Q = la.solve_continuous_lyapunov(seen.A.T, -seen.C.T @ seen.C)[-3:, -3:]
    values, V = np.linalg.eig(P @ Q)
    V = V[:, np.argsort(-values)].real
    left, right = np.linalg.inv(V)[:2], V[:, :2]
    enns = S(left @ LEAD.A @ right, left @ LEAD.B, LEAD.C @ right)
    found = lf.reduce(loop, 2, method="loop-truncation").model
    assert response(found, omega) == pytest.approx(response(enns, omega), rel=1e-6)


@pytest.mark.parametrize("method", ["loop-truncation", "coprime-truncation"])
def test_a_truncated_discrete_controller_keeps_its_delay(method):
    G, K = S.from_tf([0.1], [1, -1], 0.1), S.from_zpk([0.8, 0.31], [0.5, 0.3, -0.2], 2, 0.1)
    assert lf.reduce(lf.Loop.feedback(G, K), 2, method=method).model.D.item() == pytest.approx(0, abs=1e-13)


def test_coprime_truncation_is_within_its_bound_in_the_gap():
    K, omega = S.from_zpk([-1, -2, -30], [0, 3, -20, -50], 400), np.geomspace(1e-3, 1e4, 500)
    loop = lf.Loop(S(-1, [[1, 0]], [[1], [0]]), K, keep="performance")  # The plant is of no account here.
    X, Y = (la.solve_continuous_are(H.A, H.B, H.C.T @ H.C, np.eye(1)) for H in (K, K.T))
    last = np.sqrt(np.linalg.eigvals(X @ Y).real.min())
    problem = Synthesis.of(loop, "hinf")
    small = problem.outward(CoprimeTruncation().reduce(lf.Task(problem, 3)))
    k, r = response(K, omega), response(small, omega)
    chordal = (abs(k - r) / np.sqrt((1 + abs(k) ** 2) * (1 + abs(r) ** 2))).max()
    assert 1 <= chordal / (last / np.hypot(1, last)) <= 2.001


@pytest.mark.parametrize("strategy", registry.names("strategy"))
def test_the_lmis_under_every_strategy(strategy):
    A, B, C = [[0, 1], [-1, 0]], [[1, 0, 0], [0, 1, 1]], [[1, 0], [0, 0], [0, 1]]
    loop = lf.Loop(
        S(A, B, C, [[0, 0, 0], [0, 0, 1], [0, 0, 0]]), controls=1, measurements=1
    )  # COMPleib's NN2.
    brief = registry.resolve("strategy", strategy, lf.Strategy)
    result = lf.reduce(loop, 0, method="loop-rank", strategy=replace(brief, max_steps=12))
    assert result.error == pytest.approx(swept_peak(rebuilt(loop, result.model)), rel=1e-6)
    assert 2.2215 < result.error <= min(result.gamma or np.inf, 10)


def test_an_order_that_cannot_stabilize_names_one_that_can():
    with pytest.raises(lf.SolveError, match="order 0 was found.*lowest order at which one was found is 1"):
        lf.reduce(lf.Loop.feedback(S.from_tf([1], [1, 0, 0])), 0, method=BRIEF)


@settings(max_examples=3)
@given(st.integers(-4, 6), st.integers(-5, 5))
def test_units_do_not_matter(time, states):
    P = plant(2)
    plain, other = (
        lf.reduce(lf.Loop(H, controls=2, measurements=2), 3, norm="hinf", method=BRIEF)
        for H in (P, rescaled(P, 10.0 ** (states * np.arange(3)), 10.0**time))
    )
    assert other.lower_bound == pytest.approx(plain.lower_bound, rel=1e-4)
    assert other.error == pytest.approx(plain.error, rel=1e-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lf.Loop(MOTOR, LEAD), "leave none for the closed loop.*Loop.feedback"),
        (lambda: lf.Loop(plant(0), LEAD, controls=2), "controls is 2, but the controller has 1"),
        (lambda: lf.Loop(plant(0)), "controls= and measurements="),
        (lambda: lf.Loop(plant(0), controls=1, measurements=1, keep="response"), "no response to keep"),
        (lambda: lf.Loop(plant(0), LEAD, keep="perfomance"), "Did you mean 'performance'"),
        (lambda: lf.Loop.feedback(plant(0), LEAD), "needs 5 outputs and 5 inputs"),
        (lambda: lf.Loop.feedback(MOTOR, to_discrete(LEAD, 0.1)), "dt=None and the controller dt=0.1"),
        (lambda: lf.Loop.feedback(MOTOR + 1, np.int64(-1)), "ill-posed"),
        (lambda: lf.Loop.feedback(MOTOR, ([1, 1, 1], [1, 0])), "controller is improper.*lag"),
        (lambda: lf.reduce(lf.Loop.feedback(MOTOR, -LEAD), 1), "does not stabilize.*sign"),
        (lambda: lf.reduce(lf.Loop.feedback(S(np.diag([1, -1]), [0, 1], [1, 1])), 1), "no control reaches"),
        (lambda: lf.reduce(lf.Loop(plant(0, D11=1), controls=2, measurements=2), 1, norm="h2"), "infinite"),
        (lambda: lf.reduce(lf.Loop.feedback(MOTOR, LEAD), 1, method="shmr"), "These methods can: coprime"),
        (lambda: lf.reduce(lf.Loop.feedback(MOTOR), 1, method="loop-truncation"), "needs a controller"),
    ],
)
def test_bad_loops_are_named(call, message):
    with pytest.raises(lf.InputError, match=message):
        call()


@pytest.mark.parametrize("K", [None, 2.0, LEAD])
@pytest.mark.parametrize("suffix", ["mat", "json"])
def test_a_loop_is_saved_whole(K, suffix, tmp_path):
    loop = lf.Loop.feedback(MOTOR + 0.1, K, keep="performance")
    lf.save(tmp_path / f"loop.{suffix}", loop)
    read = lf.load(tmp_path / f"loop.{suffix}")
    assert repr(read) == repr(loop)
    assert response(read.closed(read.controller or 1.0), [1]) == pytest.approx(
        response(loop.closed(K or 1.0), [1])
    )


@pytest.mark.slow
def test_from_two_files_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lf.save("G.npz", MOTOR)
    lf.save("K.npz", LEAD)
    flags = "--controller K.npz --feedback --order 2 --method loop-truncation --json -o k.mat --report k.html"
    assert main(["reduce", "G.npz", *flags.split()]) == 0
    figures, page = json.loads(capsys.readouterr().out), (tmp_path / "k.html").read_text(encoding="utf-8")
    assert lf.load("k.mat", result=True).details == pytest.approx(
        {k: float(v) for k, v in figures["details"].items()}
    )
    assert "phase margin in degrees, given controller" in page
    assert "lf.Loop.feedback(G, lf.load(" in page
    assert (
        main(["reduce", "G.npz", "--controller", "K.npz", "--feedback", "--order", "1", "-o", "K.npz"]) == 2
    )


def test_a_controller_among_several_models_gets_a_remedy_that_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    both = {"G": {"num": [1], "den": [1, 1]}, "K": {"num": [2], "den": [1, 3]}}
    (tmp_path / "both.json").write_text(json.dumps(both), encoding="utf-8")
    assert main(["info", "both.json", "--variables", "G", "--controller", "both.json", "--feedback"]) == 2
    assert "applies to MODEL only" in capsys.readouterr().err


@pytest.mark.slow
def test_flags_change_a_saved_loop_and_the_code_repeats_that(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lf.save("loop.npz", lf.Loop.feedback(MOTOR, 2.0, keep="performance"))
    lf.save("K.npz", LEAD)
    flags = "--controller K.npz --order 2 --method loop-truncation -o k.npz --report k.html"
    assert main(["reduce", "loop.npz", *flags.split()]) == 0
    page = html.unescape((tmp_path / "k.html").read_text(encoding="utf-8"))
    assert "lf.Loop(G.plant, lf.load('K.npz'), keep='performance', controls=1, measurements=1)" in page
    closed = lf.Loop.feedback(MOTOR).closed(lf.load("k.npz"))
    assert lf.load("k.npz", result=True).error == pytest.approx(swept_peak(closed), rel=1e-6)


@pytest.mark.slow
def test_the_four_disk_controller_at_order_five(data):
    given = lf.load(data / "control" / "fourdisk_hinf.mat", kind="loop")
    loop = lf.Loop(given.plant, given.controller, keep="performance")
    result = lf.reduce(loop, 5)
    assert result.lower_bound == pytest.approx(1.1267, rel=1e-4)
    assert swept_peak(rebuilt(loop, result.model)) < 1.01 * 1.1301


def test_a_sweep_never_gets_worse_where_the_gain_runs_off():
    loop = lf.Loop(plant(3, D12=0), controls=2, measurements=2)
    errors = [result.error for result in lf.sweep(loop, [1, 2, 3], method=BRIEF)]
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("name", ["NN5", "DLR1"])
def test_real_plants_are_stabilized_and_bounded(name, data):
    loop = lf.load(data / "control" / "compleib" / f"{name}.mat", kind="loop")
    result = lf.reduce(loop, 0, method=LoopAuto(effort=0.1))
    assert (
        0
        < result.lower_bound
        < result.error
        == pytest.approx(swept_peak(loop.closed(result.model)), rel=1e-6)
    )
