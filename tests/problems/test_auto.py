import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lmiform as lf
from support import KINDS, lyapunov_h2, random_system, rescaled, response, swept_peak

CLOSED_FORM = ("balanced-truncation", "singular-perturbation", "hankel-approximation")


@pytest.mark.parametrize(
    ("name", "order", "best_known"),
    [("autm", 4, 0.536506), ("autm", 6, 0.161541), ("ankelhed-2", 1, 0.0324044), ("ankelhed-3", 1, 1.99004)],
)
def test_best_known_hinf_errors(name, order, best_known):
    assert lf.reduce(lf.example(name), order).error < 1.002 * best_known


@pytest.mark.parametrize(("order", "best_known"), [(4, 0.134811), (5, 0.0779951)])
def test_best_known_h2_errors(order, best_known):
    assert lf.reduce(lf.example("autm"), order, norm="h2").relative_error < 1.0001 * best_known


def test_the_beam_gets_a_bound_far_above_its_singular_value(data):
    result = lf.reduce(lf.load(data / "slicot" / "beam.mat"), 6)
    assert 1.59 * 10.5147 < result.lower_bound < result.error < 1.002 * 19.6657


def test_the_space_station_in_h2(data):
    result = lf.reduce(lf.load(data / "slicot" / "iss.mat"), 6, norm="h2")
    assert result.relative_error == pytest.approx(0.39885, rel=1e-4)
    assert result.lower_bound / result.error == pytest.approx(0.398042 / 0.39885, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_in_hinf(kind):
    G = random_system(11, kind, states=9)
    result = lf.reduce(G, 3)
    assert result.model.is_stable()
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=1e-6)
    worst = response(G, [min(result.worst_frequency, 1e13)]) - response(
        result.model, [min(result.worst_frequency, 1e13)]
    )
    assert np.linalg.norm(worst[0], 2) == pytest.approx(result.error, rel=1e-6)
    assert result.error <= min(lf.reduce(G, 3, method=name, norm="hinf").error for name in CLOSED_FORM)
    assert lf.hankel_singular_values(G)[3] * (1 - 1e-9) <= result.lower_bound
    assert result.notes == ()  # In particular, no bound above the error had to be dropped.
    assert result.origin in dict(result.tried)


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_in_h2(kind):
    G = random_system(12, kind, states=9)
    result = lf.reduce(G, 3, norm="h2")
    assert result.error == pytest.approx(lyapunov_h2(G - result.model), rel=1e-6)
    assert 0 < result.lower_bound < result.error <= result.baseline_error
    assert result.notes == ()


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["hinf", "h2"]), st.integers(-9, 9), st.integers(-9, 9))
def test_units_do_not_change_the_relative_error(seed, norm, time, gain):
    G = random_system(seed, KINDS[seed % 5], states=6)
    H = rescaled(G, 10 ** np.random.default_rng(seed).uniform(-6, 6, G.order), 10.0**time, 10.0**gain)
    first, second = (lf.reduce(model, 2, norm=norm).relative_error for model in (G, H))
    assert first == pytest.approx(second, rel=5e-3)


def test_results_repeat():
    G = random_system(3, "mimo", states=7)
    first, second = lf.reduce(G, 2), lf.reduce(G, 2)
    assert (first.error, first.tried) == (second.error, second.tried)


@pytest.mark.parametrize(("name", "optimum"), [("ankelhed-1", 2.17655), ("ankelhed-3", 2.2291)])
def test_the_bound_is_exact_at_order_zero(name, optimum):
    result = lf.reduce(lf.example(name), 0)
    assert result.lower_bound == pytest.approx(optimum, abs=1e-5)
    assert result.error == pytest.approx(optimum, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "discrete", "mimo"])
def test_a_band_and_a_weight(kind):
    G = random_system(6, kind, states=8)
    W = lf.StateSpace(0.8, 1, 0.2, dt=G.dt) if G.dt else lf.StateSpace(-0.3, 1, 0.3)
    plain = lf.reduce(G, 2, method="balanced-truncation", refine=True).model
    for options in ({"band": (1.0, 3.0)}, {"weight": W}):
        result = lf.reduce(G, 2, **options)
        assert result.error == pytest.approx(swept_peak(G, result.model, **options), rel=1e-6)
        assert 0 < result.lower_bound < result.error < 0.95 * swept_peak(G, plain, **options)
        assert not any("dropped" in note for note in result.notes)


def test_a_weight_in_h2():
    G, W = random_system(6, "discrete", states=8), lf.StateSpace(0.8, 1, 0.2, dt=0.2)
    G = G[0, 0]
    result, plain = lf.reduce(G, 2, norm="h2", weight=W), lf.reduce(G, 2, norm="h2")
    assert result.error == pytest.approx(lyapunov_h2(W @ (G - result.model)), rel=1e-7)
    assert result.error < 0.95 * lyapunov_h2(W @ (G - plain.model))
    assert result.lower_bound is None


@pytest.mark.slow
@pytest.mark.parametrize("match_dc", [False, True])
@pytest.mark.parametrize("norm", ["hinf", "h2"])
def test_passivity_is_preserved(norm, match_dc):
    G = lf.example("rlc-ladder:12")
    result = lf.reduce(G, 3, norm=norm, preserve="passivity", match_dc=match_dc)
    values = response(result.model, np.append(0, np.geomspace(1e-4, 1e5, 5000)))
    assert values.real.min() >= -1e-12
    assert result.relative_error < 0.8
    if match_dc:
        assert values[0] == pytest.approx(response(G, [0])[0], rel=1e-9)


@pytest.mark.slow
def test_bounded_realness_is_preserved_where_the_free_optimum_breaks_it():
    G = random_system(1, "plain", states=6)
    G = G * (1.02 / lf.norm(G))
    free, bounded = lf.reduce(G, 4), lf.reduce(G, 4, preserve="bounded-real")
    assert swept_peak(bounded.model) <= 1 < swept_peak(free.model)
    assert bounded.error < free.error + 0.021


def test_an_integrator_may_be_passive_but_an_unstable_pole_not():
    G = lf.example("rlc-ladder:8")
    result = lf.reduce(G + lf.StateSpace(0, 1, 1), 3, preserve="passivity")
    assert response(result.model, np.geomspace(1e-3, 1e3, 500)).real.min() >= -1e-10
    for part in (lf.StateSpace(1, 1, 1), lf.StateSpace(0, 1, -1)):
        with pytest.raises(lf.InputError, match="cannot be kept positive-real"):
            lf.reduce(G + part, 3, preserve="passivity")


def test_refinement_improves_a_named_method_and_honours_what_it_cannot():
    G = lf.example("autm")
    plain, refined = (lf.reduce(G, 5, method="balanced-truncation", refine=flag) for flag in (False, True))
    assert plain.error == pytest.approx(0.402387, rel=1e-5)
    assert (refined.error < 0.2375, refined.gamma) == (True, plain.gamma)
    matched = lf.reduce(G, 5, method="balanced-truncation", refine=True, match_dc=True)
    assert np.allclose(response(matched.model, [0]), response(G, [0]))
    assert matched.gamma is None


@pytest.mark.parametrize("norm", ["hinf", "h2"])
def test_an_expired_time_limit_still_gives_a_verified_model(norm):
    result = lf.reduce(lf.example("autm"), 4, norm=norm, time_limit=1e-6)
    assert result.error == pytest.approx(result.baseline_error)
    assert "stopped early" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "output", "order", "vector_fitting", "share"),
    [("ring slot measured.s1p", 0, 4, 0.043807, 0.86), ("190ghz_tx_measured.S2P", 1, 8, 0.051547, 0.5)],
)
def test_measured_samples_against_vector_fitting(data, name, output, order, vector_fitting, share):
    samples = lf.load(data / "touchstone" / name)[output, 0]
    result = lf.reduce(samples, order)
    assert np.abs(response(result.model, samples.omega) - samples.response).max() == pytest.approx(
        result.error
    )
    assert result.lower_bound < result.error < share * vector_fitting
