"""Which solver `auto` tries first, and sparse LMIs against closed forms."""

import numpy as np
import pytest
from scipy import sparse

import lmiform as lf
from lmiform.lowering import lower
from lmiform_backends.solvers.auto import Auto
from lmiform_backends.solvers.clarabel import Clarabel
from lmiform_backends.solvers.sparsity import sparse_cost


def lyapunov(A, P):
    return [A.T @ P + P @ A << -np.eye(A.shape[0])]


def banded(n):
    return sparse.diags_array([0.8, -2.1, 1.2], offsets=[-1, 0, 1], shape=(n, n)).toarray()


def first(problem):
    return next(Auto().candidates(lower(problem).program)).name


def test_a_banded_lmi_goes_to_clarabel_however_its_rows_are_ordered():
    n = 600
    order, D = np.random.default_rng(0).permutation(n), lf.Diagonal("D", n)
    A = banded(n)[np.ix_(order, order)]
    solution = lf.solve(lf.Problem(lyapunov(A, D), minimize=lf.trace(D)))
    assert (solution.status, solution.backend) == ("optimal", "clarabel")
    F = A.T * solution[D].diagonal()
    assert solution.checks[0].slack == pytest.approx(np.linalg.eigvalsh(-F - F.T)[0] - 1, abs=1e-10)
    assert solution.objective == pytest.approx(2972.6939, rel=1e-6)  # By CVXPY.


def test_clarabel_is_refused_a_large_lmi_that_it_may_not_split():
    D = lf.Diagonal("D", 600)
    with pytest.raises(lf.SolveError, match="GB"):
        lf.solve(
            lf.Problem(D >> np.eye(600)), backend=Clarabel(options={"chordal_decomposition_enable": False})
        )


def test_the_cliques_of_a_tridiagonal_lmi_have_order_two():
    D, P = lf.Diagonal("D", 40), lf.Symmetric("P", 40)
    assert sparse_cost(lower(lf.Problem(lyapunov(banded(40), D))).program).rows == 40 + 39
    assert sparse_cost(lower(lf.Problem(lyapunov(banded(40), P))).program).rows == 40 * 41 / 2


def test_a_sweep_finds_an_optimum_that_lies_far_out():
    x, y, r = lf.Scalar("x"), lf.Scalar("y"), lf.Parameter("r")
    problem = lf.Problem([x + y >= 1, x + r * y >= 0], minimize=2 * x + (1 + r) * y)
    assert first(problem.at({r: 2})) == "clarabel"
    solution = lf.solve(problem.at({r: 1 + 1e-7}))
    assert (solution.backend, solution.objective) == ("structured", pytest.approx(1, rel=1e-6))


def test_the_choice_follows_the_structure():
    generator, D, P = np.random.default_rng(0), lf.Diagonal("D", 60), lf.Symmetric("P", 8)
    vertices = generator.normal(size=(60, 8, 8)) - 8 * np.eye(8)
    assert first(lf.Problem([lyapunov(A, lf.Symmetric("P", 8)) for A in vertices])) == "clarabel"
    assert first(lf.Problem([lyapunov(A, P) for A in vertices])) == "structured"
    assert first(lf.Problem(lyapunov(generator.normal(size=(60, 60)), D))) == "structured"
    small = lf.Problem(lyapunov(vertices[0, :3, :3], lf.Symmetric("P", 3)))
    assert (first(small), first(small.at({}))) == ("structured", "clarabel")
