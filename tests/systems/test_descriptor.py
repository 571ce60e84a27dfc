from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, strategies as st

import lmiform as lf
from lmiform.analysis.precise import precise_response
from lmiform.numerics.compensated import accurate_product
from lmiform.systems.statespace import without_mass
from support import random_system, response, swept_peak


def with_constraints(G, chains, seed, *, proper=True, time=1.0):
    """G plus nilpotent chains, in mixed and badly scaled coordinates, and the constant that they add."""
    rng = np.random.default_rng(seed)
    N = la.block_diag(*[np.eye(length, k=1) for length in chains])
    B, C = rng.normal(size=(len(N), G.inputs)), rng.normal(size=(G.outputs, len(N)))
    if proper and seed % 2:
        B[N.any(axis=0)] = 0
    elif proper:
        C[:, N.any(axis=1)] = 0
    n = G.order + len(N)
    L, R = (
        (np.linalg.qr(rng.normal(size=(n, n)))[0] if seed % 3 else rng.permutation(np.eye(n)))
        * 10 ** rng.uniform(-3, 3, (n, 1))
        for _ in range(2)
    )
    A, E = (L @ la.block_diag(*pair) @ R.T for pair in ((G.A, np.eye(len(N))), (np.eye(G.order), N)))
    return lf.StateSpace(A, L @ np.vstack([G.B, B]), np.hstack([G.C, C]) @ R.T, G.D, E / time, G.dt), -C @ B


@given(st.integers(0, 1000), st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(-9, 9))
def test_a_proper_model_of_any_index_becomes_a_standard_one(seed, chains, decades):
    G, omega, time = random_system(seed, "mimo"), np.geomspace(1e-2, 1e2, 9), 10.0**decades
    descriptor, constant = with_constraints(G, chains, seed, time=time)
    standard = without_mass(descriptor)
    assert standard.E is None and standard.order == G.order
    np.testing.assert_allclose(response(standard, omega * time), response(G, omega) + constant, atol=1e-7)


@given(st.integers(0, 1000), st.integers(2, 3))
def test_an_improper_model_needs_a_band(seed, index):
    with pytest.raises(lf.InputError, match="improper.*band"):
        lf.reduce(with_constraints(random_system(seed), [index, 1], seed, proper=False)[0], 2)


@pytest.mark.parametrize("kind", ["mimo", "discrete"])
def test_the_error_of_a_reduction_is_true_with_a_singular_mass(kind):
    G = random_system(4, kind)
    descriptor, constant = with_constraints(G, [2, 1], 4)
    result = lf.reduce(descriptor, 3, method="balanced-truncation")
    assert result.error == pytest.approx(swept_peak(G + constant, result.model), rel=1e-6)
    assert lf.norm(descriptor) == pytest.approx(swept_peak(G + constant), rel=1e-6)


def test_a_model_without_dynamics_is_a_constant():
    G = without_mass(lf.StateSpace([[2, 0], [0, 4]], [1, 1], [1, 1], E=np.zeros((2, 2))))
    assert G.order == 0 and G.D[0, 0] == pytest.approx(-0.75)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_singular_pencil_is_refused(mixed):
    A, E = np.array([[-1.0, 0, 1], [0, 0, 1], [0, 0, 0]]), np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 0]])
    L, R = np.random.default_rng(0).normal(size=(2, 3, 3)) if mixed else (np.eye(3),) * 2
    with pytest.raises(lf.InputError, match="singular at every s"):
        lf.reduce(lf.StateSpace(L @ A @ R, np.ones(3), np.ones(3), E=L @ E @ R), 1, band=(1, 2))


def test_accurate_product_survives_cancellation():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(6, 6)))[0] for _ in range(2))
    M = U * np.logspace(0, -14, 6) @ V.T
    exact = np.vectorize(Fraction)
    expected = (exact(U.T) @ exact(M) @ exact(V)).astype(float)
    np.testing.assert_allclose(accurate_product(U.T, M, V), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_feedthrough_that_cancels_leaves_a_finite_h2_norm(seed):
    lag = lf.StateSpace(-2, 1, 1)
    G, constant = with_constraints(lag, [1, 2], seed)
    assert lf.norm(G - constant, "h2") == pytest.approx(0.5)
    assert lf.norm(G - (constant + 1e-5), "h2") == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_states_in_very_different_units_under_a_dense_mass_keep_their_digits(seed):
    G, omega = random_system(seed, states=4), np.geomspace(0.1, 10, 9)
    E = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0] * np.geomspace(1, 1e-8, 4)
    H = lf.StateSpace(E @ G.A, E @ G.B, G.C, G.D, E)
    expected = np.array([precise_response(H, w) for w in omega])
    assert np.abs(response(without_mass(H), omega) - expected).max() < 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(8))
def test_a_stiff_model_of_index_three_keeps_its_digits(seed):
    """Mixing by small integers rounds nothing, so the response is exactly that of the two lags."""
    rng, rates, omega = np.random.default_rng(seed), np.array([0.5, 2.0**16]), np.geomspace(0.1, 1e6, 15)
    left, right = (
        (np.eye(5) + np.tril(rng.integers(-1, 2, (5, 5)), -1))
        @ (np.eye(5) + np.triu(rng.integers(-1, 2, (5, 5)), 1))
        for _ in range(2)
    )
    A, E = la.block_diag(-np.diag(rates), np.eye(3)), la.block_diag(np.eye(2), np.eye(3, k=1))
    B, C = np.array([[0.5, 2**8, 0.75, 1.25, 0]]).T, np.array([[1, 2**8, 0, 1.75, 0.25]])
    G = lf.StateSpace(left @ A @ right, left @ B, C @ right, 0, left @ E @ right)
    expected = (rates / (1j * omega[:, None] + rates)).sum(axis=1) - 1.75 * 1.25
    np.testing.assert_allclose(response(without_mass(G), omega).ravel(), expected, rtol=0, atol=1e-9)
