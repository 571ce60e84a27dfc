"""The shortcuts for large matrices against a full eigendecomposition."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from lmiform.lowering.blocks import least_eigenvalues, project


@settings(max_examples=15)
@given(st.integers(0, 2), st.sampled_from([0.0, 9.0]), st.booleans(), st.integers(0, 10**6))
def test_a_shuffled_band_has_the_same_spectrum(width, shift, is_complex, seed):
    generator, n = np.random.default_rng(seed), 260
    M = generator.normal(size=(n, n)) + (1j * generator.normal(size=(n, n)) if is_complex else 0)
    M, order = (
        np.triu(np.tril(M + M.conj().T, width), -width) / 2 + shift * np.eye(n),
        generator.permutation(n),
    )
    M = M[np.ix_(order, order)]
    values, V = np.linalg.eigh(M)
    assert least_eigenvalues("semidefinite", M[None]) == pytest.approx([values[0]], abs=1e-12)
    if not is_complex:
        np.testing.assert_allclose(project("semidefinite", M[None])[0], V * values.clip(0) @ V.T, atol=1e-12)
