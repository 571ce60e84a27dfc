import numpy as np
import pytest
import scipy.sparse as sp

from lmiform.numerics import MatrixSum
from lmiform.numerics.eigenspaces import eigenspace_near


def search(block, guess, offset):
    """Among the poles of `block` and 300 stable ones, in coordinates that mix them."""
    rest = sp.diags_array([0.5, -2.0, 0.3], offsets=[-1, 0, 1], shape=(300, 300))
    n = len(block) + 300
    left, right = (sp.eye_array(n) + share * sp.eye_array(n, k=k) for share, k in ((0.4, -1), (0.3, 2)))
    A, E = left @ sp.block_diag([np.array(block), rest]) @ right, left @ right
    return A, E, eigenspace_near(MatrixSum(A, E), np.ones((n, 1)), np.ones((1, n)), False, guess, offset)


@pytest.mark.parametrize(
    ("block", "guess", "offset"),
    [
        ([[0.1, 3], [-3, 0.1]], 0.11 - 3.01j, 0.02),
        ([[0.5, 1], [0, 0.5]], 0.5 + 1e-5j, 1e-3),
        (np.kron(np.eye(3), [[0, 1], [0, 0]]), 0.0, 1e-5),
        ([[0.02]], 0.0, 1e-5),
    ],
)
def test_the_subspaces_are_invariant_and_hold_every_copy_of_the_pole(block, guess, offset):
    A, E, (T, V, W, *_) = search(block, guess, offset)
    np.testing.assert_allclose(np.poly(T), np.poly(block), atol=1e-10)
    np.testing.assert_allclose(A @ V, E @ V @ T, atol=1e-10)
    np.testing.assert_allclose(W.T @ A, T @ W.T @ E, atol=1e-10)


@pytest.mark.parametrize("guess", [0.3 + 2j, 1e4, 1e12 + 1e12j])
def test_a_false_guess_finds_nothing(guess):
    assert search([[-1, 30], [-30, -1]], guess, 0.02 * abs(guess))[2] is None
