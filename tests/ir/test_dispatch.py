"""NumPy's functions do to an expression what they do to its value."""

import numpy as np
import pytest

from lmiform.errors import ExpressionError
from lmiform.ir import Matrix, Parameter, Problem
from lmiform.solving import solve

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
        lambda X: np.conj((1 + 2j) * X),
        lambda X: np.subtract(M.T, np.negative(X)),
        lambda X: np.matmul(X, M),
        lambda X: np.float64(3) * X,
        lambda X: np.ma.array(M.T) - X,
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


@pytest.mark.parametrize("base", [2, np.float64(2)])
def test_atoms_as_ufuncs_and_a_parameter_as_an_exponent(base):
    x, p = Matrix("x", 1, 1)[0, 0], Parameter("p")
    problem = Problem(minimize=np.abs(x - base**p) + np.square(x) / 32)
    assert solve(problem.at({p: 3})).objective == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (np.exp, "exp does not take"),
        (np.add.reduce, "add.reduce does not take"),
        (lambda X: 2**X, "the exponent a constant"),
        (lambda X: VALUE.copy().__iadd__(X), "cannot write into an array"),
    ],
)
def test_other_ufuncs_are_refused(function, words):
    with pytest.raises(ExpressionError, match=words):
        function(X)
