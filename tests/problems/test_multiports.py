"""Whole multiports from samples. Errors and properties are checked with NumPy alone."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.optimize
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.analysis import BoundedReal, Goal, Reciprocal, sample_bounds
from lmiform.descent import Settings, fit_for
from lmiform.descent.cutting_planes import cut_inside
from lmiform.reduction import Task
from lmiform_problems.auto import Auto
from support import random_system, response

OMEGA = np.linspace(0, 11, 120)
EVERYWHERE = np.concatenate([np.linspace(0, 30, 3001), np.geomspace(30, 1e8, 200)])
QUICK = Auto(effort=0.05)


def admittance(ports, modes, seed=0):
    """Series RLC branches behind ideal transformers: passive and reciprocal."""
    rng = np.random.default_rng(seed)
    A = la.block_diag(*([[-0.15 * w, w], [-w, 0]] for w in np.linspace(1, 10, modes)))
    B = np.kron(rng.normal(size=(modes, ports)) * 0.6 ** rng.permutation(modes)[:, None], [[1], [0]])
    return lf.StateSpace(A, B, B.T, 0.1 * np.eye(ports))


def scattering(ports=3, modes=8, noise=0.0):
    Y, I = response(admittance(ports, modes), OMEGA), np.eye(ports)
    errors = np.random.default_rng(1).normal(size=(*Y.shape, 2)) @ [1, 1j]
    return lf.FrequencyData(
        OMEGA, (I - Y) @ np.linalg.inv(I + Y) + noise * errors * (OMEGA > 0)[:, None, None]
    )


def gains(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


def confirm(result, data, *, bounded=False):
    assert result.error == pytest.approx(
        gains(data.response - response(result.model, data.omega)).max(), rel=1e-6, abs=1e-13
    )
    assert np.linalg.eigvals(result.model.A).real.max() < 0
    if bounded:
        poles, V = np.linalg.eig(result.model.A)
        omega = np.append(EVERYWHERE * data.omega.max() / 11, np.abs(poles.imag))
        terms = 1 / (1j * omega[:, None] - poles)
        values = (result.model.C @ V * terms[:, None]) @ np.linalg.solve(V, result.model.B) + result.model.D
        assert gains(values).max() <= 1 + 1e-9


@pytest.fixture
def quasi_newton(monkeypatch):
    """Small models take the way of large ones."""
    monkeypatch.setattr(Settings, "SAMPLE_PARAMETERS", 0)


def test_a_tolerance_finds_the_true_order_of_exact_samples():
    data = scattering()
    result = lf.reduce(data, tolerance=1e-8)
    assert result.order == 16
    confirm(result, data)


@pytest.mark.slow
def test_a_long_delay_is_not_taken_for_noise():
    """With too few poles the error is as large as the response, and more poles seem to gain nothing."""
    omega = np.linspace(0, 1, 100)
    data = lf.FrequencyData(omega, 0.5 * np.exp(-150j * omega) + 0.5 * np.exp(-20j * omega))
    assert lf.reduce(data, tolerance=0.45).order < 60


def test_a_passive_reciprocal_fit_of_noisy_samples():
    data = scattering(noise=1e-4)
    result = lf.reduce(data, tolerance=1e-3, preserve=["bounded-real", "reciprocal"])
    assert result.order <= 16
    confirm(result, data, bounded=True)
    values = response(result.model, EVERYWHERE[::50])
    assert np.abs(values - values.mT).max() < 1e-12
    # The samples are not symmetric, and no reciprocal model is nearer to them than their symmetric part.
    assert result.lower_bound >= 0.999 * gains(data.response - data.response.mT).max() / 2


@pytest.mark.slow
@pytest.mark.usefixtures("quasi_newton")
@pytest.mark.parametrize(
    "options",
    [
        {"preserve": "bounded-real", "match_dc": True},
        {"preserve": "reciprocal", "norm": "h2"},
        {"weight": np.diag([1.0, 2.0, 0.5]), "band": (1, 9)},
    ],
    ids=["dc", "h2", "weighted"],
)
def test_quasi_newton_steps_come_near_truncation_or_beat_it(options):
    G = admittance(3, 8) * 0.3
    data = lf.FrequencyData(OMEGA, response(G, OMEGA))
    truncated = lf.reduce(G, 10, method="singular-perturbation").model
    result = lf.reduce(data, 10, method=QUICK, **options)
    errors = options.get("weight", np.eye(3)) @ (data.response - response(truncated, OMEGA))
    if "norm" in options:
        assert result.error < np.sqrt(np.trapezoid(np.sum(np.abs(errors) ** 2, axis=(1, 2)), OMEGA) / np.pi)
    else:
        assert result.error < gains(errors)[(OMEGA >= 1) & (OMEGA <= 9)].max()
    if "match_dc" in options:
        confirm(result, data, bounded=True)
        assert np.allclose(response(result.model, [0.0])[0], data.response[0], atol=1e-10)


@pytest.mark.usefixtures("quasi_newton")
@pytest.mark.slow
def test_discrete_samples_of_an_admittance_stay_passive():
    data = lf.FrequencyData(2 * np.arctan(OMEGA / 5), response(admittance(2, 8), OMEGA), dt=1.0)
    result = lf.reduce(data, 10, method=QUICK, preserve="passivity")
    values = response(result.model, np.linspace(0, np.pi, 2000))
    assert np.linalg.eigvalsh(values + values.conj().mT).min() > -1e-10
    assert result.error < 2 * lf.hankel_singular_values(admittance(2, 8))[10]


@settings(max_examples=3)
@given(rate=st.integers(-9, 12), gain=st.integers(-9, 9))
def test_the_order_does_not_depend_on_the_units(rate, gain):
    data = scattering(ports=3, modes=5)
    scaled = lf.FrequencyData(OMEGA * 10.0**rate, data.response * 10.0**gain)
    assert lf.reduce(scaled, tolerance=1e-7, relative=True).order == 10


def test_cutting_planes_find_the_nearest_passive_residues():
    """The peer is a general optimizer, with the constraint on a fine grid."""
    G = lf.StateSpace([[-0.2, 1], [-1, -0.2]], [1.0, 0], [0.5, 0.1], 0.1)
    omega = np.linspace(0, 3, 60)
    fit = fit_for(Task(lf.FrequencyData(omega, response(G, omega)), 2, Goal(properties=(BoundedReal(),))))
    start = fit.sections(G)
    cut = cut_inside(fit, start, fit.scan(start, np.zeros(0))[0], 1e-6).model()

    def terms(points):
        return np.column_stack(
            [response(lf.StateSpace(G.A, G.B, np.eye(2)), points)[:, :, 0], np.ones(len(points))]
        )

    near, far, first = terms(omega), terms(np.linspace(0, 5, 2000)), np.append(G.C, G.D)
    peer = scipy.optimize.minimize(
        lambda x: np.sum(np.abs(near @ (x - first)) ** 2),
        first / 2,
        constraints={"type": "ineq", "fun": lambda x: 1 - np.abs(far @ x) ** 2},
        tol=1e-12,
    )
    assert lf.norm(G, "hinf") > 1.3 and lf.norm(cut, "hinf") < 1 + 2e-6
    assert np.sum(np.abs(response(cut - G, omega)) ** 2) == pytest.approx(peer.fun, rel=1e-3)


@pytest.mark.slow
def test_reciprocity_of_a_dense_model():
    G = admittance(3, 8)
    result = lf.reduce(G, 4, method=QUICK, preserve=["reciprocal", "passivity"])
    values = response(result.model, OMEGA)
    assert np.abs(values - values.mT).max() < 1e-10
    assert result.error < 0.7 * result.baseline_error


def test_reciprocity_is_judged_in_any_coordinates():
    G, T = admittance(2, 3), np.random.default_rng(0).normal(size=(6, 6))
    assert Reciprocal().violation(lf.StateSpace(la.solve(T, G.A @ T), la.solve(T, G.B), G.C @ T, G.D)) is None
    assert "not reciprocal" in Reciprocal().violation(lf.StateSpace(G.A, G.B, G.C + 1e-6 * np.eye(2, 6), G.D))
    with pytest.raises(lf.InputError, match="as many inputs as outputs"):
        lf.reduce(G[:, 0], 2, preserve="reciprocal")


def test_what_the_samples_rule_out_is_refused_before_any_search():
    data = lf.FrequencyData(OMEGA, 1.02 / (1 + 1j * OMEGA))
    with pytest.raises(lf.SolveError, match="has an error below 0.02,"):
        lf.reduce(data, tolerance=0.01, preserve="bounded-real")
    with pytest.raises(lf.InputError, match="DC gain, which is 1.02"):
        lf.reduce(data, 1, preserve="bounded-real", match_dc=True)


def test_many_outputs_leave_a_lower_bound():
    G = random_system(0, states=12)
    G = lf.StateSpace(G.A, G.B, np.random.default_rng(0).normal(size=(90, 12)))
    omega = np.geomspace(1e-2, 1e2, 200)
    bound, hsv = sample_bounds(omega, response(G, omega))[6], lf.hankel_singular_values(G)
    assert 0.3 * hsv[6] < bound <= 2 * hsv[6:].sum()


# The passive error and the states of scikit-rf's vector fitting.
MULTIPORTS = [
    ("PowerSI_example.S8P", 0.00342, 184),
    ("Agilent_E5071B.s4p", 0.0313, 228),
    ("se_fdf.s2p", 0.000859, 106),
    ("EP2C+_Plus25DegC_Unit1.S3P", 0.134, 105),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error", "states"), MULTIPORTS)
def test_real_multiports_are_passive_with_fewer_states_than_vector_fitting(data, name, error, states):
    samples = lf.load(data / "touchstone" / name)
    result = lf.reduce(samples, tolerance=1.05 * error, preserve="bounded-real")
    assert result.error <= 1.05 * error and result.order <= 0.7 * states
    confirm(result, samples, bounded=True)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error", "states"), MULTIPORTS[::2])
def test_passivity_keeps_the_fit_at_the_order_of_vector_fitting(data, name, error, states):
    samples = lf.load(data / "touchstone" / name)
    result = lf.reduce(samples, states, method=QUICK, preserve="bounded-real")
    assert result.error < error
    confirm(result, samples, bounded=True)


@pytest.mark.slow
def test_the_gain_stays_moderate_beyond_the_samples(data):
    result = lf.reduce(lf.load(data / "touchstone" / "se_fdf.s2p"), 106, method=QUICK)
    assert result.error < 0.000859 and lf.norm(result.model, "hinf") < 5


def test_a_measured_dc_gain_above_one_is_named(data):
    samples = lf.load(data / "touchstone" / "cst_example_4ports.s4p")
    with pytest.raises(lf.InputError, match="1.000012"):
        lf.reduce(samples, 20, preserve="bounded-real", match_dc=True)


@pytest.mark.slow
def test_the_gain_stays_moderate_between_noisy_samples(data):
    result = lf.reduce(lf.load(data / "touchstone" / "EP2C+_Plus25DegC_Unit1.S3P"), 105, method=QUICK)
    assert result.error < 0.159 and lf.norm(result.model, "hinf") < 30


@pytest.mark.slow
@pytest.mark.usefixtures("quasi_newton")
def test_a_lossless_waveguide_is_fitted_closely_though_passivity_binds_at_every_sample():
    omega = np.linspace(1.02, 2.5, 120)
    data = lf.FrequencyData(omega, np.exp(-10j * np.sqrt(omega**2 - 1)))
    result = lf.reduce(data, 20, preserve="bounded-real")
    assert result.error < 5e-4
    confirm(result, data, bounded=True)
