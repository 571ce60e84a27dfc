import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

import lmiform as lf
from support import random_system, response

A, B, C = -np.diag([1.0, 2.0]), np.ones((2, 1)), np.ones((1, 2))
OMEGA = np.array([0.0, 0.3, 2.0, 11.0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[np.nan, 0], [0, -1]], B, C), r"A has a NaN.*\[0, 0\]"),
        ((sp.csr_array([[np.inf, 0], [0, -1]]), B, C), "A has a NaN or infinite"),
        ((np.ones((2, 3)), B, C), "A must be square"),
        ((A, B.T, C), "B must have 2 rows.*transposed"),
        ((A, B, np.ones((1, 3))), "C must have 2 columns"),
        ((A, B, C, np.ones((2, 2))), r"D must have shape \(1, 1\)"),
        ((A, B, C, None, np.eye(3)), "E must have the shape of A"),
        ((A + 1j, B, C), "A is complex"),
        ((A, "ones", C), "B must be an array of numbers"),
        ((A, [[1], [1, 2]], C), "rows of equal length"),
        ((A, B, C, None, None, -1), "dt must be a positive"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(lf.InputError, match=message):
        lf.StateSpace(*arguments)


def test_matrices_are_read_only_float_copies():
    stored = np.array([[200]], dtype=np.uint8)
    G = lf.StateSpace(-1, stored, stored)
    stored[0, 0] = 0
    assert (-G).response(0)[0, 0, 0] == -40000
    with pytest.raises(ValueError, match="read-only"):
        G.B[0, 0] = 1


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_connections_act_on_the_response(storage):
    G = random_system(0, "mimo")
    E = np.diag(np.arange(1.0, G.order + 1))
    H = lf.StateSpace(storage(E @ G.A), E @ G.B, G.C, G.D + 1, storage(E))
    g, h = response(G, OMEGA), response(H, OMEGA)
    assert np.allclose((2 * G - H).response(OMEGA), 2 * g - h)
    assert np.allclose((G @ H.T).response(OMEGA), g @ h.swapaxes(1, 2))
    assert np.allclose(H[1, [1, 0]].response(OMEGA), h[:, 1:2, [1, 0]])
    with pytest.raises(lf.InputError, match="no input 7"):
        G[0, 7]


@pytest.mark.parametrize("kind", ["scaled", "discrete"])
def test_response_at_many_frequencies(kind):
    G, omega = random_system(1, kind, states=40), np.linspace(0, 15, 100)
    assert np.allclose(G.response(omega), response(G, omega), rtol=1e-8)


@pytest.mark.parametrize(
    ("num", "den"),
    [([1], [1, 0, 0]), ([0, 2, 0, 1], [1, 2, 3]), ([1, 0, 4], [2, 3, 3, 1]), ([3], [2]), ([0], [1, 1])],
)
def test_transfer_functions(num, den):
    s = 1j * OMEGA[1:]
    G = lf.StateSpace.from_tf(num, den)
    assert np.allclose(G.response(OMEGA[1:])[:, 0, 0], np.polyval(num, s) / np.polyval(den, s))


@pytest.mark.parametrize("cutoff", [1e-6, 1.0, 1e9])
def test_a_filter_of_high_order_stays_stable(cutoff):
    G = lf.StateSpace.from_tf(*scipy.signal.butter(24, cutoff, analog=True))
    assert G.is_stable()
    assert lf.norm(G) == pytest.approx(1, rel=1e-6)
    assert abs(G.response(cutoff).item()) == pytest.approx(np.sqrt(0.5), rel=1e-6)


def test_poles_over_twelve_decades_survive():
    poles = -np.logspace(-3, 9, 13)
    G = lf.StateSpace.from_tf(np.poly(3 * poles[:-1]), np.poly(poles))
    assert np.allclose(np.sort(G.poles().real), np.sort(poles), rtol=1e-8)
    assert lf.norm(G) == pytest.approx(3.0**12 / 1e9, rel=1e-8)


def test_samples_are_checked():
    with pytest.raises(lf.InputError, match="one entry per frequency"):
        lf.FrequencyData([1, 2, 3], [1, 2])
    with pytest.raises(lf.InputError, match="Nyquist"):
        lf.FrequencyData([1, 4], [1, 2], dt=1)
    with pytest.raises(lf.InputError, match="response has a NaN"):
        lf.FrequencyData([1, 2], [1, np.nan])


def test_a_discrete_triple_integrator_is_kept_together():
    G = lf.StateSpace.from_tf([1], np.poly([1, 1, 1, 0.3]), dt=1)
    assert np.isinf(lf.hankel_singular_values(G)).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("marginal", "dt"),
    [([1, 1], 1), ([1, 1, 1], 1), ([-1, -1], 1), ([0.6 + 0.8j, 0.6 - 0.8j] * 2, 1), ([3j, -3j] * 2, None)],
)
def test_repeated_marginal_roots_do_not_scatter(marginal, dt):
    den = np.poly([*marginal, -0.5, -0.2]).real
    G = lf.StateSpace.from_tf([1, 0.37], den, dt)
    assert np.isinf(lf.hankel_singular_values(G)).sum() == len(marginal)
    point = np.exp(2j) if dt else 2j
    assert G.response(2.0).item() == pytest.approx((point + 0.37) / np.polyval(den, point), rel=1e-12)


def test_lightly_damped_roots_stay_stable():
    assert lf.StateSpace.from_tf([1], np.polymul([1, 2e-10, 1], [1, 1])).is_stable()
    assert lf.StateSpace.from_tf([1], np.poly([1 - 1e-10, 0.5]), 1).is_stable()


@pytest.mark.parametrize(
    ("omega", "message"),
    [(1j, "omega is complex"), ([np.nan], "NaN"), ([0.0], "a pole"), (np.linspace(0, 1, 50), "a pole")],
)
def test_bad_frequencies_are_named(omega, message):
    with pytest.raises(lf.InputError, match=message):
        lf.StateSpace.from_tf([1], [1, 0]).response(omega)


def test_the_response_at_infinity_includes_algebraic_equations():
    G = lf.StateSpace(A, B, C, 3, np.diag([1.0, 0]))
    assert G.response([0, np.inf]).ravel() == pytest.approx([4.5, 3.5])


def test_a_constant_may_stand_on_the_left():
    G, K = lf.StateSpace(A, B, C), np.array([[2.0], [3.0]])
    assert np.allclose(response(K @ (1 + G), OMEGA), K * (1 + response(G, OMEGA)))
    assert np.allclose(response(1 - G, OMEGA), 1 - response(G, OMEGA))


def test_values_as_loadmat_gives_them():
    G = lf.StateSpace(A / 3, B, C, np.zeros((0, 0)), np.zeros((0, 0)), np.array([[0.1]]))
    assert (G.E, G.dt) == (None, 0.1)
    with pytest.raises(lf.InputError, match="dt=SECONDS"):
        lf.StateSpace(A, B, C, 0, 0.1)
