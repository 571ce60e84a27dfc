"""The port-Hamiltonian form has its structure, and the model's own response."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lmiform as lf

OMEGA = np.geomspace(0.011, 300, 40)


def passive(seed, states, ports, losses, feedthrough=True):
    """With few losses it is on the edge of passivity, and with none it is lossless."""
    random = np.random.default_rng(seed)
    J, X = random.normal(size=(2, states + ports, states + ports))
    F = random.normal(size=(states + ports, losses))
    F[states:] *= feedthrough
    whole, Q = J - J.T - F @ F.T, (X @ X.T)[:states, :states]
    top, bottom = whole[:states], -whole[states:]
    return lf.StateSpace(top[:, :states] @ Q, top[:, states:], bottom[:, :states] @ Q, bottom[:, states:])


def check(form, G, omega=OMEGA):
    J, R, Q, F, P, S, N = form
    assert np.array_equal(J, -J.T)
    assert np.array_equal(N, -N.T)
    for matrix in (Q, np.block([[R, P], [P.T, S]])):
        assert np.array_equal(matrix, matrix.T)
        assert np.linalg.eigvalsh(matrix).min(initial=0) >= -1e-13 * np.abs(matrix).max(initial=0)
    found = [
        (F + P).T @ Q @ np.linalg.solve(1j * w * np.eye(len(Q)) - (J - R) @ Q, F - P) + S + N for w in omega
    ]
    assert np.abs(found - G.response(omega)).max() <= 1e-7 * np.abs(found).max()


@pytest.mark.parametrize("feedthrough", [True, False])
@pytest.mark.parametrize(
    ("states", "ports", "losses"), [(6, 2, 8), (8, 1, 1), (9, 2, 0), (3, 5, 2), (30, 3, 30)]
)
def test_the_form_is_in_the_states_of_the_model(states, ports, losses, feedthrough):
    G = passive(1, states, ports, losses, feedthrough)
    form = lf.port_hamiltonian(G)
    check(form, G)
    assert np.abs((form.J - form.R) @ form.Q - G.A).max() <= 1e-8 * np.abs(G.A).max()
    assert feedthrough or not form.S.any()


@settings(max_examples=10)
@given(st.integers(0, 99), st.integers(-9, 9), st.integers(-9, 9))
def test_units_do_not_matter(seed, rate, gain):
    G, scales = passive(seed, 5, 2, 7), 10.0 ** np.arange(-4, 6, 2)
    rate, gain = 10.0**rate, 10.0**gain
    H = lf.StateSpace(
        rate * G.A * scales / scales[:, None], rate * G.B / scales[:, None], gain * G.C * scales, gain * G.D
    )
    check(lf.port_hamiltonian(H), H, rate * OMEGA)


def test_redundant_lossless_and_constant_parts():
    G = passive(2, 4, 2, 6)
    for H in (
        G + G,
        G + passive(3, 5, 2, 0),
        lf.StateSpace.constant([[1, 2], [-2, 0]]),
        lf.StateSpace(0, 1, 1),
    ):
        check(lf.port_hamiltonian(H), H)


def test_a_result_on_the_edge_of_passivity():
    result = lf.reduce(passive(4, 8, 1, 1), 2, preserve="passivity")
    check(lf.port_hamiltonian(result), result.model)


def test_the_energy_of_a_mechanical_model_is_its_own():
    M, K, B = np.diag([1.0, 2]), np.array([[3.0, -3], [-3, 3]]), np.array([[1.0], [0]])
    S = lf.SecondOrder(M, [[0.1, 2], [-2, 0]], K, B, None, B.T)
    form = lf.port_hamiltonian(S)
    check(form, S)
    assert np.array_equal(form.Q, np.block([[K, 0 * K], [0 * K, M]]))


def test_what_has_no_form_is_refused():
    with pytest.raises(lf.InputError, match="not passive"):
        lf.port_hamiltonian(lf.StateSpace.from_tf([1], [1, 2, 1]))
    with pytest.raises(lf.InputError, match="continuous"):
        lf.port_hamiltonian(lf.StateSpace(0.5, 1, 1, 1, dt=1))
    with pytest.raises(lf.SolveError, match="unstable"):
        lf.port_hamiltonian(lf.StateSpace(1, 1, -1, 2))
