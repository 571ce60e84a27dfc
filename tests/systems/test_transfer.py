"""Transfer functions in and out, against closed forms, SciPy, and mpmath on the given numbers."""

import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

import lmiform as lf
from lmiform.systems.conversion import as_system
from lmiform.systems.transfer import realization
from support import random_system, response

TRUNCATE = {"method": "balanced-truncation"}
CIRCLE = np.linspace(0, np.pi, 8193)


def fir(taps):
    return lf.StateSpace.from_tf(taps, np.eye(len(taps))[0], dt=1)


def exactly(num, den, points):
    with mpmath.workdps(120):
        values = [
            [sum(mpmath.mpf(c) * mpmath.mpc(s) ** k for k, c in enumerate(side[::-1])) for side in (num, den)]
            for s in points
        ]
        return np.array([complex(top / bottom) for top, bottom in values])


def test_a_moving_average():
    taps = np.ones(80) / 80
    assert lf.norm(fir(taps), "h2") == pytest.approx(80**-0.5, rel=1e-12)
    result = lf.reduce(fir(taps), order=8)
    true = abs(signal.freqz(taps, worN=CIRCLE)[1] - response(result.model, CIRCLE).ravel()).max()
    assert result.error == pytest.approx(true, rel=1e-4)
    assert true < 0.0395


@pytest.mark.slow
def test_an_fir_filter_becomes_sections_that_scipy_runs():
    taps = signal.firwin(101, 0.2)
    result = lf.reduce(fir(taps), order=28)
    sos = result.model.to_sos()
    assert sos.shape == (14, 6)
    true = abs(signal.freqz(taps, worN=CIRCLE)[1] - signal.sosfreqz(sos, worN=CIRCLE)[1]).max()
    assert true == pytest.approx(result.error, rel=1e-3)
    assert true < 3.6e-4
    assert signal.sosfilt(sos, np.eye(400)[0]) == pytest.approx(np.pad(taps, (0, 299)), abs=true)
    with pytest.raises(lf.SolveError, match="ill-conditioned as coefficients.*to_sos"):
        result.model.to_tf()


def test_a_thousand_taps_come_back_as_they_were():
    taps = signal.firwin(1000, 0.05)
    num, den = fir(taps).to_tf()
    assert (num == taps).all()
    assert (den == np.eye(1000)[0]).all()


@pytest.mark.parametrize("dt", [None, 1])
def test_taps_over_one_are_explained(dt):
    with pytest.raises(lf.InputError, match=r"improper.*powers of 1/z.*\[1, 0, \.\.\., 0\]"):
        lf.StateSpace.from_tf(signal.firwin(101, 0.2), [1], dt)


@pytest.mark.parametrize(("band", "fs"), [([0.1, 100], 1000), ([20, 20000], 48000)])
@pytest.mark.parametrize("form", ["zpk", "sos"])
def test_wide_band_passes(band, fs, form):
    design = signal.butter(6, band, "bandpass", fs=fs, output=form)
    G = signal.dlti(*design, dt=1 / fs) if form == "zpk" else lf.StateSpace.from_sos(design, 1 / fs)
    assert lf.norm(G) == pytest.approx(1, rel=1e-8)
    assert lf.reduce(G, order=12).order == 12


@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize(
    ("kind", "edges"),
    [("lowpass", 1e-3), ("bandpass", [0.2, 0.201]), ("bandpass", [1e-4, 0.9]), ("bandstop", [1e-4, 0.9])],
)
def test_filters_of_order_forty(kind, edges, analog):
    z, p, k = signal.cheby1(40 // np.size(edges), 1, edges, kind, analog=analog, output="zpk")
    G = lf.StateSpace.from_zpk(z, p, k, None if analog else 1)
    omega = np.abs(p.imag if analog else np.angle(p))
    wanted = (signal.freqs_zpk if analog else signal.freqz_zpk)(z, p, k, omega)[1]
    assert G.response(omega).ravel() == pytest.approx(wanted, abs=1e-8)
    assert lf.norm(G) == pytest.approx(1, rel=1e-8)
    back = (signal.freqs_zpk if analog else signal.freqz_zpk)(*G.to_zpk(), omega)[1]
    assert back == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("power", [6, 13, 40, 70])
def test_any_power_of_a_lag(power):
    den = np.poly([-1] * power)
    G = lf.StateSpace.from_tf([1], den)
    assert lf.norm(G) == pytest.approx(1, rel=1e-12)
    assert G.response([0, 0.3, 50]).ravel() == pytest.approx(
        exactly([1], den, [0, 0.3j, 50j]), rel=1e-10, abs=0
    )


def test_ill_conditioned_coefficients_are_taken_at_their_word():
    b, a = signal.butter(8, 0.01)
    omega = np.linspace(0, 0.04, 400)
    wanted = exactly(b, a, np.exp(1j * omega))
    G = lf.StateSpace.from_tf(b, a, dt=1)
    assert G.response(omega).ravel() == pytest.approx(wanted, abs=1e-11)
    assert lf.norm(G) == pytest.approx(abs(wanted).max(), rel=1e-5)


def test_long_taps_over_a_narrow_recursion():
    b, a = signal.firwin(200, 0.02), signal.butter(5, 0.02)[1]
    a, omega = np.pad(a, (0, len(b) - len(a))), np.linspace(0, 0.1, 11)
    wanted = exactly(b, a, np.exp(1j * omega))
    found = lf.StateSpace.from_tf(b, a, dt=1).response(omega).ravel()
    assert found == pytest.approx(wanted, abs=1e-11 * abs(wanted).max())


def test_a_realization_that_differs_is_refused(monkeypatch):
    cascade = realization.cascade
    monkeypatch.setattr(realization, "cascade", lambda z, p, *rest: cascade(z, p * (1 + 1e-6), *rest))
    with pytest.raises(lf.InputError, match="too ill-conditioned.*differs from it by"):
        lf.StateSpace.from_tf([1], [1, -1, 4])


def test_a_pole_that_doubles_cannot_place_is_refused():
    with pytest.raises(lf.InputError, match="ill-conditioned.*from the unit circle"):
        lf.StateSpace.from_tf([1], [3, -3 + 1e-12], dt=1)
    assert lf.norm(lf.StateSpace.from_tf([1], [1, -1 + 2.0**-40], dt=1)) == pytest.approx(2.0**40)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda S: S.from_zpk([], [-1 + 2j, -100 - 50j], 1), "poles must come in conjugate pairs"),
        (lambda S: S.from_zpk([1j], [-1], 1), "zeros must come in conjugate pairs"),
        (lambda S: S.from_zpk([], [-1], 1j), "gain is complex"),
        (lambda S: S.from_zpk([], [-1] * 1001, 1), "over the limit"),
        (lambda S: S.from_tf([1], [0, 0]), "den is zero"),
        (lambda S: S.from_tf([1], [1, np.nan]), "NaN"),
        (lambda S: S.from_tf([[[1], [2]]], [[[1, 1]], [[1, 2]]]), "one entry for every output and input"),
        (lambda S: S.from_tf([[[1]] * 5] * 5, np.ones(200)), "add up to 4,975"),
        (lambda S: S.from_sos(np.ones((2, 5)), 1), r"one row \[b0"),
        (lambda S: S.from_sos([[1, 0, 0, 0, 0, 0]], 1), "denominator is zero"),
        (lambda S: random_system(0, "mimo").to_sos(), r"G\[output, input\]"),
        (lambda S: random_system(0, states=160).to_zpk(), "Reduce the model first"),
    ],
)
def test_bad_forms_are_named(build, message):
    with pytest.raises(lf.InputError, match=message):
        build(lf.StateSpace)


@pytest.mark.parametrize("gains", [np.ones((2, 2)), np.array([[1.0, 2], [3, 6]])])
def test_a_matrix_of_double_integrators_gains_no_term(gains):
    model = lf.reduce(lf.StateSpace.from_tf(gains[:, :, None], [1, 0, 0]), order=2).model
    assert abs(model.C @ model.B).max() < 1e-13
    assert model.C @ model.A @ model.B == pytest.approx(gains, rel=1e-13)


def test_ambiguous_tuples_keep_their_reading_and_warn():
    with pytest.warns(lf.LmiformWarning, match=r"\(zeros, poles, gain\).*\(num, den, dt\)"):
        G = as_system(([1], [1, -0.5], 0.1))
    assert (G.dt, G.order) == (None, 2)
    with pytest.warns(lf.LmiformWarning, match=r"\(A, B, C, D\).*\(zeros, poles, gain, dt\)"):
        assert lf.norm(([-0.2], [0.5], 2, 0.1)) == pytest.approx(5.1)


@pytest.mark.parametrize("system", [([1], [1, 1]), ([], [-1, -2], 2), ([-3], [-1, -2], 2 / 3)])
def test_what_cont2discrete_returns(system):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", signal.BadCoefficients)
        discrete = signal.cont2discrete(system, 0.1)
    G = as_system(discrete)
    assert (G.dt, G.response(0).item()) == (0.1, pytest.approx(1))


@pytest.mark.slow
@pytest.mark.parametrize(("num", "den"), [([0.5, 2, 1], [1, 0]), ([1, 0.2, 4, 1], [1, 3]), ([2, 1], [1])])
def test_an_improper_function_is_reduced_over_a_band(num, den):
    s = 1j * np.geomspace(0.1, 10, 60)
    result = lf.reduce((num, den), order=4, band=(0.1, 10))
    with mpmath.workdps(40):  # The model imitates growth with huge terms that cancel.
        A, B, C, D = (mpmath.matrix(getattr(result.model, name).tolist()) for name in "ABCD")
        found = [complex((C * mpmath.lu_solve(x * mpmath.eye(A.rows) - A, B) + D)[0]) for x in s.tolist()]
    true = abs(np.polyval(num, s) / np.polyval(den, s) - found)
    assert true.max() <= 1.05 * result.error + 1e-9
    assert result.relative_error < 0.01
    with pytest.raises(lf.InputError, match="improper.*band="):
        lf.norm((num, den))


@pytest.mark.parametrize("kind", ["plain", "discrete", "mimo", "stiff", "light", "non-minimal", "scaled"])
def test_the_ways_out_and_back(kind):
    G, omega = random_system(4, kind, states=7), np.geomspace(1e-2, 15, 9)
    wanted, S = response(G, omega), lf.StateSpace
    for H in (S.from_zpk(*G.to_zpk(), G.dt), S.from_tf(*G.to_tf(), G.dt)):
        assert response(H, omega) == pytest.approx(wanted, abs=1e-7 * lf.norm(G))
    H = S.from_sos(G[0, 0].to_sos(), G.dt)
    assert H.order == G.order
    assert response(H, omega).ravel() == pytest.approx(wanted[:, 0, 0], abs=1e-7 * lf.norm(G))


def test_a_delay_survives_every_form():
    G, impulse = lf.StateSpace.from_tf([2], [1, -0.5, 0, 0], dt=1), np.eye(6)[0]
    assert signal.sosfilt(G.to_sos(), impulse) == pytest.approx([0, 0, 0, 2, 1, 0.5])
    assert signal.lfilter(*G.to_tf(), impulse) == pytest.approx([0, 0, 0, 2, 1, 0.5])


def test_rounding_makes_no_false_zeros():
    G = lf.reduce(lf.StateSpace.from_zpk([-3], [-1, -2, -4, -5], 7), order=4, **TRUNCATE).model
    z, p, k = G.to_zpk()
    assert (z, np.sort(p.real), k) == (pytest.approx([-3]), pytest.approx([-5, -4, -2, -1]), pytest.approx(7))


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("gain", [0, 2.5])
def test_constants(gain, dt):
    G, S = lf.StateSpace.constant(gain, dt), lf.StateSpace
    for H in (S.from_zpk(*G.to_zpk(), dt), S.from_tf(*G.to_tf(), dt), S.from_sos(G.to_sos(), dt)):
        assert (H.order, H.D.item()) == (0, gain)


@given(st.integers(0, 999), st.integers(-8, 8), st.integers(-100, 100))
def test_the_norm_follows_time_and_gain(seed, decades, gain):
    rng, rate = np.random.default_rng(seed), 10.0**decades
    z, p = (np.roots(rng.normal(size=size)) for size in np.sort(rng.integers(2, 12, 2)))
    p = -np.abs(p.real) - 0.01 + 1j * p.imag
    scaled = lf.StateSpace.from_zpk(rate * z, rate * p, 10.0**gain * rate ** (len(p) - len(z)))
    assert lf.norm(scaled) == pytest.approx(10.0**gain * lf.norm(lf.StateSpace.from_zpk(z, p, 1)), rel=1e-8)


def test_a_double_integrator_of_which_one_half_is_exact():
    den = [
        1.0,
        -3.857527303550878,
        5.725326422301371,
        -4.009045175119001,
        1.2722202975374004,
        -0.13097424116889256,
    ]
    assert np.isinf(lf.hankel_singular_values(lf.StateSpace.from_tf([1], den, dt=1))).sum() == 2


def test_a_lightly_damped_pair_in_a_crowd_is_not_taken_for_an_oscillator():
    poles = np.exp(np.array([-1.2e-7 + 0.0797j, -4e-6 + 0.0854j, -3e-6 + 0.1265j]))
    assert np.isfinite(lf.norm(lf.StateSpace.from_tf([1], np.poly([*poles, *poles.conj()]).real, dt=1)))


@pytest.mark.parametrize("order", [0, 1])
def test_a_dc_gain_of_zero_is_matched_to_rounding(order):
    G = lf.StateSpace.from_zpk(*signal.bessel(3, [3871, 4324], "bandpass", analog=True, output="zpk"))
    result = lf.reduce(G, order=order, method="singular-perturbation", match_dc=True)
    assert abs(result.model.response(0).item()) < 1e-12


def test_a_column_is_one_polynomial_unless_there_are_several_outputs():
    S = lf.StateSpace
    assert S.from_tf([[1], [2]], [[1], [4]]).response(0).ravel() == pytest.approx([0.5])
    assert S.from_tf([[1], [6]], [[1, 1], [1, 2]]).response(0).ravel() == pytest.approx([1, 3])
    assert S.from_zpk([[-1], [-2]], [-3, -4], [12, 12]).response(0).ravel() == pytest.approx([1, 2])


@pytest.mark.parametrize("gain", [1e-170, 1e170])
@pytest.mark.parametrize(("kind", "value"), [("hinf", 1), ("h2", 3**-0.5)])
def test_gains_whose_squares_are_out_of_range(gain, kind, value):
    assert lf.norm(lf.StateSpace.from_tf([gain], [1, 2, 2, 1]), kind) / gain == pytest.approx(value)
