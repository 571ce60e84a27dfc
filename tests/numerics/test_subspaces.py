import numpy as np
import scipy.sparse as sp

from lmiform.numerics.subspaces import Basis, projected


def test_a_basis_stays_orthonormal_when_it_takes_nearly_dependent_blocks():
    basis, x = Basis(300, 40), np.linspace(1, 2, 300)[:, None]
    blocks = [1 / (x + 1j * shift * np.arange(1, 3)) / 30 for shift in np.geomspace(0.1, 10, 9)]
    for block in blocks:
        vectors, sizes = basis.lacking(block)
        basis.extend(vectors[:, sizes > 1e-14])
    V = basis.columns
    assert basis.size < 24
    np.testing.assert_allclose(V.T @ V, np.eye(basis.size), atol=1e-14)
    np.testing.assert_allclose(V @ (V.T @ np.hstack(blocks)), np.hstack(blocks), atol=1e-13)


def test_a_projection_is_completed_from_its_leading_block():
    rng = np.random.default_rng(0)
    M, left, right = sp.csc_array(rng.normal(size=(90, 90))), *rng.normal(size=(2, 90, 70))
    for matrix, whole in ((M, left.T @ M @ right), (None, left.T @ right)):
        for known in (0, 20):
            np.testing.assert_allclose(
                projected(matrix, left, right, whole[:known, :known]), whole, atol=1e-10
            )
