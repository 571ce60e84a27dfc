import mpmath
import numpy as np
import pytest
import scipy.sparse as sp

import lmiform as lf
from lmiform.analysis.precise import precise_response
from lmiform.sampling.sampler import Sampler


def exact_response(G, omega):
    with mpmath.workdps(60):
        A, B, C, D = (mpmath.matrix(M.tolist()) for M in (G.A, G.B, G.C, G.D))
        E = mpmath.eye(G.order) if G.E is None else mpmath.matrix(G.E.tolist())
        point = mpmath.mpc(0, omega) if G.dt is None else mpmath.expj(omega * G.dt)
        return np.array((C * (point * E - A) ** -1 * B + D).tolist(), dtype=complex)


def with_slow_pole(seed, dt=None):
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0]
    poles = np.array([-1e-7, -1, -2, -5, -30])
    A = T @ np.diag(poles if dt is None else np.exp(poles * dt)) @ T.T
    return lf.StateSpace(A, T.sum(axis=1), T.sum(axis=1), dt=dt)


@pytest.mark.parametrize("seed", range(6))
def test_error_beside_a_slow_pole_is_that_of_exact_arithmetic(seed):
    G = with_slow_pole(seed)
    result = lf.reduce(G, order=3, method="balanced-truncation")
    assert result.error == pytest.approx(0.020945, abs=1e-6)
    exact = exact_response(G - result.model, result.worst_frequency)
    assert result.error == pytest.approx(abs(exact.item()), rel=1e-5)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize("dt", [None, 0.125])
def test_responses_keep_their_digits_in_any_units(sparse, mass, dt):
    rng, G = np.random.default_rng(1), with_slow_pole(1, dt)
    E, units = rng.normal(size=(5, 5)) if mass else np.eye(5), 10 ** rng.uniform(-9, 9, 5)
    A, B, E = (M / units[:, None] for M in (E @ G.A * units, E @ rng.normal(size=(5, 2)), E * units))
    G = lf.StateSpace(A, B, rng.normal(size=(2, 5)) * units, E=E if mass else None, dt=dt)
    H = lf.StateSpace(sp.csc_array(A), G.B, G.C, E=sp.csc_array(E) if mass else None, dt=dt) if sparse else G
    omega, sampler = np.array([0, 1e-7, 3.0]), Sampler(H)
    exact = np.array([exact_response(G, w) for w in omega])
    np.testing.assert_allclose([precise_response(H, w) for w in omega], exact, rtol=1e-12)
    np.testing.assert_allclose(sampler(sampler.points(omega))[0], exact, rtol=1e-12)
