from functools import reduce
from operator import matmul

import numpy as np
import pytest

import lmiform as lf
from lmiform_problems.samples.matching import Qco, Shmr, ShmrIterative, methods
from support import random_system, rescaled, response, swept_peak

METHODS = ["shmr", "qco", "shmr-iterative"]
OMEGA = np.geomspace(0.02, 50, 120)
SWEEP = np.append(0, np.geomspace(1e-4, 1e6, 3000))
G = random_system(0)[0, 0]


def sampled(system, omega=OMEGA):
    return lf.FrequencyData(omega, response(system, omega), dt=system.dt)


def all_pass(angles):
    factors = [np.array([1, -1.92 * np.cos(angle), 0.96**2]) for angle in (0.11, 0.13, 0.14, *angles)]
    return reduce(matmul, [lf.StateSpace.from_tf(q[::-1], q, dt=1) for q in factors])


def touchstone(path):
    import skrf

    network = skrf.Network(str(path))
    return lf.FrequencyData(2 * np.pi * network.f, network.s)


@pytest.fixture(scope="module")
def tline22(data):
    return lf.load(data / "slicot" / "tline.mat")[1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "sigma", "ratio"), [(8, 3445.38, 1.04), (13, 1003.75, 1.10), (18, 99.8143, 1.35)]
)
def test_transmission_line_of_the_paper(tline22, order, sigma, ratio):
    result = lf.reduce(tline22, order=order, method="shmr")
    assert sigma < result.lower_bound <= result.error <= ratio * sigma
    assert {trial.origin for trial in result.tried} == {"relaxation"}


def test_iteration_improves_on_the_hankel_approximation(tline22):
    start = lf.reduce(tline22, order=8, method="hankel-approximation", norm="hinf")
    result = lf.reduce(tline22, order=8, method="shmr-iterative")
    assert result.tried[0].error == pytest.approx(start.error, rel=1e-4)
    assert result.error < 0.99 * start.error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("angles", [(3.1, 3.11, 3.14), (1.57, 1.57, 1.57)])
def test_all_pass_systems_of_the_paper_are_recovered(angles, method):
    system = all_pass(angles)
    result = lf.reduce(sampled(system, np.linspace(0, np.pi, 200)), order=12, method=method)
    assert swept_peak(system, result.model) < 1e-6
    assert result.model.dt == 1
    assert not result.error_is_exact
    assert not any("dropped" in note for note in result.notes)


@pytest.mark.slow
def test_relaxation_finds_the_poles_with_no_guess(monkeypatch):
    monkeypatch.setattr(methods, "default_start", lambda *_: lf.StateSpace.constant(0.0))
    system = all_pass((1.57, 1.57, 1.57))
    result = lf.reduce(sampled(system, np.linspace(0, np.pi, 200)), order=12, method=Shmr(max_iterations=0))
    assert swept_peak(system, result.model) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed", "method"),
    [
        ("all-pass", 0, Shmr),
        ("all-pass", 1, Shmr),
        ("all-pass", 2, Qco),
        ("light", 0, Shmr),
        ("stiff", 0, Shmr),
    ],
)
def test_relaxation_finds_the_poles_however_the_samples_are_rounded(monkeypatch, kind, seed, method):
    monkeypatch.setattr(methods, "default_start", lambda *_: lf.StateSpace.constant(0.0))
    system = all_pass((1.57, 1.57, 1.57)) if kind == "all-pass" else random_system(seed, kind)[0, 0]
    omega = np.linspace(0, np.pi, 200) if system.dt else np.geomspace(1e-4, 1e4, 400)
    rounding = 1 + 2e-16 * np.random.default_rng(seed).normal(size=(len(omega), 1, 1))
    samples = lf.FrequencyData(omega, rounding * response(system, omega), dt=system.dt)
    result = lf.reduce(samples, order=system.order, method=method(max_iterations=0))
    assert swept_peak(system, result.model) < 1e-6 * swept_peak(system)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["plain", "discrete", "stiff", "light"])
def test_error_is_true_and_near_the_bound(kind, method):
    system = random_system(4, kind, states=10)[0, 0]
    result = lf.reduce(system, order=4, method=method)
    assert result.error == pytest.approx(swept_peak(system, result.model), rel=1e-5)
    assert result.error_is_exact
    assert result.lower_bound <= result.error <= min(2 * result.lower_bound, result.baseline_error)


def test_levels_are_ordered_as_in_the_paper():
    shmr, qco, best = (lf.reduce(G, order=1, method=method) for method in METHODS)
    sigma = lf.hankel_singular_values(G)[1]
    assert sigma < shmr.lower_bound <= 1.002 * qco.lower_bound <= 1.002 * best.error
    assert shmr.error <= 2 * shmr.lower_bound


@pytest.mark.parametrize("method", METHODS)
def test_order_zero_is_the_centre_of_the_nyquist_circle(method):
    result = lf.reduce(lf.StateSpace.from_tf([2], [1, 1]), order=0, method=method)
    assert (result.model.D[0, 0], result.error) == pytest.approx((1, 1), rel=2e-3)


def test_units_do_not_matter():
    plain = lf.reduce(sampled(G), order=4, method="shmr")
    scaled = lf.reduce(sampled(rescaled(G, time=1e10, gain=1e-8), 1e10 * OMEGA), order=4, method="shmr")
    assert scaled.error == pytest.approx(1e-8 * plain.error, rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_noisy_unsorted_repeated_and_uneven_samples(method):
    rng, system = np.random.default_rng(0), random_system(1, states=5)[0, 0]
    omega = rng.permutation(np.tile(np.append(10 ** rng.uniform(-2, 2, 60), rng.uniform(1, 1.1, 60)), 2))
    values = response(system, omega)[:, 0, 0] + 0.01 * np.exp(2j * np.pi * rng.random(len(omega)))
    result = lf.reduce(lf.FrequencyData(omega, values), order=5, method=method)
    assert result.error == pytest.approx(abs(response(result.model, omega)[:, 0, 0] - values).max())
    assert result.lower_bound <= result.error <= 0.01 * 1.002
    assert swept_peak(system, result.model, band=(0.02, 50)) < 0.02


def test_samples_of_an_unstable_system_give_a_stable_model():
    result = lf.reduce(lf.FrequencyData(OMEGA, 1 / (1j * OMEGA - 1)), order=2, method="shmr")
    assert result.model.is_stable()
    assert result.error <= 0.5 * 1.002  # Nehari's distance, which a constant reaches.


def test_too_few_samples_are_refused():
    with pytest.raises(lf.InputError, match="Too few samples"):
        lf.reduce(sampled(G, OMEGA[:4]), order=4, method="shmr")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "goal", [{"band": (0.1, 1.0)}, {"weight": lf.StateSpace.from_tf([0.01, 0.1], [1, 0.1])}], ids=str
)
def test_weight_and_band_move_the_error(goal, method):
    plain, result = lf.reduce(G, order=3, method=method), lf.reduce(G, order=3, method=method, **goal)
    assert result.error == pytest.approx(swept_peak(G, result.model, **goal), rel=1e-5)
    assert result.lower_bound <= result.error < 0.8 * swept_peak(G, plain.model, **goal)


def test_weights_a_sample_act_as_a_weighting_system():
    W = lf.StateSpace.from_tf([1], [1, 1])
    values = lf.reduce(sampled(G), order=3, method="qco", weight=abs(response(W, OMEGA)[:, 0, 0]))
    system = lf.reduce(sampled(G), order=3, method="qco", weight=W)
    assert (values.error, values.lower_bound) == pytest.approx((system.error, system.lower_bound), rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_bounded_real_holds_beyond_the_samples(method):
    samples = sampled(lf.StateSpace.from_tf([1], [1, 0.3, 1]), np.linspace(0, 0.5, 30))
    result = lf.reduce(lf.FrequencyData(samples.omega, 0.7 * samples.response), order=2, method=method)
    assert swept_peak(result.model) > 2
    result = lf.reduce(result.original, order=2, method=method, preserve="bounded-real")
    assert swept_peak(result.model) <= 1
    assert result.error < 0.1


@pytest.mark.parametrize("ports", [1, 2])
def test_passivity_is_imposed_and_costs_the_shortfall(ports):
    rng = np.random.default_rng(ports)
    B = rng.normal(size=(3, ports))
    system = lf.StateSpace(-np.diag([0.3, 1, 4]), B, B.T, -0.05 * np.eye(ports))
    result = lf.reduce(system, order=3, method="shmr", preserve="passivity")
    values = response(result.model, SWEEP)
    assert np.linalg.eigvalsh(values + values.conj().mT).min() >= 0
    assert result.error == pytest.approx(0.05, rel=5e-3)


@pytest.mark.parametrize("preserve", [None, "bounded-real"])
def test_dc_gain_is_matched(preserve):
    system = lf.StateSpace.from_tf([1], np.poly([-1, -1, -1]))
    result = lf.reduce(system, order=2, method="shmr", match_dc=True, preserve=preserve)
    assert response(result.model, [0])[0, 0, 0] == pytest.approx(1, abs=1e-9)
    assert result.error < 0.05


def test_contradicting_constraints_are_an_error():
    system = lf.StateSpace.from_tf([2], np.poly([-1, -1, -1]))
    with pytest.raises(lf.LmiformError, match="DC gain"):
        lf.reduce(system, order=2, method="shmr", match_dc=True, preserve="bounded-real")


@pytest.mark.parametrize("method", METHODS)
def test_several_channels_keep_the_number_of_states(method):
    system = random_system(2, "mimo", states=8)
    result = lf.reduce(system, order=3, method=method)
    assert result.model.order == 3
    assert result.error == pytest.approx(swept_peak(system, result.model), rel=1e-5)
    assert result.error < 0.9 * result.baseline_error


def test_one_output_is_solved_as_one_input():
    system, W = random_system(2, "mimo", states=8)[0, :], lf.StateSpace.from_tf([1], [1, 1])
    wide, tall = (lf.reduce(H, order=3, method="qco", weight=W) for H in (system, system.T))
    assert (wide.error, wide.lower_bound) == pytest.approx((tall.error, tall.lower_bound), rel=5e-3)
    assert wide.lower_bound > wide.bounds[3]


@pytest.mark.slow
def test_weight_that_mixes_outputs():
    system, W = random_system(2, "mimo", states=8)[:2, :], lf.StateSpace.constant([[1, 0.5], [0, 0.01]])
    plain, result = (lf.reduce(system, order=2, method="shmr", weight=weight) for weight in (None, W))
    assert result.error == pytest.approx(swept_peak(system, result.model, W), rel=1e-5)
    assert result.error < swept_peak(system, plain.model, W)


def test_ring_slot_is_bounded_real(data):
    result = lf.reduce(
        touchstone(data / "touchstone" / "ring slot.s2p"), order=4, method="shmr", preserve="bounded-real"
    )
    assert (result.model.order, result.model.D.shape) == (4, (2, 2))
    assert swept_peak(result.model) <= 1
    assert result.error < 0.004


@pytest.mark.parametrize(
    ("name", "output", "order", "vector_fitting"),
    [("ring slot measured.s1p", 0, 4, 0.043807), ("190ghz_tx_measured.S2P", 1, 8, 0.051547)],
)
def test_measurements_are_fitted_better_than_by_vector_fitting(data, name, output, order, vector_fitting):
    samples = touchstone(data / "touchstone" / name)[output, 0]
    result = lf.reduce(samples, order=order, method="shmr")
    alone = lf.reduce(samples, order=order, method=Shmr(max_iterations=0))
    assert result.lower_bound <= result.error < min(vector_fitting, alone.error)
    assert "iteration" in result.notes[0]
    assert not alone.notes


@pytest.mark.parametrize("dt", [None, 0.2])
@pytest.mark.parametrize("states", [1, 3, 5])
def test_start_is_taken_in_the_users_units(dt, states):
    system = rescaled(random_system(0, "discrete" if dt else "plain", 8)[0, 0], time=1e5, gain=1e3)
    start = lf.reduce(system, order=states, method="balanced-truncation")
    result = lf.reduce(system, order=3, method=ShmrIterative(start=start))
    if states <= 3:
        assert result.tried[0].error == pytest.approx(start.error, rel=1e-6)
    assert result.model.order == 3
    assert result.error < result.baseline_error


@pytest.mark.parametrize(
    "start",
    [random_system(0, "mimo"), random_system(0, "discrete")[0, 0], lf.StateSpace.from_tf([1], [1, -1])],
)
def test_unusable_start_is_refused(start):
    with pytest.raises(lf.InputError, match="start"):
        lf.reduce(G, order=2, method=ShmrIterative(start=start))


@pytest.mark.parametrize("options", [{"accuracy": 0}, {"accuracy": "fine"}, {"max_iterations": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(lf.InputError, match=next(iter(options))):
        Qco(**options)


def test_size_limit():
    with pytest.raises(lf.InputError, match="too large"):
        lf.reduce(sampled(G), order=61, method="shmr")


@pytest.mark.parametrize("method", METHODS)
def test_no_time_still_gives_a_verified_model(method):
    result = lf.reduce(G, order=3, method=method, preserve="passivity", time_limit=1e-9)
    assert response(result.model, SWEEP).real.min() >= 0
    assert any("stopped early" in note for note in result.notes)


@pytest.mark.parametrize("backend", ["clarabel", "cvxopt"])
def test_backends_agree(backend):
    result = lf.reduce(G, order=2, method="shmr", backend=backend)
    assert result.backend == backend
    assert result.lower_bound == pytest.approx(lf.reduce(G, order=2, method="shmr").lower_bound, rel=5e-3)
