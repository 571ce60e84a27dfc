import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, strategies as st

import lmiform as lf
import support


def expansion(G, points):
    def term(mode, s):
        return mode.residue / (s - mode.pole) + (mode.pole.imag > 0) * mode.residue.conj() / (
            s - mode.pole.conjugate()
        )

    modes = G.modes()
    return np.array([sum(term(mode, s) for mode in modes) for s in points])


def test_two_masses_between_three_springs():
    mass, K = 2.0, 800 * np.array([[2, -1], [-1, 2]])
    G = lf.SecondOrder(mass * np.eye(2), 1e-3 * K, K, [1, 0], np.eye(2))
    for mode, omega, shape in zip(G.modes(), [20, 20 * np.sqrt(3)], np.array([[1, 1], [1, -1]]), strict=True):
        damping = 1e-3 * omega / 2
        assert (mode.frequency, mode.hertz, mode.damping) == pytest.approx(
            (omega, omega / 2 / np.pi, damping)
        )
        assert mode.shape / mode.shape[0] == pytest.approx(shape) and np.abs(
            mode.shape
        ).max() == pytest.approx(1)
        assert mode.residue.ravel() == pytest.approx(
            shape / (2 * mass * 2j * omega * np.sqrt(1 - damping**2))
        )


@given(st.integers(0, 999), st.sampled_from(support.KINDS), st.integers(-6, 10), st.integers(-6, 6))
def test_the_terms_add_up_to_the_response_in_any_units(seed, kind, time, gain):
    G = support.random_system(seed, kind)
    G = support.rescaled(G, np.geomspace(1e-3, 1e3, G.order), 10.0**time, 10.0**gain)
    omega = 10.0**time * np.array([0.013, 0.7, 11])
    expected = support.response(G, omega) - G.D
    found = expansion(G, np.exp(1j * omega * G.dt) if G.dt else 1j * omega)
    assert np.abs(found - expected).max() < 1e-7 * np.abs(expected).max()


def test_sampling_keeps_frequency_and_damping():
    A = la.block_diag([[0, 1], [-25, -1]], -2, 3)
    G = lf.StateSpace(la.block_diag(la.expm(0.1 * A), 0), np.ones(5), np.ones(5), dt=0.1)
    figures = np.array([(mode.frequency, mode.damping) for mode in G.modes()])
    assert figures == pytest.approx(np.array([(2, 1), (3, -1), (5, 0.1), (np.inf, 1)]))


def test_repeated_poles_have_residues_and_defective_ones_have_none():
    rng, pair = np.random.default_rng(0), [[-0.1, 2], [-2, -0.1]]
    T, B, C = rng.normal(size=(7, 7)), rng.normal(size=(7, 3)), rng.normal(size=(3, 7))
    G = lf.StateSpace(T @ la.block_diag(pair, pair, pair, -5) @ la.inv(T), B, C)
    assert expansion(G, [1j]) == pytest.approx(support.response(G, [1]))
    H = lf.StateSpace(
        T @ la.block_diag(pair, np.eye(4, k=1) - np.eye(4), -5) @ la.inv(T), T @ B, C @ la.inv(T)
    )
    *defective, resonance, fast = H.modes()
    assert defective and all(mode.residue is None for mode in defective)
    assert (resonance.pole, fast.residue) == (
        pytest.approx(-0.1 + 2j),
        pytest.approx(np.outer(C[:, 6], B[6])),
    )
    delays = lf.StateSpace(np.eye(30, k=1), np.ones(30), np.ones(30), dt=1)
    assert [mode.residue for mode in delays.modes()] == [None] * 30


@pytest.mark.parametrize("derivative", [0, 1], ids=["proper", "improper"])
def test_algebraic_equations_add_no_modes(derivative):
    E = la.block_diag(2, [[0, derivative], [0, 0]])
    (mode,) = lf.StateSpace(np.diag([-6, 1, 1]), [1, 0, 1], [4, 1, 1], E=E).modes()
    assert (mode.pole, mode.residue.item()) == pytest.approx((-3, 2))
    assert lf.StateSpace.constant(1).modes() == []
