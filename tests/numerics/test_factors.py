import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lmiform.numerics import MatrixSum, factors as factoring
from lmiform.numerics.companion import pencil_of


def mesh(side):
    """A grid's Laplacian, with its nodes numbered at random."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    order = np.random.default_rng(0).permutation(side**2)
    return sp.csc_array(sp.kronsum(line, line))[order][:, order]


def saddle_point(side):
    K, G = mesh(side), sp.eye_array(side, side**2) - sp.eye_array(side, side**2, k=side)
    return sp.block_array([[K, G.T], [2 * G, None]])


@pytest.mark.parametrize("matrix", [mesh, saddle_point, lambda side: sp.triu(mesh(side))])
@pytest.mark.parametrize("sparse", [True, False])
def test_sums_are_solved_with_and_without_transposing(matrix, sparse):
    K, rng = matrix(7), np.random.default_rng(1)
    D = sp.csc_array(K).multiply(rng.normal(size=K.shape))
    sums = MatrixSum(K if sparse else K.toarray(), D, None)
    B = rng.normal(size=(K.shape[0], 2)) + 1j * rng.normal(size=(K.shape[0], 2))
    for s in (0.0, 0.3, 2j):
        factors, M = sums.factorize(1.0, s, s**2), (K + s * D).toarray() + s**2 * np.eye(len(B))
        np.testing.assert_allclose(M @ factors.solve(B), B, atol=1e-9)
        np.testing.assert_allclose(M.T @ factors.solve(B[:, 0], transposed=True), B[:, 0], atol=1e-9)
        assert np.isrealobj(factors.solve(B.real)) == np.isrealobj(s)


@pytest.mark.parametrize("form", [sp.csc_array, np.array])
def test_a_singular_sum_has_no_factors(form):
    assert MatrixSum(form(np.diag([1.0, 2])), None).factorize(1.0, -2.0) is None


def test_a_mesh_has_less_fill_than_in_scipys_default_order():
    K = mesh(50)
    assert MatrixSum(K, None).factorize(1.0, 1j).entries < 0.75 * splu(K).nnz


def test_nested_dissection_leaves_a_solid_mesh_less_fill(monkeypatch):
    pytest.importorskip("pymetis")
    K = sp.kronsum(mesh(18), sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(18, 18)))
    dissected, b = MatrixSum(K).factorize(1.0), np.ones(18**3)
    np.testing.assert_allclose(K @ dissected.solve(b), b)
    monkeypatch.setattr(factoring, "find_spec", lambda name: None)
    assert dissected.entries < MatrixSum(K).factorize(1.0).entries


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("point", [0.0, 1e-6j, 0.5 + 1j, 1e7j])
def test_a_second_order_pencil_is_factorized_at_half_its_size(point, transposed):
    K, I = mesh(6), sp.eye_array(36)
    A, E = sp.block_array([[None, I], [-K, -0.01 * sp.triu(K)]]), sp.block_diag([I, 2 * I])
    M, B = (point * E - A).toarray(), np.random.default_rng(0).normal(size=(72, 2))
    factors = pencil_of(A, E, transposed=transposed).factorize(-1.0, point)
    assert factors.entries == MatrixSum(K, None).factorize(1.0, 1.0).entries
    for again in (False, True):
        expected = np.linalg.solve(M.T if again != transposed else M, B)
        np.testing.assert_allclose(factors.solve(B, transposed=again), expected, rtol=1e-8)
