"""Expressions against NumPy: the same operations on the variables' values must give the same array."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse

from lmiform.errors import ExpressionError, InputError
from lmiform.ir import Diagonal, Hermitian, Matrix, Scalar, Symmetric, block, block_diag, combination, trace


def with_value(variable, generator):
    entries = generator.normal(size=variable.unknown.size)
    value = variable.unknown.matrix(entries).reshape(variable.shape)
    if isinstance(variable, Hermitian):
        value = (value + value.T) / 2 + 1j * (value - value.T) / 2
    return {variable.unknown: entries}, value


def evaluate(expression, point):
    return expression.affine.value(point).reshape(expression.shape)


def operations(shape, generator, is_complex):
    """Functions that apply to an array of this shape and to an expression alike."""

    def draw(*sizes):
        return generator.normal(size=sizes) + (1j * generator.normal(size=sizes) if is_complex else 0)

    same, M = draw(*shape), draw(3, 2)
    yield from (lambda X: X + same, lambda X: same - X, lambda X: -X / 3, lambda X: np.float64(2) * X + 1)
    yield from (lambda X: X.sum(), lambda X: X.T, lambda X: X.ravel(), lambda X: X - 2 * X)
    yield from (lambda X: X.conj(), np.real, np.imag)
    if not shape:
        yield from (lambda X: X * M, lambda X: M + X, lambda X: M[0] * X)
        return
    left, right, row = draw(3, shape[0]), draw(shape[-1], 2), 2 + abs(draw(shape[-1]))
    picks = generator.integers(0, max(shape[0], 1), size=3 if shape[0] else 0)
    yield from (lambda X: left @ X, lambda X: X @ right, lambda X: left[0] @ X, lambda X: X @ right[:, 0])
    yield from (lambda X: X[::-1], lambda X: X[1:], lambda X: X[picks], lambda X: X[same.real > 0])
    yield from (lambda X: row * X, lambda X: X / row, lambda X: X + row, lambda X: np.sum(X, axis=0))
    yield from (
        lambda X: np.hstack([X, same]),
        lambda X: np.vstack([same, X]),
        lambda X: np.column_stack([X, X]),
    )
    yield lambda X: sparse.csr_array(left) @ X
    if len(shape) == 1:
        yield from (lambda X: X[:, None], lambda X: X[None], lambda X: X + left)
    else:
        column = draw(shape[0], 1)
        yield from (lambda X: X[:, ::2], lambda X: column * X, lambda X: X.diagonal(), lambda X: X.sum(1))
        yield from (lambda X: X.reshape(shape[::-1]), lambda X: X @ sparse.csr_array(right))
    if all(shape):
        yield from (lambda X: X[-1], lambda X: X[..., 0])


VARIABLES = [
    lambda n: Scalar("t"),
    lambda n: Symmetric("P", n),
    lambda n: Hermitian("H", n),
    lambda n: Diagonal("D", n),
    lambda n: Matrix("K", n, 3),
    lambda n: Matrix("x", 3 * n, 1),
]


@settings(max_examples=400)
@given(st.sampled_from(VARIABLES), st.sampled_from([0, 1, 2, 4, 25]), st.integers(0, 10**6), st.booleans())
def test_any_chain_of_operations_agrees_with_numpy(declare, n, seed, is_complex):
    generator = np.random.default_rng(seed)
    expression = declare(n)
    point, value = with_value(expression, generator)
    for _ in range(5):
        choices = list(operations(np.shape(value), generator, is_complex))
        operation = choices[generator.integers(len(choices))]
        expression, value = operation(expression), np.asarray(operation(value))
        assert expression.shape == value.shape
        np.testing.assert_allclose(evaluate(expression, point), value, atol=1e-9)
    np.testing.assert_allclose(expression.affine.flatten().value(point).ravel(), value.ravel(), atol=1e-9)


@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 100))
def test_blocks_agree_with_numpy_at_every_size(n, m, seed):
    generator = np.random.default_rng(seed)
    P, K, t = Symmetric("P", n), Matrix("K", m, n), Scalar("t")
    (a, Pv), (b, Kv), (c, tv) = (with_value(variable, generator) for variable in (P, K, t))
    point, zero = a | b | c, np.zeros((m, m))
    inner = np.block([[Pv, Kv.T], [Kv, zero]])
    np.testing.assert_allclose(evaluate(block([[P, K.T], [K, 0]]), point), inner)
    expected = np.block([[inner, np.zeros((n + m, 1))], [np.zeros((1, n + m)), tv]])
    np.testing.assert_allclose(evaluate(block([[[[P, K.T], [K, 0]], 0], [0, t]]), point), expected)
    np.testing.assert_allclose(evaluate(block_diag(block([[P, K.T], [K, 0]]), t), point), expected)
    assert evaluate(trace(block_diag(P, t)), point) == pytest.approx(np.trace(Pv) + tv)


def test_a_vector_in_a_block_is_a_row_or_a_column_as_it_fits():
    x = Matrix("x", 2, 1)
    point = {x.unknown: np.array([3.0, 4.0])}
    arrow = block([[1, x[:, 0]], [x[:, 0], np.eye(2)]])
    np.testing.assert_array_equal(evaluate(arrow, point), [[1, 3, 4], [3, 1, 0], [4, 0, 1]])


@given(st.lists(st.integers(1, 3), min_size=2, max_size=4), st.integers(0, 100))
def test_dots_mirror_the_block_across_the_diagonal(sizes, seed):
    generator, X = np.random.default_rng(seed), Hermitian("X", sum(sizes))
    point, value = with_value(X, generator)
    parts = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    rows = [[X[a, b] for b in parts] for a in parts]
    for i, j in zip(*np.triu_indices(len(sizes), 1), strict=True):
        i, j = generator.permutation([i, j])
        rows[i][j] = ...
    np.testing.assert_allclose(evaluate(block(rows), point), value, atol=1e-12)


def test_lists_in_block_matrices():
    arrow = block([[1, [3, 4]], [[3, 4], np.eye(2)]])
    np.testing.assert_array_equal(evaluate(arrow, {}), [[1, 3, 4], [3, 1, 0], [4, 0, 1]])
    np.testing.assert_array_equal(evaluate(block_diag([np.eye(2), 5]), {}), np.diag([1, 1, 5]))


def test_a_combination_of_sparse_matrices_stays_sparse():
    generator = np.random.default_rng(0)
    F, x = (
        sparse.random_array((90_000, 500), density=1e-4, format="csc", random_state=generator),
        Matrix("x", 500, 1),
    )
    total, entries = combination(x, F, (300, 300)), np.arange(500.0)
    np.testing.assert_allclose(evaluate(total, {x.unknown: entries}), (F @ entries).reshape(300, 300))
    assert total.affine.linear[x.unknown].nnz == F.nnz


@settings(max_examples=12)
@given(st.sampled_from([Diagonal, Symmetric, Hermitian]), st.booleans(), st.integers(0, 10**6))
def test_large_sparse_factors_agree_with_numpy(declare, is_complex, seed):
    generator, X = np.random.default_rng(seed), declare("X", 150)
    L, R = (sparse.random_array(shape, density=0.01, rng=generator) for shape in [(160, 150), (150, 140)])
    L, W = L * (1 + 2j * is_complex), generator.normal(size=(160, 140))
    point, value = with_value(X, generator)
    F, wanted = L @ X @ R, L.toarray() @ value @ R.toarray()
    for found in (F, F.ravel().reshape(F.shape), F.T.ravel().reshape(F.shape[::-1]).T):
        np.testing.assert_allclose(evaluate(found, point), wanted, atol=1e-12)
    assert evaluate(trace(W.T @ F), point) == pytest.approx(np.sum(W * wanted))


def test_products_keep_their_factors():
    A, P = np.ones((150, 150)), Symmetric("P", 150)
    F = block([[A.T @ P + P @ A, P[:, :2]], [P[:2], 0]])
    assert not F.affine.linear
    assert len(F.affine.products) == 4


def test_an_expression_does_not_follow_changes_to_the_arrays_it_was_built_from():
    A, t = np.eye(2), Scalar("t")
    F = t * A + A
    A[:] = 7
    np.testing.assert_array_equal(evaluate(F, {t.unknown: np.ones(1)}), 2 * np.eye(2))


def test_small_integer_constants_do_not_wrap():
    t = Scalar("t")
    assert evaluate(t - np.array([200], dtype=np.uint8), {t.unknown: np.zeros(1)}) == -200


def test_expressions_survive_pickling_with_their_variables():
    P = Symmetric("P", 2)
    P, F = pickle.loads(pickle.dumps((P, 2 * P)))
    np.testing.assert_array_equal(evaluate(F, {P.unknown: np.ones(3)}), np.full((2, 2), 2))


def test_expressions_print_as_mathematics():
    P, K, g = Symmetric("P", 3), Matrix("K", 1, 3), Scalar("g")
    assert str(block([[P, K.T], [K, g]]) - 2 * np.eye(4)) == "[P, Kᵀ; K, g] - 2·I"
    assert str(np.ones((3, 3)) @ (P - g * np.eye(3))) == "⟨3×3⟩·(P - g·I)"
    assert str(1 - (trace(P) + P[0, 1]) / 2) == "1 - (trace(P) + P[0, 1])/2"
    assert repr(P) == "Symmetric('P', 3)"
    assert len(str(sum(g for _ in range(500)))) < 300


P, K, t, A = Symmetric("P", 2), Matrix("K", 2, 2), Scalar("t"), np.ones((2, 2))


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: P > 0, "P >> 0"),
        (lambda: A < P, "P >> 0"),
        (lambda: P @ K, "new variable"),
        (lambda: t * P, "not affine"),
        (lambda: 1 / t, "not affine"),
        (lambda: t**3, "only power"),
        (lambda: A * P, "A @ P"),
        (lambda: np.block([[P, A], [A, P]]), "lmiform.block"),
        (lambda: P + np.array([[t, 1], [1, t]], dtype=object), "lmiform.block"),
        (lambda: np.linalg.inv(P), "solution"),
        (lambda: bool(P >> 0), "Problem"),
        (lambda: 0 <= t <= 1, "two constraints"),
        (lambda: P + np.ones((3, 3)), "shapes differ"),
        (lambda: P @ np.ones((3, 3)), "inner sizes"),
        (lambda: t @ A, r"use \* for a scalar"),
        (lambda: block([[P, ...], [..., P]]), r"mirrors block \[1\]\[0\]"),
        (lambda: block([[..., K], [K.T, P]]), "on the diagonal"),
        (lambda: block([[P, ...]]), "as many blocks as there are rows"),
        (lambda: P / 0, "zero"),
        (lambda: trace(K[:1]), "square"),
        (lambda: block([[P, A], [A, t]]), r"Block \[1\]\[1\].*np.eye"),
        (lambda: combination(K, np.ones((4, 3)), (2, 2)), "4×4"),
    ],
)
def test_a_mistake_says_what_to_write_instead(mistake, advice):
    with pytest.raises(ExpressionError, match=advice):
        mistake()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: P + np.nan, "NaN"),
        (lambda: Symmetric("P", -1), "nonnegative integer"),
        (lambda: Symmetric("P", 2.5), "nonnegative integer"),
        (lambda: Matrix(2, 2, 2), "name"),
        (lambda: Symmetric("P", 10**6), "limit"),
    ],
)
def test_bad_input_is_refused(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
