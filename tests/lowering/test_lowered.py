"""The conic form against the problem's own expressions."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from lmiform.errors import InputError
from lmiform.ir import Diagonal, Matrix, Problem, Scalar, Symmetric, block, cone, rank, trace
from lmiform.lowering import lower
from lmiform.lowering.gram import EntryGram, FactorGram
from lmiform.lowering.program import pack, unpack


def mixed(n, seed):
    """Every kind of variable, term and constraint. Above a few states its LMIs keep their factors."""
    draw = np.random.default_rng(seed).normal
    P, K, D, t = Symmetric("P", n), Matrix("K", 3, n), Diagonal("D", n), Scalar("t")
    A, B, E = draw(size=(n, n)), draw(size=(n, 3)), draw(size=(n, n))
    first = A.T @ P @ E + E.T @ P @ A + B @ K + K.T @ B.T + A @ D @ A.T + (t + P[0, 1]) * np.eye(n)
    constraints = [
        first << np.eye(n),
        block([[P + D, K.T], [K, t * np.eye(3)]]) >> 0,
        cone(t + 1, K @ B),
        K[0] <= 1,
        trace(P) + t == 2,
        K[1] == P[1],
    ]
    return Problem(constraints, maximize=trace(A @ P) - t + 3)


@given(st.sampled_from([2, 5, 14]), st.integers(0, 100))
def test_the_program_is_the_problem_up_to_scaling(n, seed):
    problem = mixed(n, seed)
    lowered = lower(problem)
    program, draw = lowered.program, np.random.default_rng(seed).normal
    x, z = draw(size=program.size), draw(size=len(program.h))
    point, duals = lowered.point(x), lowered.duals(z)
    values = [item.expression.affine.value(point) for item in problem.constraints]
    objective = lowered.sign * lowered.unit * program.c @ x + lowered.offset
    assert problem.objective.affine.value(point).item() == pytest.approx(objective)
    assert max(abs(value).max() for value in values[4:]) < 1e-10
    pairing = sum(
        np.vdot(value, duals[item]) for value, item in zip(values, problem.constraints, strict=True)
    )
    assert pairing == pytest.approx(lowered.unit * z @ (program.h + program.G @ x))
    np.testing.assert_allclose(program.from_blocks(program.apply(x)), program.G @ x, atol=1e-10)
    np.testing.assert_allclose(program.adjoint(program.to_blocks(z)), program.G.T @ z, atol=1e-10)
    np.testing.assert_allclose(program.join(*program.split(z)), z)
    assert np.linalg.matrix_rank(program.G.toarray()) == program.size


@pytest.mark.parametrize("n", [12, 30])
def test_the_newton_matrix_from_factors_is_the_one_from_coefficients(n):
    program = lower(mixed(n, 0)).program
    entries = program.substitution.entries
    blocks = [block for block in program.blocks if block.factors]
    roots = [np.random.default_rng(1).normal(size=block.constant.shape[1:]) for block in blocks]
    H, expected = np.zeros((2, entries, entries))
    FactorGram(blocks).add(H, roots)
    for part, root in zip(blocks, roots, strict=True):
        EntryGram(part).add(H, root[None])
        scaled = np.kron(root, root) @ part.matrix(entries)
        expected += scaled.T @ scaled
    assert blocks
    np.testing.assert_allclose(np.tril(H), np.tril(expected), atol=1e-12 * abs(expected).max())


def test_a_lyapunov_inequality_is_one_factor_and_is_never_flattened():
    A, P = np.random.default_rng(0).normal(size=(200, 200)) - 20 * np.eye(200), Symmetric("P", 200)
    program = lower(Problem([A.T @ P + P @ A << -np.eye(200), P[0, 0] == 1])).program
    assert [len(block.factors) for block in program.blocks] == [1]
    assert program.size == 200 * 201 // 2 - 1
    assert "G" not in vars(program)


@pytest.mark.parametrize("n", [3, 22])
def test_dependent_variables_are_removed(n):
    draw = np.random.default_rng(0).normal
    K, P, A = Matrix("K", n, n), Symmetric("P", n), draw(size=(n, n))
    assert lower(Problem(A @ (K + K.T) @ A.T >> 0)).program.size == n * (n + 1) // 2
    assert lower(Problem(A[:2] @ P @ A[:2].T >> 0)).program.size == 3
    lossless = A - A.T  # Its Lyapunov operator vanishes on one matrix for each pair of eigenvalues.
    assert lower(Problem(lossless.T @ P + P @ lossless << 0)).program.size == n * (n + 1) // 2 - (n + 1) // 2


def test_nearly_dependent_variables_are_kept():
    x = Matrix("x", 12, 1)
    powers = np.vander(np.linspace(0, 1, 50), 12)
    assert np.linalg.cond(powers) > 1e8
    assert lower(Problem(powers @ x <= 1)).program.size == 12


def test_thousands_of_equalities_leave_a_sparse_program():
    x, y = Matrix("x", 5000, 1), Matrix("y", 5000, 1)
    program = lower(Problem([y == 2 * x + 1, x >= 0, y <= 3])).program
    assert (program.size, program.G.nnz) == (5000, 10000)


def test_lowering_is_reused_only_when_the_linear_parts_are_the_same():
    P, I = Symmetric("P", 2), np.eye(2)
    first = lower(Problem([P >> I, trace(P) == 3], minimize=P[0, 0]))
    assert (
        lower(Problem([P >> 2 * I, trace(P) == 9], maximize=P[0, 1]), reuse=first).presolved
        is first.presolved
    )
    assert lower(Problem([2 * P >> I, trace(P) == 3]), reuse=first).presolved is not first.presolved
    assert lower(Problem([P >> I, trace(P) <= 3]), reuse=first).presolved is not first.presolved


def test_packing_keeps_the_inner_product():
    S = np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    np.testing.assert_allclose(pack(S), np.arange(1, 7) * np.sqrt([1, 2, 1, 2, 2, 1]))
    np.testing.assert_allclose(unpack(pack(S)), S)


def test_a_rank_constraint_has_no_conic_form():
    with pytest.raises(InputError, match="relaxation"):
        lower(Problem(rank(Symmetric("Z", 2)) <= 1))
