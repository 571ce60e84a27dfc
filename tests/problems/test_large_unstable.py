"""Large models with poles that must stay."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings, strategies as st
from scipy.sparse.linalg import eigs, splu

import lmiform as lf
from lmiform.sampling import AdaptiveSamples
from support import enlarged, lyapunov_h2, random_system, response, swept_peak

BT = "balanced-truncation"
STABLE = random_system(0)[0, 0]
GROWING = lf.StateSpace.from_tf([1], [1, -0.4, 4])


def errors_by_scipy(G, model, omega):
    E = sp.eye_array(G.order) if G.E is None else G.E
    direct = [G.C @ splu(sp.csc_array(1j * w * E - G.A)).solve(G.B + 0j) + G.D for w in omega]
    return np.linalg.norm(direct - response(model, omega), 2, axis=(1, 2))


def unstable_poles(model):
    poles = np.linalg.eigvals(model.A)
    return np.sort_complex(poles[poles.real > 0])


def chains(masses, *, spring=1.0, damping=0.0, free=False, copies=1):
    """Chains of unequal masses and springs side by side, all driven by one force and read by one sensor."""
    rng = np.random.default_rng(0)
    k = spring * rng.uniform(0.5, 1.5, masses + 1)
    k[[0, -1]] *= not free
    one = sp.diags_array([-k[1:-1], k[1:] + k[:-1], -k[1:-1]], offsets=[-1, 0, 1])
    K = sp.block_diag([(1 + 0.3 * copy) * one for copy in range(copies)])
    place = np.arange(masses * copies) % masses
    M = sp.diags_array(rng.uniform(0.5, 1.5, len(place)))
    return lf.SecondOrder(M, damping * K, K, 1.0 * (place == 0), 1.0 * (place == masses // 3))


@pytest.mark.parametrize(
    ("den", "dt"),
    [
        ([1, -0.7], None),
        ([1, -300], None),
        ([1, -0.002, 9], None),
        ([1, -2, 1], None),
        ([1, 0, 9], None),
        ([1, 0], None),
        ([1, 0, 0, 0], None),
        ([1, -1.3], 0.2),
        ([1, -1, 1], 0.2),
        ([1, -2, 1], 0.2),
        ([1, 1], 0.2),
    ],
)
def test_a_pole_that_is_not_stable_is_kept(den, dt):
    stable, kept = (
        random_system(0, "discrete")[0, 0] if dt else STABLE,
        lf.StateSpace.from_tf([0.01], den, dt),
    )
    result = lf.reduce(enlarged(stable + kept), 2 + kept.order, method=BT)
    expected, omega = lf.reduce(stable, 2, method=BT), np.geomspace(0.013, 13, 30)
    assert result.order == 2 + kept.order and f"{kept.order} unstable or marginal" in result.notes[1]
    assert result.error == pytest.approx(expected.error, rel=2e-3)
    np.testing.assert_allclose(
        response(result.model, omega), response(expected.model + kept, omega), atol=1e-2 * expected.error
    )


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.integers(-6, 6), st.integers(-9, 9), st.integers(0, 3))
def test_the_kept_poles_do_not_depend_on_the_units(time, gain, spread):
    G, rate = enlarged(STABLE + GROWING, constraints=5), 10.0**time
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-spread, spread, G.order))
    scaled = lf.StateSpace(rate * G.A @ units, rate * G.B, 10.0**gain * G.C @ units, E=G.E @ units)
    result = lf.reduce(scaled, 4, method=BT)
    np.testing.assert_allclose(
        unstable_poles(result.model) / rate, np.sort_complex(GROWING.poles()), rtol=1e-9
    )
    assert result.error / 10.0**gain == pytest.approx(lf.reduce(STABLE, 2, method=BT).error, rel=5e-3)


def test_a_pole_of_several_ports_is_kept_with_the_fewest_states():
    stable, rng = random_system(1, "mimo"), np.random.default_rng(0)
    copies = lf.StateSpace(
        0.5 * np.eye(7), rng.normal(size=(7, stable.inputs)), rng.normal(size=(stable.outputs, 7))
    )
    result = lf.reduce(enlarged(stable + copies), 8, method=BT, norm="h2")
    np.testing.assert_allclose(unstable_poles(result.model), [0.5] * min(stable.D.shape))
    expected = lf.reduce(stable, 8 - min(stable.D.shape), method=BT, norm="h2").model
    assert result.error == pytest.approx(lyapunov_h2(stable - expected), rel=1e-2)


def test_local_interpolation_finds_the_poles_too(monkeypatch):
    monkeypatch.setattr("lmiform.sampling.projection._ORDER_LIMITS", (0, 0))
    result = lf.reduce(enlarged(STABLE + GROWING), 4, method=BT)
    np.testing.assert_allclose(unstable_poles(result.model), np.sort_complex(GROWING.poles()), rtol=1e-10)


def test_a_pole_that_shows_only_when_the_answer_is_measured_has_the_method_run_again(monkeypatch):
    look, calls = AdaptiveSamples._look_for_instability, []

    def late(self, coarse, *, thorough):
        if any(calls):
            look(self, coarse, thorough=thorough)
        calls.append(thorough)

    monkeypatch.setattr(AdaptiveSamples, "_look_for_instability", late)
    result = lf.reduce(enlarged(STABLE + GROWING), 4, method=BT)
    assert result.order == 4 and len(unstable_poles(result.model)) == 2
    assert result.error == pytest.approx(lf.reduce(STABLE, 2, method=BT).error, rel=2e-3)


@pytest.mark.parametrize(("masses", "spring", "copies"), [(800, 1e12, 1), (140, 1e8, 6)])
def test_a_free_structure_keeps_its_rigid_body_motion(masses, spring, copies):
    G = chains(masses, spring=spring, damping=2 / np.sqrt(spring), free=True, copies=copies)
    result = lf.reduce(G, 12, method=BT)
    assert "2 unstable or marginal" in result.notes[1]
    errors = errors_by_scipy(G, result.model, np.sqrt(spring) * np.geomspace(1e-3, 1, 40))
    assert 0.2 * result.error < errors.max() < 1.002 * result.error
    slow = 1e-5 * np.sqrt(spring)
    rigid = sum(1 / part.sum() for part in np.split(G.mass.diagonal(), copies))
    assert -(slow**2) * response(result.model, [slow]).item() == pytest.approx(rigid, rel=1e-3)


@pytest.mark.slow
def test_an_undamped_structure_keeps_the_modes_in_its_band():
    G = chains(800)
    roots = 1 / np.sqrt(G.mass.diagonal())
    diagonals = G.stiffness.diagonal() * roots**2, G.stiffness.diagonal(1) * roots[1:] * roots[:-1]
    modes = np.sqrt(la.eigvalsh_tridiagonal(*diagonals)[:4])
    top = (modes[2] + modes[3]) / 2
    result = lf.reduce(G, 7, band=(0, top))
    poles = np.linalg.eigvals(result.model.A)
    np.testing.assert_allclose(np.sort_complex(-1j * poles[poles.imag > 0]), modes[:3], rtol=1e-9)
    assert errors_by_scipy(G, result.model, np.linspace(0, top, 30)).max() == pytest.approx(
        result.error, rel=0.05
    )
    with pytest.raises(lf.InputError, match="undamped and must stay.*band="):
        lf.reduce(G, 7)


def test_a_relative_error_divides_by_the_whole_model():
    G, omega = STABLE + GROWING + 5, np.geomspace(1e-3, 1e3, 3000)
    result = lf.reduce(enlarged(G), 4, weight="relative", method="stochastic-truncation")
    worst = np.abs(response(G - result.model, omega) / response(G, omega)).max()
    assert result.error == pytest.approx(worst, rel=2e-3)


def test_the_order_counts_the_kept_poles_and_they_bar_passivity():
    G = enlarged(STABLE + GROWING)
    with pytest.raises(lf.InputError, match="Order 1 is too low: 2 poles"):
        lf.reduce(G, 1, method=BT)
    with pytest.raises(lf.InputError, match="cannot be kept positive-real"):
        lf.reduce(G, 4, preserve="passivity")
    found = lf.reduce(G, tolerance=0.1, method=BT)
    assert found.order == lf.reduce(STABLE, tolerance=0.1, method=BT).order + 2
    assert found.error == pytest.approx(swept_peak(STABLE + GROWING, found.model), rel=2e-3)
    np.testing.assert_allclose(
        found.samples.response, response(STABLE + GROWING, found.samples.omega), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ports", "order", "near", "span"),
    [("bips98_606", "bc", 30, 0.003, (1e-3, 1e3)), ("navier_stokes_re500", "BC", 20, 0.2 + 4.5j, (0.1, 100))],
)
def test_real_unstable_models(data, name, ports, order, near, span):
    file = scipy.io.loadmat(data / "large" / f"{name}.mat")
    G = lf.StateSpace(file["A"], *(sp.csc_array(file[port]).toarray() for port in ports), E=file["E"])
    result = lf.reduce(G, order, method="hankel-approximation", norm="hinf")
    factors = splu(sp.csc_array(near * G.E - G.A, dtype=complex))
    inverse = sp.linalg.LinearOperator(G.A.shape, lambda x: factors.solve(G.E @ x), dtype=complex)
    pole = near - 1 / eigs(inverse, 1, v0=np.ones(G.order) + 0j)[0][0]
    expected = [pole.conjugate(), pole] if near.imag else [pole]
    np.testing.assert_allclose(unstable_poles(result.model), expected, rtol=1e-7)
    errors = errors_by_scipy(G, result.model, np.geomspace(*span, 25))
    assert 0.7 * result.error < errors.max() < 1.002 * result.error
    assert result.lower_bound > 0.4 * result.error
