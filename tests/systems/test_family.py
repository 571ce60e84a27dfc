import numpy as np
import pytest
import scipy.sparse as sp

import lmiform as lf

A0, A1 = np.array([[-2.0, 1], [0, -3]]), np.array([[-1.0, 0], [1, 0]])
B, C = np.array([[1.0], [2]]), np.array([[1.0, -1]])


def test_a_member_is_the_sum_of_the_terms():
    family = lf.Family([A0, None, A1], [B, 2 * B, 0], C, [0, [[1.0]], 0], box=[(0, 1), (-1, 2)], dt=0.5)
    G = family.at([0.25, 2])
    assert np.array_equal(G.A, A0 + 2 * A1) and np.array_equal(G.B, 1.5 * B) and np.array_equal(G.C, C)
    assert (G.D.item(), G.dt, G.E) == (0.25, 0.5, None)
    assert [len(terms) for terms in (family.A, family.B, family.C)] == [3, 3, 1]


def test_nested_lists_are_one_matrix_and_lists_of_them_are_terms():
    family = lf.Family([A0.tolist(), A1.tolist()], B.tolist(), [[1, 0], [0, 1]], box=(0, 1))
    assert (family.order, family.outputs, family.inputs) == (2, 2, 1)
    assert np.array_equal(family[1, 0].at(1).C, [[0, 1]])


def test_sparse_terms_stay_sparse_and_the_input_is_copied():
    given = A1.copy()
    family = lf.Family([sp.csr_array(A0), given], B, C, E=[np.eye(2), np.eye(2)], box=[(0, 1)])
    given[:] = 0
    assert sp.issparse(family.at([1]).A) and np.array_equal(family.at([1]).A.toarray(), A0 + A1)
    assert np.array_equal(family.at([1]).E, 2 * np.eye(2))


def test_a_hull_mixes_its_models():
    family = lf.Family.hull([(A0, B, C), lf.StateSpace(A0 + A1, B, C, E=2 * np.eye(2))])
    G = family.at([0.75, 0.25])
    assert np.allclose(G.A, A0 + A1 / 4) and len(family.B) == 1 and family.is_hull
    assert np.allclose(G.response([2.0])[0], C @ np.linalg.solve(2.5j * np.eye(2) - G.A, B))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lf.Family([A0, A1], B, C, box=[(1, 0)]), "box is empty: p1 goes from 1 to 0"),
        (lambda: lf.Family(A0, B, C, box=[]), "box is empty"),
        (lambda: lf.Family([A0, A1], B, C, box=[(0, np.inf)]), "must be finite"),
        (lambda: lf.Family([A0, A1], B, C, box=[(0, 1, 2)]), "box has the shape"),
        (lambda: lf.Family([A0, A1, A1], B, C, box=[(0, 1)]), "A has 3 terms, but the box has 1 parameter"),
        (lambda: lf.Family([A0, np.eye(3)], B, C, box=[(0, 1)]), r"that of A1 is \(3, 3\)"),
        (lambda: lf.Family(A0, [B, B.T], C, box=[(0, 1)]), r"that of B1 is \(1, 2\)"),
        (lambda: lf.Family([None, None], B, C, box=[(0, 1)]), "Every term of A is None"),
        (lambda: lf.Family([A0, A1], B, C, box=[(0, 1)]).at([1.001]), "p1 = 1.001 is outside the box"),
        (lambda: lf.Family([A0, A1], B, C, box=[(0, 1)]).at([0, 1]), "has 1 parameter; got 2"),
        (lambda: lf.Family.hull([(A0, B, C)]), "two or more"),
        (lambda: lf.Family.hull([(A0, B, C), (A0, B, np.eye(2))]), "same states, inputs, outputs"),
        (lambda: lf.Family.hull([(A0, B, C), (A1, B, C)]).at([0.5, 0.2]), "add up to 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(lf.InputError, match=message):
        build()
