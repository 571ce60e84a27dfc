"""NumPy's functions do to an expression what they do to its value."""

import numpy as np
import pytest

from lmiform.errors import ExpressionError
from lmiform.ir import Matrix

X, VALUE = Matrix("X", 3, 2), np.arange(1.0, 7).reshape(3, 2)
M = np.array([[1.0, -2, 0], [3, 5, 7]])


@pytest.mark.parametrize(
    "function",
    [
        lambda X: np.kron(M, X + 1),
        lambda X: np.kron(X, M),
        lambda X: np.diag(X @ M),
        lambda X: np.diag(X[:, 1]),
        lambda X: np.dot(M, X),
        lambda X: np.dot(X[0, 0], M),
        lambda X: np.concatenate([X, M.T]),
        lambda X: np.concatenate([X, M.T], axis=1),
        lambda X: np.concatenate([X[0], M[0]]),
    ],
)
def test_the_value_is_numpys(function):
    expression = function(X)
    value = expression.affine.value({X.unknown: VALUE.ravel()}).reshape(expression.shape)
    np.testing.assert_allclose(value, function(VALUE), strict=True)


def test_a_kronecker_product_keeps_its_factors_and_needs_a_constant():
    assert not np.kron(M, X).affine.linear
    with pytest.raises(ExpressionError, match="not affine"):
        np.kron(X, X)
