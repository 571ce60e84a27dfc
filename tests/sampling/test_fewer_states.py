import numpy as np
import scipy.linalg as la
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.sampling import balanced_on_samples, pruned, stable_modes
from support import response

OMEGA = np.linspace(0, 6, 150)
ONES = np.ones(len(OMEGA))


def modes(frequencies):
    return la.block_diag(*([[-0.2, w], [-w, -0.2]] for w in frequencies))


@settings(max_examples=6)
@given(rate=st.integers(-6, 6), gain=st.integers(-6, 6), transposed=st.booleans())
def test_pruning_drops_a_strong_mode_that_its_twin_can_replace(rate, gain, transposed):
    rng, rate = np.random.default_rng(0), 10.0**rate
    B, C = rng.normal(size=(8, 2)), 10.0**gain * rng.normal(size=(3, 8))
    B[2:4], B[6:] = B[:2], 1e-2 * B[6:]
    G = lf.StateSpace(rate * modes([2, 2, 3, 5]), rate * B, C)
    G = G.T if transposed else G
    fewer = pruned(G, 6, rate * OMEGA, ONES)
    assert fewer.order == 6
    assert np.abs(response(fewer, rate * OMEGA) - response(G, rate * OMEGA)).max() < 1e-7 * 10.0**gain


def test_uncoupled_copies_of_poles_are_cut_to_the_degree_of_their_residues():
    """Each of the 8 inputs has a copy of the 16 poles, but every residue has rank one."""
    rng = np.random.default_rng(0)
    true = lf.StateSpace(modes(np.linspace(1, 5, 8)), rng.normal(size=(16, 8)), rng.normal(size=(3, 16)))
    mixed = rng.permutation(128)
    A, B, C = np.kron(np.eye(8), true.A), la.block_diag(*true.B.T[:, :, None]), np.tile(true.C, 8)
    copies = lf.StateSpace(A[np.ix_(mixed, mixed)], B[mixed], C[:, mixed])
    for cut in balanced_on_samples(copies, 16, OMEGA[20:], ONES[20:], (0.03, 1.0)):
        assert cut.order == 16
        assert np.abs(response(cut, OMEGA) - response(true, OMEGA)).max() < 1e-9


def test_the_modal_form_mirrors_an_unstable_pole_and_keeps_the_others():
    rng = np.random.default_rng(0)
    T, B, C = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(2, 5))
    unstable, mirrored = (la.block_diag(modes([2, 3]), [[pole]]) for pole in (0.5, -0.5))
    modal = stable_modes(lf.StateSpace(T @ unstable @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)))
    assert np.count_nonzero(modal.A) == 9
    assert np.allclose(response(modal, OMEGA), response(lf.StateSpace(mirrored, B, C), OMEGA), atol=1e-10)


def test_a_defective_pole_has_no_modal_form_and_keeps_its_response():
    G = lf.StateSpace(np.eye(3, k=1) - np.eye(3), np.ones((3, 1)), np.ones((1, 3)))
    assert np.allclose(response(stable_modes(G), OMEGA), response(G, OMEGA), atol=1e-12)
