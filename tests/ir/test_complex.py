"""Complex data against NumPy's complex arithmetic and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, sparse

import lmiform as lf
from lmiform.lowering import lower
from lmiform.solving.verification import check


def draw(generator, *shape):
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


def stable(generator, n):
    A = draw(generator, n, n)
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)


@settings(max_examples=40)
@given(st.sampled_from([2, 3, 45]), st.integers(0, 10**6))
def test_the_real_form_has_the_same_slack_and_the_adjoint_dual(n, seed):
    generator, H = np.random.default_rng(seed), lf.Hermitian("H", n)
    A, point = draw(generator, n, n), {H.unknown: generator.normal(size=n * n)}
    X = H.affine.value(point)
    F = A @ X @ A.conj().T - X
    cases = [
        (lf.strict(A @ H @ A.conj().T >> H, margin=2), np.linalg.eigvalsh(F)[0] - 2),
        (lf.cone(3, A @ H), 3 - np.linalg.norm(A @ X, axis=1).max()),
        (A @ H == A, -abs(A @ X - A).max()),
    ]
    for node, slack in cases:
        assert check(node, point, 0.0, 1e-7).slack == pytest.approx(slack)
        Z, real = generator.normal(size=node.expression.shape), node.expression.affine.value(point)
        declared = node.embedding.declared.affine.value(point)
        assert np.vdot(node.embedding.adjoint(Z), declared).real == pytest.approx(np.vdot(Z, real))
    twice = np.linalg.eigvalsh(cases[0][0].expression.affine.value(point))
    np.testing.assert_allclose(twice, np.repeat(np.linalg.eigvalsh(F) - 2, 2), atol=1e-8)


@pytest.mark.parametrize(("n", "scale"), [(3, 1.0), (3, 1e-7), (3, 1e7), (14, 1.0)])
def test_a_complex_lyapunov_inequality_and_its_dual(n, scale):
    A, H = scale * stable(np.random.default_rng(n), n), lf.Hermitian("H", n)
    lmi = A.conj().T @ H + H @ A << -np.eye(n)
    solution = lf.solve(lf.Problem(lmi, minimize=lf.trace(H)))
    assert solution.status == "optimal"
    for found, M in ((solution[H], A.conj().T), (solution.dual(lmi), A)):
        np.testing.assert_allclose(
            scale * found, linalg.solve_continuous_lyapunov(M / scale, -np.eye(n)), atol=1e-4
        )


def test_a_hermitian_variable_keeps_few_factors():
    A, H = stable(np.random.default_rng(0), 20), lf.Hermitian("H", 20)
    blocks = lower(lf.Problem([A.conj().T @ H + H @ A << -np.eye(20), H >> 0])).program.blocks
    assert [len(block.factors) for block in blocks] == [4, 2]


@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_an_imaginary_part_is_no_equation(seed):
    generator, H = np.random.default_rng(seed), lf.Hermitian("H", 4)
    A, B = stable(generator, 4), draw(generator, 4, 2)
    equation = A @ H + H @ A.conj().T + B @ B.conj().T == 0
    solution = lf.solve(lf.Problem(equation, minimize=lf.trace(H)))
    np.testing.assert_allclose(solution[H], linalg.solve_continuous_lyapunov(A, -B @ B.conj().T), atol=1e-9)
    Z = solution.dual(equation)
    wanted = linalg.solve_continuous_lyapunov(A.conj().T, np.eye(4))
    np.testing.assert_allclose((Z + Z.conj().T) / 2, wanted, atol=1e-9)
    assert lf.solve(lf.Problem(lf.trace(B @ B.conj().T @ H) == 1j)).status == "infeasible"


def test_the_shortest_complex_solution_and_its_duals():
    generator, t = np.random.default_rng(0), lf.Scalar("t")
    A, b = draw(generator, 2, 5), draw(generator, 2)
    x = (lf.Matrix("u", 5, 1) + 1j * lf.Matrix("v", 5, 1))[:, 0]
    equation, ball = sparse.csr_array(A) @ x == b, lf.cone(t, x)
    solution, best = lf.solve(lf.Problem([equation, ball], minimize=t)), np.linalg.pinv(A) @ b
    direction = best / np.linalg.norm(best)
    np.testing.assert_allclose(solution[x], best, atol=1e-5)
    np.testing.assert_allclose(A.conj().T @ solution.dual(equation), direction, atol=1e-5)
    np.testing.assert_allclose(solution.dual(ball), [[1, *-direction]], atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_kyp_covers_the_negative_frequencies_of_a_complex_system(sign):
    level = lf.Scalar("level")
    node = lf.kyp([[-0.5 + 3j * sign]], [[1j]], lf.block_diag(1, -level))
    solution = lf.solve(lf.Problem(node, minimize=level))
    assert solution.objective == pytest.approx(4, rel=1e-6)
    np.testing.assert_allclose(solution.dual(node), [[4, 2j], [-2j, 1]], atol=1e-3)


def test_a_complex_rank_recovers_phases():
    x, Z = np.exp(1j * np.arange(3.0) ** 2), lf.Hermitian("Z", 3)
    wanted = np.outer(x, x.conj())
    problem = lf.Problem([lf.rank(Z) <= 1, Z[0] == wanted[0]])
    for start in (None, {Z: wanted}):
        np.testing.assert_allclose(lf.solve(problem, start=start)[Z], wanted, atol=1e-7)


H, A = lf.Hermitian("H", 2), np.array([[1, 2j], [3, 4]])


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: A.T @ H + H @ A << 0, r"not Hermitian.*conj\(\)\.T"),
        (lambda: lf.block([[H, A], [A.T, H]]) >> 0, "not the conjugate transpose"),
        (lambda: H >= 0, "imaginary part.*>>"),
        (lambda: H[0, 1] >> 0, "imaginary part"),
        (lambda: lf.cone(H[0, 1], H[0]), "imaginary part"),
        (lambda: lf.Problem(minimize=lf.trace(A @ H)), r"objective.*\.real"),
    ],
)
def test_a_mistake_says_what_to_write_instead(mistake, advice):
    with pytest.raises(lf.InputError, match=advice):
        mistake()


def test_complex_expressions_print_as_mathematics():
    assert str((2j * H).H + (1 - 1j) * np.eye(2)) == "(2j·H)ᴴ + (1-1j)·I"
    assert "H (2×2 Hermitian)" in str(lf.Problem(H >> 0))
